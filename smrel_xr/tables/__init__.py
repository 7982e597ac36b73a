"""Files and data frames to spells, and spells to a panel."""
