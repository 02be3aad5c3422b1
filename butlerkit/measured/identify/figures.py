"""A device's datasheet figures, its usable band and its centre.

Each function takes `s[out, in]` at one frequency, with the ports in the part's standard order.
"""

from dataclasses import dataclass, replace

import numpy as np

from butlerkit._arrays import Complex, Mask, Real
from butlerkit.io.networks.measurement import Measurement
from butlerkit.measured.identify.crossover import MAIN_PATHS, coupler_levels_db
from butlerkit.measured.part import (
    MATRIX_KINDS,
    MeasuredPart,
    driven_paths,
    forward,
    leaks,
    reflections,
)
from butlerkit.metrics import (
    excess_loss_db,
    imbalance_db,
    insertion_loss_db,
    level_db,
    phase_errors_deg,
    rms,
    rms_phase_error_deg,
    steered,
    worst_db,
)

HYBRID_STEPS_DEG = {"quadrature": np.array([-90.0, 90.0]), "180": np.array([0.0, 180.0])}
# The imbalance of a good part and of one that still splits, and a good return loss and isolation.
_CENTER_LIMITS_DB = {
    "quadrature": (1, 3, 15),
    "180": (1, 3, 15),
    "butler": (3, 9, 10),
    "hadamard": (3, 9, 10),
}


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


@dataclass(frozen=True, eq=False)
class Usable:
    """This marks the points at which a device meets a rule."""

    frequency_hz: Real
    meets: Mask
    tuning_db: Real  # peaks where a resonant device is tuned
    rule: str

    def band_hz(self, near_hz: float) -> tuple[float, float] | None:
        """Return the edges of the usable band around this frequency, or else of the nearest one."""
        points = self.run(near_hz)
        return None if points is None else tuple(self.frequency_hz[points][[0, -1]].tolist())

    def center_hz(self, near_hz: float) -> float:
        """Return the band's middle, or its best-tuned point where that marks the centre better."""
        points = self.run(near_hz)
        if points is None:
            return near_hz
        band_hz = self.frequency_hz[points]
        return self.tuned_hz(points) or nearest_point_hz(band_hz, (band_hz[0] + band_hz[-1]) / 2)

    def tuned_hz(self, points: slice) -> float | None:
        """Return the best-tuned of these points, if it marks the centre."""
        band_hz, tuning_db = self.frequency_hz[points], self.tuning_db[points]
        middle_hz, tuned_hz = (band_hz[0] + band_hz[-1]) / 2, band_hz[tuning_db.argmax()]
        resonant = tuning_db.max() > max(tuning_db[0], tuning_db[-1]) + 3
        # Where the sweep ends before the band does, the middle says more about the sweep.
        cut_off = points.start == 0 or points.stop == len(self.meets)
        if resonant and (cut_off or abs(tuned_hz - middle_hz) < 0.1 * np.ptp(band_hz)):
            return float(tuned_hz)
        return None

    def run(self, near_hz: float) -> slice | None:
        usable = np.flatnonzero(self.meets)
        if not len(usable):
            return None
        nearest = usable[np.abs(self.frequency_hz[usable] - near_hz).argmin()]
        breaks = np.concatenate([[-1], np.flatnonzero(~self.meets), [len(self.meets)]])
        after = np.searchsorted(breaks, nearest)
        return slice(int(breaks[after - 1]) + 1, int(breaks[after]))


def nearest_point_hz(grid_hz: Real, frequency_hz: float) -> float:
    """Return the grid's nearest frequency, or the lower of two that are equally near."""
    return float(grid_hz[np.abs(grid_hz - frequency_hz * (1 - 1e-12)).argmin()])


