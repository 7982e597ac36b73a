"""The public readers, which check their arguments and choose a layout."""
