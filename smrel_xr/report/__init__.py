"""Summaries, plots and pages for people."""