def usable_points(part: MeasuredPart) -> Usable:
    m = part.data
    s, covered, t = m.s, m.covered, driven_paths(m.s)
    if part.kind in HYBRID_STEPS_DEG:
        stray = reflections(covered) | leaks(covered)
        error_deg = np.ptp(phase_errors_deg(t, steered(HYBRID_STEPS_DEG[part.kind])), axis=2).max(
            axis=1
        )
        meets = (imbalance_db(t) <= 1) & (error_deg <= 10) & (worst_db(s, stray) >= 15)
        rule = (
            "Imbalance is within 1 dB, the outputs' phase difference within 10°, and return loss "
            "and isolation are 15 dB or more."
        )
    elif part.kind in MATRIX_KINDS:
        stray, t = reflections(covered) | leaks(covered), t[:, : len(part.ideal)]
        error_deg = rms_phase_error_deg(t, part.ideal)
        meets = (imbalance_db(t) <= 3) & (error_deg <= 10) & (worst_db(s, stray) >= 10)
        rule = (
            "Imbalance is within 3 dB, the RMS phase error within 10°, and return loss and "
            "isolation are 10 dB or more."
        )
    elif part.kind == "crossover":
        stray = covered & ~MAIN_PATHS
        meets = worst_db(s, stray) >= 15
        rule = "Return loss and isolation are 15 dB or more."
    else:
        matched_db, path_db = worst_db(s, reflections(covered)), level_db(s[:, 1, 0])
        meets = (path_db >= path_db.max() - 3) & (matched_db >= 10)
        rule = "Transmission is within 3 dB of its best, and return loss is 10 dB or more."
        return Usable(m.frequency_hz, meets, np.zeros(len(s)), rule)
    # Nulls below 60 dB are noise or rounding, and would pull the centre about.
    tuning_db = np.minimum(-level_db(np.linalg.norm(s[:, stray], axis=1)), 60)
    return Usable(m.frequency_hz, meets, tuning_db, rule)


def part_center_hz(part: MeasuredPart, near_hz: float) -> float:
    """Return a part's centre from its levels alone, so that it cannot hide a phase error.

    Match and isolation come first. The balance has a say only where they mark no centre, and
    only if it is good around their middle: otherwise it is the fault.
    """
    usable = usable_points(part)
    if part.kind not in _CENTER_LIMITS_DB:
        return usable.center_hz(near_hz)
    m = part.data
    balanced_db, splits_db, matched_db = _CENTER_LIMITS_DB[part.kind]
    t = driven_paths(m.s)[:, : len(part.steps_deg) or None]
    spread_db, loss_db = imbalance_db(t), excess_loss_db(t)
    stray_db = worst_db(m.s, reflections(m.covered) | leaks(m.covered))
    splits = (spread_db <= splits_db) & (loss_db <= loss_db.min() + 6)
    matched = splits & (stray_db >= matched_db)
    if not matched.any():
        # The best point of a mismatched part is only where that fault is smallest.
        return replace(usable, meets=splits, tuning_db=np.zeros(len(splits))).center_hz(near_hz)
    works = replace(usable, meets=matched)
    points = works.run(near_hz)
    if points is None:
        return near_hz
    center_hz, band_hz = works.center_hz(near_hz), m.frequency_hz[points]
    balanced_hz = band_hz[spread_db[points] <= balanced_db]
    around = (balanced_hz < center_hz).any() and (balanced_hz > center_hz).any()
    if works.tuned_hz(points) is not None or not around:
        return center_hz
    meets = (m.frequency_hz >= balanced_hz[0]) & (m.frequency_hz <= balanced_hz[-1])
    return replace(usable, meets=meets).center_hz(center_hz)


def coupler_points(m: Measurement, near_hz: float) -> Usable:
    coupled_db = coupler_levels_db(m.s)[1]
    nominal_db = coupled_db[np.abs(m.frequency_hz - near_hz).argmin()]
    meets = np.abs(coupled_db - nominal_db) <= 1
    return Usable(m.frequency_hz, meets, coupled_db, "Coupling is within 1 dB of the centre's.")


def matched_points(m: Measurement) -> Usable:
    matched_db = worst_db(m.s, reflections(m.covered))
    rule = "Return loss is 10 dB or more at every port."
    return Usable(m.frequency_hz, (matched_db >= 10) & (matched_db < 200), matched_db, rule)
