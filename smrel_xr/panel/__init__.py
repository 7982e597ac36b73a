"""Validated histories, whatever they came from, and passes over their blocks."""
