"""Datasheet figures of single parts, from the entries that were measured.

Each function takes `s[out, in]` at one frequency, with the ports in the part's standard order.
"""

import numpy as np

from butlerkit._arrays import Complex, Mask
from butlerkit.measured.crossover import MAIN_PATHS, coupler_levels_db
from butlerkit.measured.levels import (
    db,
    excess_loss_db,
    forward,
    imbalance_db,
    leaks,
    phase_errors_deg,
    reflections,
    worst_db,
)

HYBRID_STEPS_DEG = {"quadrature": np.array([-90.0, 90.0]), "180": np.array([0.0, 180.0])}


def hybrid_figures(s: Complex, covered: Mask, kind: str) -> dict[str, float]:
    figures = {}
    inputs = forward(covered).all(axis=0)
    if inputs.any():
        t = forward(s)[:, inputs]
        errors_deg = phase_errors_deg(t, HYBRID_STEPS_DEG[kind][inputs])
        first = int(inputs.argmax())
        figures = {
            "through_db": float(db(t[first, 0])),
            "coupled_db": float(db(t[1 - first, 0])),
            "excess_loss_db": float(excess_loss_db(t)),
            "insertion_loss_db": float(-db(forward(s)[forward(covered)]).min()),
            "amplitude_imbalance_db": float(imbalance_db(t)),
            "phase_difference_deg": float(np.angle(t[first, 0] * t[1 - first, 0].conj(), deg=True)),
            "rms_phase_error_deg": float(np.sqrt(np.mean(errors_deg**2))),
            "peak_phase_error_deg": float(np.abs(errors_deg).max()),
        }
    between_inputs = leaks(covered)
    between_inputs[2:] = False
    return figures | _worst(s, return_loss_db=reflections(covered), isolation_db=between_inputs)


def crossover_figures(s: Complex, covered: Mask) -> dict[str, float]:
    paths = s[[2, 3], [0, 1]][covered[[2, 3], [0, 1]]]
    figures = {
        "insertion_loss_db": float(-db(paths).min()),
        "phase_deg": float(np.angle(paths[0], deg=True)),
    }
    across = covered & ~MAIN_PATHS & ~reflections(covered)
    return figures | _worst(s, return_loss_db=reflections(covered), isolation_db=across)


def two_port_figures(s: Complex, covered: Mask) -> dict[str, float]:
    figures = {}
    if covered[1, 0]:
        figures = {
            "insertion_loss_db": float(-db(s[1, 0])),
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
        figures["strongest_coupling_db"] = float(db(s[paths]).max())
        figures["weakest_coupling_db"] = float(db(s[paths]).min())
    return figures


def _worst(s: Complex, **entries: Mask) -> dict[str, float]:
    return {key: float(worst_db(s, mask)) for key, mask in entries.items() if mask.any()}
