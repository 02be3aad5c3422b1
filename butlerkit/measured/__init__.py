"""Touchstone files and folders of sweeps: reading, assembly, fixtures and port roles."""

from butlerkit.measured.fixtures import remove_fixtures
from butlerkit.measured.inspection import Survey, survey
from butlerkit.measured.load import load_measurement
from butlerkit.measured.measurement import Measurement, Part
from butlerkit.measured.parts import as_antennas, as_butler, as_crossover, as_hybrid, as_two_port
from butlerkit.measured.touchstone import read_touchstone

__all__ = [
    "Measurement",
    "Part",
    "Survey",
    "as_antennas",
    "as_butler",
    "as_crossover",
    "as_hybrid",
    "as_two_port",
    "load_measurement",
    "read_touchstone",
    "remove_fixtures",
    "survey",
]
