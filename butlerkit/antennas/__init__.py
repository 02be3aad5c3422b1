"""Antenna elements: their coupling, and the patterns of their array."""
