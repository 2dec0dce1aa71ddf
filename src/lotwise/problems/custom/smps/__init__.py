"""Two-stage programs in SMPS form: a core, a time and a stoch file."""
