"""A whole fit, told as a summary, a page or tables."""
