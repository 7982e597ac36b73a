"""Files and Zarr chunks, read and written safely, with no notion of a panel."""
