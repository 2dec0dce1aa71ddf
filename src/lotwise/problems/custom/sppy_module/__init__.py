"""Modules written for mpi-sppy, with its `scenario_creator` and `scenario_names_creator`, used as they are."""
