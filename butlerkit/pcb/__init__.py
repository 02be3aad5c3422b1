"""A matrix on a board: its placement, its copper, the files for a board house, and openEMS."""
