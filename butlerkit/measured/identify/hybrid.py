"""Find the kind and the port roles of a hybrid or a coupler, and complete it by its symmetry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from butlerkit._arrays import Complex, Mask
from butlerkit._errors import InputError
from butlerkit._wording import entry, ghz, listed
from butlerkit.io.networks.measurement import Measurement
from butlerkit.measured.part import MeasuredPart, by_symmetry, forward, leaks, reflections
from butlerkit.measured.soundness import delays_ps
from butlerkit.metrics import excess_loss_db, imbalance_db, level_db, worst_db

# What unequal feed lines explain.
_NEGLIGIBLE_DEG = 8.0
_RESIDUAL_DEG = 15.0
_POLARITY_DEG = 165.0
# How far from ideal a device may be and still count as a hybrid.
_IMBALANCE_DB = 3.0
_PHASE_DEG = 30.0
_EXCESS_LOSS_DB = 6.0
_LEAK_BELOW_PATHS_DB = 4.0
_NOTED_PHASE_DEG = 10.0
_IDEAL = {"quadrature": np.array([[1, -1j], [-1j, 1]]), "180": np.array([[1, 1], [1, -1]])}
_DEGREES = {"quadrature": "90°", "180": "180°"}


@dataclass(frozen=True)
class Feeds:
    """This holds how much the second input and the second output lag the first ones."""

    input_deg: float
    output_deg: float
    residual_deg: float  # the error that no feed lines could cause

    @property
    def total_deg(self) -> float:
        """Return the feeds' total error.

        Two unequal pairs count for more than one with their sum.
        """
        lags_deg = abs(self.input_deg), abs(self.output_deg)
        return sum(lags_deg) + min(*lags_deg, _NEGLIGIBLE_DEG) + self.residual_deg


def fitted_feeds(relative: Complex, paths: Mask) -> Feeds:
    """Find the lags from the measured entries of the transmission [out, in] over the ideal one."""
    outputs = (relative[0] * relative[1].conj())[paths.all(axis=0)]
    inputs = (relative[:, 0] * relative[:, 1].conj())[paths.all(axis=1)]
    residual_deg = abs(np.angle(outputs[0] * outputs[1].conj(), deg=True)) / 2 if paths.all() else 0
    lags_deg = np.angle([inputs.sum(), outputs.sum()], deg=True)
    return Feeds(float(lags_deg[0]), float(lags_deg[1]), float(residual_deg))


def feed_advice(m: Measurement, center_hz: float, order: tuple[int, ...], feeds: Feeds) -> str:
    """Say which port extension would remove the phase error. `order` is [in1, in2, out1, out2]."""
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
    """Return the extra group delay of the second input and the second output, or 0 if unknown."""
    rows, columns = np.ix_(order, order)
    if len(m.s) < 2 or not forward(m.covered[rows, columns]).all():
        return 0.0, 0.0
    paths = forward(m.s[:, rows, columns]).reshape(-1, 4)
    delay_ps = delays_ps(m.frequency_hz, paths).reshape(2, 2)
    return float(np.diff(delay_ps, axis=1).mean()), float(np.diff(delay_ps, axis=0).mean())


@dataclass(frozen=True)
class _Fit:
    kind: str
    order: tuple[int, ...]
    phase_deg: float
    difference_deg: float  # of a 180° hybrid: how far its second input is from the sum's phase
    split_db: float
    fault: str | None  # of its levels
    feeds: Feeds
    driven: bool  # both paths of an input are measured


def find_hybrid(
    m: Measurement, center_hz: float, ports: Sequence[int] | None = None, *, any_phase: bool = False
) -> MeasuredPart:
    """Return a hybrid as [in1, in2, out1, out2], with its gaps filled and nothing repaired.

    With `any_phase`, a device with a hybrid's levels and wrong phases is noted, not refused.
    """
    if m.port_count not in (3, 4):
        raise InputError(
            f"{m.name} is a {m.port_count}-port, so it is not a hybrid. Give a 4-port, or a "
            "3-port measured with its isolated port terminated."
        )
    if m.port_count == 3:
        m = replace(m, s=np.pad(m.s, ((0, 0), (0, 1), (0, 1))), known=np.pad(m.known, (0, 1)))
        m = replace(m, reference_ohm=m.reference_ohm[:, [0, 1, 2, 0]])
        if ports is not None and len(ports) == 3 and 4 not in ports:
            ports = [ports[0], 4, ports[1], ports[2]]
    orders: list[tuple[int, ...]] = list(permutations(range(4)))
    if ports is not None:
        a, b, c, d = m.port_indices(ports, 4, "ports")
        orders = [(a, b, c, d), (a, b, d, c), (b, a, c, d), (b, a, d, c)]
    s = m.at(center_hz)[0]
    fits = [fit for order in orders for kind in _IDEAL if (fit := _fit(s, m.covered, order, kind))]
    level = [fit for fit in fits if not fit.fault]
    if not level:
        raise _not_a_hybrid(m, center_hz, ports, fits)
    # A 180° hybrid's inputs may differ by any phase, so exchanging the sides hides a wrong output.
    own = [fit for fit in level if ports is None and fit.driven and 0 in fit.order[:2]]
    best = _preferred(_likeliest(own or level), keep_inputs=ports is not None)
    if best.phase_deg > _PHASE_DEG and not any_phase:
        raise InputError(
            f"{_phase_sentence(m, center_hz, best, level)} At most {_PHASE_DEG:g}° off can be "
            "simulated."
        )
    if best.kind == "180" and ports is None and not m.covered[best.order[1]].any():
        raise InputError(
            f"{m.name} splits port {best.order[0] + 1} in phase, as a plain power divider does, "
            "and shows no second input. If it is a 180° hybrid with its difference port "
            f"terminated, say so with ports = {[port + 1 for port in best.order]}."
        )
    m = m.with_warnings(*_phase_notes(m, center_hz, best, level))
    return _completed(MeasuredPart.of(m, best.kind, best.order))


def _fit(s: Complex, covered: Mask, order: tuple[int, ...], kind: str) -> _Fit | None:
    """Fit a hybrid of this kind and port order, or return None if too few paths are measured."""
    index = np.ix_(order, order)
    s, covered = s[index], covered[index]
    paths = forward(covered)
    if not (paths | paths[::-1, ::-1]).all():
        return None
    t = _filled_paths(forward(s), paths, kind)
    relative = t / _IDEAL[kind]
    errors = list(relative[1] * relative[0].conj())
    between_inputs = relative[0, 1] * relative[0, 0].conj()
    if kind == "quadrature":
        errors += [between_inputs, relative[1, 1] * relative[1, 0].conj()]
    phase_deg = float(np.abs(np.angle(errors, deg=True)).max())
    split_db = float(level_db(t).min())
    weaker, stronger = np.sort(level_db(t[:, np.ptp(level_db(t), axis=0).argmax()]))
    leak_db = -float(worst_db(s, leaks(covered) | reflections(covered)))
    fault = None
    if imbalance_db(t.T) > _IMBALANCE_DB or excess_loss_db(t.T) > _EXCESS_LOSS_DB:
        fault = f"its outputs are at {stronger:.1f} and {weaker:.1f} dB, not both near −3 dB"
    elif leak_db > level_db(t).mean() - _LEAK_BELOW_PATHS_DB:
        fault = f"a reflection or a path that should be isolated is at {leak_db:.1f} dB"
    difference_deg = abs(float(np.angle(between_inputs, deg=True)))
    feeds, driven = fitted_feeds(relative, paths), bool(paths.all(axis=0).any())
    return _Fit(kind, order, phase_deg, difference_deg, split_db, fault, feeds, driven)


def _likeliest(fits: list[_Fit]) -> list[_Fit]:
    """Return the close fits, or else those that need the least difference between feed lines.

    A 90° hybrid with a long line on one port nearly fits a 180° hybrid, whose inputs may differ
    by any phase. That freedom must not absorb the fault.
    """
    close = [fit for fit in fits if fit.phase_deg <= _NOTED_PHASE_DEG]
    if not close:
        least = min(fits, key=lambda fit: fit.feeds.total_deg)
        close = [
            fit
            for fit in fits
            if fit.kind == least.kind and fit.feeds.total_deg <= least.feeds.total_deg + 1
        ]
    kind = min(close, key=lambda fit: (round(fit.phase_deg), fit.kind != "quadrature")).kind
    fits = [fit for fit in fits if fit.kind == kind]
    return [fit for fit in fits if fit.phase_deg <= _PHASE_DEG or fit in close]


def _phase_sentence(m: Measurement, center_hz: float, fit: _Fit, fits: list[_Fit]) -> str:
    offer = ""
    if close := [other for other in fits if other.phase_deg <= fit.phase_deg - _NOTED_PHASE_DEG]:
        other = _preferred(_likeliest(close), keep_inputs=False)
        if other.phase_deg <= _NOTED_PHASE_DEG:
            offer = (
                f" Only if it is used the other way round, as a {_DEGREES[other.kind]} hybrid, "
                f"give ports = {[port + 1 for port in other.order]}."
            )
    return (
        f"{m.name} is a {_DEGREES[fit.kind]} hybrid whose phases are {fit.phase_deg:.0f}° off at "
        f"{ghz(center_hz)}. {feed_advice(m, center_hz, fit.order, fit.feeds)}{offer}"
    )


def _phase_notes(m: Measurement, center_hz: float, best: _Fit, fits: list[_Fit]) -> list[str]:
    if best.phase_deg > _NOTED_PHASE_DEG:
        return [_phase_sentence(m, center_hz, best, fits)]
    others = [fit for fit in fits if fit.kind == "quadrature"]
    complete = forward(m.covered[np.ix_(best.order, best.order)]).all()
    if best.kind == "quadrature" or not (others and complete):
        return []
    other = min(others, key=lambda fit: (round(fit.feeds.total_deg), fit.order))
    if other.feeds.total_deg > 90 + _PHASE_DEG:
        return []
    return [
        f"{m.name} was taken as a 180° hybrid, but it may be a 90° hybrid whose phases are "
        f"{other.phase_deg:.0f}° off. {feed_advice(m, center_hz, other.order, other.feeds)}"
    ]


def _preferred(fits: list[_Fit], *, keep_inputs: bool) -> _Fit:
    """Choose the fit that has port 1 as an input, and then the most regular port order."""

    def rank(fit: _Fit) -> tuple[object, ...]:
        sign = fit.kind == "180" and fit.difference_deg > 90 + 1e-6
        # `fits` follows the user's order, and min() keeps the first of equals.
        return (sign,) if keep_inputs else (not fit.driven, 0 not in fit.order[:2], sign, fit.order)

    return min(fits, key=rank)


def _not_a_hybrid(
    m: Measurement, center_hz: float, ports: Sequence[int] | None, fits: list[_Fit]
) -> InputError:
    given = "" if ports is None else f" with ports = {list(ports)}"
    cause = "too few of its paths are measured"
    if fits:
        cause = str(min(fits, key=lambda fit: (-round(fit.split_db), fit.phase_deg)).fault)
    remedy = "Check the file and center_ghz."
    if ports is not None:
        remedy = "Give the two inputs and then the two outputs, or leave ports out."
    return InputError(
        f"{m.name} is not a 3 dB hybrid at {ghz(center_hz)}{given}: {cause}. {remedy}"
    )


def _filled_paths(t: Complex, paths: Mask, kind: str) -> Complex:
    """Fill each missing path from the one that is diagonally opposite."""
    ideal = _IDEAL[kind]
    opposite = t[..., ::-1, ::-1]
    guess = opposite * ideal / ideal[::-1, ::-1]
    if kind == "180" and paths.sum() == 3:
        # The inputs need not be in phase, but any lossless hybrid has T00·T11 = −T01·T10.
        phase = np.angle(-t[..., ::-1, :] * t[..., :, ::-1]) - np.angle(opposite)
        guess = np.abs(opposite) * np.exp(1j * phase)
    return np.where(paths, t, guess)


def _completed(part: MeasuredPart) -> MeasuredPart:
    m = part.data
    if m.covered.all():
        return part
    s, filled = by_symmetry(m.s, m.covered)
    # The paths are set apart, since a mirror image has the wrong sign in a 180° hybrid.
    t = _filled_paths(forward(m.s), forward(m.covered), part.kind)
    s[:, 2:, :2] = t
    s[:, :2, 2:] = np.where(m.covered[:2, 2:], m.s[:, :2, 2:], t.swapaxes(1, 2))

    def names(mask: Mask) -> str:
        pairs = {tuple(sorted((part.ports[a], part.ports[b]))) for a, b in np.argwhere(mask)}
        return listed(entry(b - 1, a - 1) for a, b in sorted(pairs))

    notes = []
    if (filled & ~m.covered).any():
        notes.append(
            f"{m.name} lacks {names(filled & ~m.covered)}: assumed from the symmetry of a "
            f"{_DEGREES[part.kind]} hybrid, so differences between its halves are not seen."
        )
    if not filled.all():
        notes.append(f"{m.name} lacks {names(~filled)}: assumed ideal, as far as passivity allows.")
    return replace(part, data=replace(m, s=s).with_warnings(*notes))


def find_fixed(m: Measurement) -> MeasuredPart:
    if not m.covered.all():
        gaps = listed(entry(a, b) for a, b in np.argwhere(np.tril(~m.covered)))
        m = m.with_warnings(
            f"{m.name} lacks {gaps}: assumed to be zero, as far as passivity allows."
        )
    return MeasuredPart.of(m, "network", range(m.port_count))


def find_coupler(
    m: Measurement, center_hz: float, ports: Sequence[int] | None = None
) -> MeasuredPart:
    """Return a 90° coupler as [in1, in2, out1, out2], where out1 leads out2 when in1 is fed."""
    if m.port_count != 4 or not m.covered.all():
        raise InputError(f"{m.name} is not a whole 4-port, so it is not a coupler. Give one.")
    s = m.at(center_hz)[0]
    isolated, *outputs = (1 + abs(s[1:, 0]).argsort()).tolist()
    a, b, c, d = m.port_indices(ports, 4, "ports") if ports else (0, isolated, *outputs)
    lead_deg = float(np.angle(s[c, a] * s[d, a].conj(), deg=True))
    if abs(abs(lead_deg) - 90) > 30 or abs(s[b, a]) > abs(s[[c, d], a]).min():
        raise InputError(
            f"{m.name} is not a 90° coupler at {ghz(center_hz)}: its outputs {c + 1} and {d + 1} "
            f"are {abs(lead_deg):.0f}° apart. Check ports, or leave out type to use it as it is."
        )
    return MeasuredPart.of(m, "coupler", (a, b, c, d) if lead_deg > 0 else (a, b, d, c))
