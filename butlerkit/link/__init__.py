"""The receiver of Marti, Castañeda and Studer, as functions on arrays.

The four names here are public. The modules of this package are internal.
"""

from butlerkit.link.stages import chops, gain_control, quantize, snips

__all__ = ["chops", "gain_control", "quantize", "snips"]
