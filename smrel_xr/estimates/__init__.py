"""One quantity and its uncertainty."""
