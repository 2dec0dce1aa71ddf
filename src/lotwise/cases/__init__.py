"""From files or DataFrames to a validated case."""
