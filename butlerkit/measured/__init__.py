"""Measured devices: assembling sweeps, removing fixtures, finding port roles, judging soundness."""

from butlerkit.measured.fixtures import remove_fixtures
from butlerkit.measured.inspection import Survey, survey
from butlerkit.measured.load import load_measurement, load_units
from butlerkit.measured.measurement import MeasuredPart, Measurement
from butlerkit.measured.parts import (
    as_antennas,
    as_beamformer,
    as_butler,
    as_coupler,
    as_crossover,
    as_fixed,
    as_hadamard,
    as_hybrid,
    as_two_port,
)

__all__ = [
    "MeasuredPart",
    "Measurement",
    "Survey",
    "as_antennas",
    "as_beamformer",
    "as_butler",
    "as_coupler",
    "as_crossover",
    "as_fixed",
    "as_hadamard",
    "as_hybrid",
    "as_two_port",
    "load_measurement",
    "load_units",
    "remove_fixtures",
    "survey",
]
