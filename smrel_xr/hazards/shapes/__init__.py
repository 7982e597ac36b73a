"""Hazards with few parameters, fitted by maximum likelihood to the counts."""
