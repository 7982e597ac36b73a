"""Hazards that depend on the attributes of units: proportional hazards, in passes."""
