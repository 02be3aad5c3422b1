"""Datasheet figures of single parts, from the entries that were measured.

Each function takes `s[out, in]` at one frequency, with the ports in the part's standard order.
"""

import numpy as np

from butlerkit._arrays import Complex, Mask
from butlerkit.measured.crossover import MAIN_PATHS, coupler_levels_db
from butlerkit.measured.sides import driven_paths, forward, leaks, reflections
from butlerkit.metrics import (
    excess_loss_db,
    imbalance_db,
    insertion_loss_db,
    level_db,
    phase_errors_deg,
    rms,
    steered,
    worst_db,
)

HYBRID_STEPS_DEG = {"quadrature": np.array([-90.0, 90.0]), "180": np.array([0.0, 180.0])}


def hybrid_figures(s: Complex, covered: Mask, kind: str) -> dict[str, float]:
    figures = {}
    inputs = np.asarray(driven_paths(covered).all(axis=1))
    if inputs.any():
        t = driven_paths(s)[inputs]
        errors_deg = phase_errors_deg(t, steered(HYBRID_STEPS_DEG[kind][inputs], 2))
        through, coupled = t[0] if inputs[0] else t[0, ::-1]
        figures = {
            "through_db": float(level_db(through)),
            "coupled_db": float(level_db(coupled)),
            "excess_loss_db": float(excess_loss_db(t)),
            "insertion_loss_db": float(insertion_loss_db(forward(s)[None, forward(covered)])),
            "amplitude_imbalance_db": float(imbalance_db(t)),
            "phase_difference_deg": float(np.angle(through * coupled.conj(), deg=True)),
            "rms_phase_error_deg": float(rms(errors_deg)),
            "peak_phase_error_deg": float(np.abs(errors_deg).max()),
        }
    between_inputs = leaks(covered)
    between_inputs[2:] = False
    return figures | _worst(s, return_loss_db=reflections(covered), isolation_db=between_inputs)


def crossover_figures(s: Complex, covered: Mask) -> dict[str, float]:
    paths = s[[2, 3], [0, 1]][covered[[2, 3], [0, 1]]]
    figures = {
        "insertion_loss_db": float(-level_db(paths).min()),
        "phase_deg": float(np.angle(paths[0], deg=True)),
    }
    across = covered & ~MAIN_PATHS & ~reflections(covered)
    return figures | _worst(s, return_loss_db=reflections(covered), isolation_db=across)


def two_port_figures(s: Complex, covered: Mask) -> dict[str, float]:
    figures = {}
    if covered[1, 0]:
        figures = {
            "insertion_loss_db": float(-level_db(s[1, 0])),
            "phase_deg": float(np.angle(s[1, 0], deg=True)),
        }
    return figures | _worst(s, return_loss_db=reflections(covered))


def coupler_figures(s: Complex, covered: Mask) -> dict[str, float]:
    through, coupled, isolated = map(float, coupler_levels_db(s))
    figures = {
        "through_db": through,
        "coupled_db": coupled,
        "isolation_db": -isolated,
        "directivity_db": coupled - isolated,
    }
    return figures | _worst(s, return_loss_db=reflections(covered))


def other_figures(s: Complex, covered: Mask) -> dict[str, float]:
    figures = _worst(s, return_loss_db=reflections(covered))
    if (paths := covered & ~reflections(covered)).any():
        figures["strongest_coupling_db"] = float(level_db(s[paths]).max())
        figures["weakest_coupling_db"] = float(level_db(s[paths]).min())
    return figures


def _worst(s: Complex, **entries: Mask) -> dict[str, float]:
    return {key: float(worst_db(s, mask)) for key, mask in entries.items() if mask.any()}
