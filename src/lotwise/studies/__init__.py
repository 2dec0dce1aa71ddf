"""Many results at once: sweeps and comparisons."""
