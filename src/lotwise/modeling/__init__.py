"""Model files, and the one layer that talks to solvers."""
