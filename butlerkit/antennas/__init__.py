"""Antenna elements: their coupling, and the geometry and the beams of their array."""
