"""Method adaptive: lots that follow the stock, period by period, with a bound on every such policy."""
