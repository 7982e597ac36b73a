"""Compiled loops over one block of trajectories."""
