"""Histories as runs of one state, and the compiled loops that make them."""
