"""Covariances, intervals, bands, tests and diagnostics, on plain arrays."""
