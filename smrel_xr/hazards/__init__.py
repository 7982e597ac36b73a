"""Hazard models: from counts to a fitted chain, with its sampling errors."""
