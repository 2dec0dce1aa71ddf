"""Two-stage stochastic programs from any model file."""
