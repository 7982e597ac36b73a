"""Runs to integers, which add up over blocks."""
