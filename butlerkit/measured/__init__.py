"""Measured devices: how they are assembled, what they are, and whether they are sound."""
