"""Files and frames to batches of columns."""
