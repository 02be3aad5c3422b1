"""The jammed massive-MIMO uplink of Marti, Castañeda and Studer, on plain arrays.

One trial is `simulate(draw_frame(drop, scenario, rng), slicer, snr_db, receivers)`.
"""

from butlerkit.link.candidates import score_rotation_candidates
from butlerkit.link.channel_files import load_channels
from butlerkit.link.channels import ClusterModel, Drop
from butlerkit.link.frame import Frame, Scenario, draw_frame
from butlerkit.link.modulation import MODULATIONS
from butlerkit.link.receiver import DETECTORS, Receiver
from butlerkit.link.simulation import Scores, estimate_symbols, simulate
from butlerkit.link.slicer import (
    Slicer,
    ideal_slicer,
    lna_noise_share,
    make_slicer,
    uniform_rotations,
)
from butlerkit.link.transforms import TRANSFORMS, check_transform, load_transform, transform

__all__ = [
    "DETECTORS",
    "MODULATIONS",
    "TRANSFORMS",
    "ClusterModel",
    "Drop",
    "Frame",
    "Receiver",
    "Scenario",
    "Scores",
    "Slicer",
    "check_transform",
    "draw_frame",
    "estimate_symbols",
    "ideal_slicer",
    "lna_noise_share",
    "load_channels",
    "load_transform",
    "make_slicer",
    "score_rotation_candidates",
    "simulate",
    "transform",
    "uniform_rotations",
]
