"""Touchstone 1.x, 2.0 and 2.1: text, then numbers, then records, then S-parameters at 50 ohm."""

from butlerkit.measured.touchstone.reader import Sweep, read_sweep, read_touchstone

__all__ = ["Sweep", "read_sweep", "read_touchstone"]
