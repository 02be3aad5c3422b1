"""Hybrids, phase shifters and crossovers as `skrf.Network`s.

The three names here are public. The modules of this package are internal.
"""

from butlerkit.parts.networks import crossover, hybrid, phase_shifter

__all__ = ["crossover", "hybrid", "phase_shifter"]
