"""Files and data frames to panels. Every layout reduces to spells, which `grid` lays out."""
