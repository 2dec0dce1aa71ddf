"""Branch and bound for MIPs so small that a general solver spends longer starting than searching."""
