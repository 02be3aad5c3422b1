"""Touchstone 1.x, 2.0 and 2.1: text, then numbers, then records, then S-parameters."""

from butlerkit.measured.touchstone.reader import read_sweep, read_touchstone
from butlerkit.measured.touchstone.sweep import Sweep

__all__ = ["Sweep", "read_sweep", "read_touchstone"]
