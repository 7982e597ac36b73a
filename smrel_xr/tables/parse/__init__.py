"""Fields to values: text, names, dates and times."""
