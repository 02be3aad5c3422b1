"""Put a hybrid's phase error down to unequal feed lines, where they explain it."""

from dataclasses import dataclass

import numpy as np

from butlerkit._arrays import Complex, Mask
from butlerkit._wording import listed
from butlerkit.measured.measurement import Measurement
from butlerkit.measured.phases import delays_ps
from butlerkit.measured.sides import forward

_NEGLIGIBLE_DEG = 8.0
_RESIDUAL_DEG = 15.0
_POLARITY_DEG = 165.0


@dataclass(frozen=True)
class Feeds:
    """By how much the second input and the second output lag the first ones."""

    input_deg: float
    output_deg: float
    residual_deg: float  # the error that no feed lines could cause

    @property
    def total_deg(self) -> float:
        """How much is wrong. Two unequal pairs count for more than one of the same sum."""
        lags_deg = abs(self.input_deg), abs(self.output_deg)
        return sum(lags_deg) + min(*lags_deg, _NEGLIGIBLE_DEG) + self.residual_deg


def fitted_feeds(relative: Complex, paths: Mask) -> Feeds:
    """From the transmission [out, in] divided by the ideal one, and its measured entries."""
    outputs = (relative[0] * relative[1].conj())[paths.all(axis=0)]
    inputs = (relative[:, 0] * relative[:, 1].conj())[paths.all(axis=1)]
    residual_deg = abs(np.angle(outputs[0] * outputs[1].conj(), deg=True)) / 2 if paths.all() else 0
    lags_deg = np.angle([inputs.sum(), outputs.sum()], deg=True)
    return Feeds(float(lags_deg[0]), float(lags_deg[1]), float(residual_deg))


def feed_advice(m: Measurement, center_hz: float, order: tuple[int, ...], feeds: Feeds) -> str:
    """The port extension that would remove the error. `order` is [in1, in2, out1, out2]."""
    if feeds.residual_deg > _RESIDUAL_DEG:
        return "Unequal feed lines do not explain that, so extension_delay_ps cannot remove it."
    extension_ps, reversed_ports = [0.0] * 4, []
    sides = (order[:2], order[2:])
    lags_deg = (feeds.input_deg, feeds.output_deg)
    for ports, lag_deg, delay_ps in zip(sides, lags_deg, _delay_lags_ps(m, order), strict=True):
        if abs(lag_deg) < _NEGLIGIBLE_DEG or center_hz <= 0:
            continue
        # The phase gives the lag within a turn, and the group delay tells which turn.
        delay_deg = 360e-12 * delay_ps * center_hz
        if abs(lag_deg) > _POLARITY_DEG and abs(delay_deg) < 90:
            reversed_ports.append(ports)
            continue
        lag_deg += 360 * round((delay_deg - lag_deg) / 360)
        extension_ps[ports[lag_deg > 0]] = float(f"{abs(lag_deg) / 360e-12 / center_hz:.3g}")
    if reversed_ports:
        return (
            "It fits if one port's polarity is reversed. If that is half a wave of feed line, "
            "take it off with extension_delay_ps."
        )
    if not any(extension_ps):
        return "If its feed lines are unequal, take them off with extension_delay_ps."
    lines = (
        f"{float(f'{ps:.2g}'):g} ps on port {n + 1}" for n, ps in enumerate(extension_ps) if ps
    )
    values = ", ".join(f"{ps:g}" for ps in extension_ps[: 4 if m.covered[3].any() else 3])
    return (
        f"Unequal feed lines would explain that, with an extra {listed(lines)}. If they are not "
        f"part of the device, take them off with extension_delay_ps = [{values}]."
    )


def _delay_lags_ps(m: Measurement, order: tuple[int, ...]) -> tuple[float, float]:
    """The group delay of the second input and output beyond the first ones'; 0 if unknown."""
    rows, columns = np.ix_(order, order)
    if len(m.s) < 2 or not forward(m.covered[rows, columns]).all():
        return 0.0, 0.0
    paths = forward(m.s[:, rows, columns]).reshape(-1, 4)
    delay_ps = delays_ps(m.frequency_hz, paths).reshape(2, 2)
    return float(np.diff(delay_ps, axis=1).mean()), float(np.diff(delay_ps, axis=0).mean())
