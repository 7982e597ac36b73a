"""Indicators of the coupled chain, each with its derivatives."""
