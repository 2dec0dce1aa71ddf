"""Typed results, and their forms in the terminal and on disk."""
