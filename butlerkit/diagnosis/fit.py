"""Find the fewest faults that turn the model into the measurement, and keep those that are earned.

The cables are estimated first. Large faults are then tried outright, and the rest is chosen.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.diagnosis import search
from butlerkit.diagnosis.choice import Choice, Estimate, Finding
from butlerkit.diagnosis.entries import Entries, rms
from butlerkit.diagnosis.faults import (
    IMBALANCE,
    LOSS,
    LUMPED,
    NEAR_END,
    PHASE,
    Fault,
    Settings,
    possible_faults,
    sizes,
    sound_range,
    stated_sigma,
)
from butlerkit.diagnosis.network import FaultyMatrix
from butlerkit.diagnosis.search import EXCHANGES, Attempt
from butlerkit.metrics import power

MAX_PARTS = 750
# What is left counts as explained below these shares of a path: in the paths, and elsewhere. A
# sound board in a field solver comes that near to its model.
_SLIGHT_PATHS, _SLIGHT_STRAYS = 0.05, 0.08
# A finding's effect must be so many times what is left beyond the noise: if that is slight, or not.
# Each further finding adds 1, since several together can mimic what is none of them.
_EARNED = (3.0, 5.0)
# A fault that scores less than this below the best may be the true one: if only noise is left, and
# if a misfit is, which may favour either.
_RIVAL_SCORES = (3.0, 10.0)
_MOST_TERMS = 4000  # frequencies times entries that are fitted


@dataclass(frozen=True)
class Diagnosis:
    """`settings` has the findings, the cables, and what any sound board may differ by."""

    findings: list[Finding]  # the one with the largest effect first
    unproven: int  # how many more the fit chose, which do not stand clear of what is left
    settings: Settings
    estimates: dict[Fault, Estimate]  # every value as it was fitted, whether slight or not
    spreads: tuple[float, float]  # of all other parts, in degrees and dB
    model: FaultyMatrix
    data: Entries  # with any exchange undone
    noise: float
    before: float  # the RMS difference from the design's model, behind the best cables
    s: Complex  # the model with `settings`

    @property
    def after(self) -> float:
        return rms(self.data.residual(self.s))

    @property
    def is_explained(self) -> bool:
        notable = (sizes(self.model.matrix, Fault(key, "part")).notable for key in (PHASE, LOSS))
        are_few = all(spread <= most for spread, most in zip(self.spreads, notable, strict=True))
        return are_few and _is_slight(self.data, self.s, self.noise)

    @property
    def repaired(self) -> Settings:
        """The settings without the findings."""
        found = {fault for each in self.findings for fault in (each.fault, *each.members)}
        return {fault: setting for fault, setting in self.settings.items() if fault not in found}


def diagnose(
    matrix_at: Callable[[Real], Beamformer],
    data: Entries,
    ports: Sequence[str],
    is_tried: Callable[[Fault], bool],
    *,
    board_varies: bool = False,
) -> Diagnosis:
    """`ports` names all of the model's ports, and `matrix_at` gives it at any frequencies.

    With `board_varies`, the board's values are all estimated, even where they have no tolerance.
    """
    matrix = matrix_at(data.frequency_hz)
    if (count := len(matrix.netlist.instances)) > MAX_PARTS:
        raise InputError(
            f"This matrix has {count:,} parts, and a diagnosis takes up to {MAX_PARTS}. Compare a "
            "smaller section of it."
        )
    measured = [name if port in data.ends else None for port, name in enumerate(ports)]
    faults = [*possible_faults(matrix, measured)]
    exchanges = [Fault(key, "ports") for key in EXCHANGES if len(ports) > 2]
    tried = [fault for fault in (*faults, *exchanges) if fault.scope != "side" and is_tried(fault)]
    points = data.spaced(int(np.clip(_MOST_TERMS // len(data.ends), 3, 15)))
    few, sides = matrix_at(data.frequency_hz[points]), [f for f in faults if f.scope == "side"]
    sigmas = {f: stated_sigma(matrix, f) for f in faults if f.scope in ("part", "kind", "board")}
    for fault in (f for f in faults if f.scope == "board" and board_varies):
        sigmas[fault] = sigmas[fault] or sizes(matrix, fault).typical / 4
    starts = []
    for feeds in _feeds(matrix, data, ports):
        model, zeros = FaultyMatrix(few, ports, feeds[points]), {f: f.zero for f in sides}
        starts.append((Attempt(model, data.at(points), sigmas, zeros).polished(), feeds))
    plain, feeds = min(starts, key=lambda each: each[0].misfit * (1 if each is starts[0] else 1.2))
    board = {fault: fault.zero for fault in sigmas if fault.scope == "board" and sigmas[fault]}
    start = replace(plain, settings=plain.settings | board).polished()
    fit = Choice(search.with_large_faults(start, tried), faults, {*tried}, plain.misfit)
    model = FaultyMatrix(matrix, ports, feeds)
    before = rms(data.residual(model.solve(plain.settings).s))
    whole = search.unexchanged(data, fit.attempt.large, ports)
    noise = whole.noise(model.solve(fit.attempt.settings).s)
    share = min(noise / (fit.attempt.misfit + 1e-30), 1) ** 2
    suspects = [*fit.findings(tried, float(np.interp(1 - share, (0.5, 1), _RIVAL_SCORES)))]
    suspects = _with_far_ends(fit.attempt.model, suspects)
    findings, kept = _earned(fit, suspects, noise)
    if not findings and (fit.exchanges or kept.misfit > plain.misfit):
        kept = plain
    settings = kept.settings
    whole = search.unexchanged(data, [finding.fault for finding in findings], ports)
    spreads = (float(fit.fit.spreads[0]), float(fit.fit.spreads[1]))
    s = model.solve(settings).s
    unproven = len(suspects) - len(findings)
    return Diagnosis(
        findings, unproven, settings, fit.estimates, spreads, model, whole, noise, before, s
    )


def _feeds(matrix: Beamformer, data: Entries, ports: Sequence[str]) -> Iterator[Complex]:
    """Give guesses at each port's cable: alike on both sides, and as the reflections suggest."""
    through = np.ones((len(data.waves), len(ports)), complex)
    if len(ports) == 2:
        yield through
        return
    s, off = FaultyMatrix(matrix, ports, through).solve({}).s, data.frequency_hz / matrix.center_hz

    def lag_of(overlap: Complex) -> Real:
        """Return the straight line through its unwrapped phase."""
        phase, weights = np.unwrap(np.angle(overlap)), abs(overlap) + 1e-30
        return np.polyval(np.polyfit(off, phase, min(len(off) - 1, 1), w=weights), off)

    both = lag_of(data.shared(s))
    gain = (data.level / max(rms(data.picked(s)[:, data.is_path]), 1e-30)) ** 0.5
    yield gain * np.exp(0.5j * both)[:, None] * through
    overlaps = data.waves * data.picked(s).conj() * np.exp(-1j * both)[:, None]
    beams, antennas = (overlaps[:, (data.ends < data.beams).sum(axis=1) == n] for n in (2, 0))
    if beams.size + antennas.size:
        more = lag_of(beams.sum(axis=1) + antennas.sum(axis=1).conj())
        signs = np.where(np.arange(len(ports)) < data.beams, 1, -1)
        yield gain * np.exp(0.5j * (both[:, None] + more[:, None] * signs))


def _earned(fit: Choice, findings: list[Finding], noise: float) -> tuple[list[Finding], Attempt]:
    """Drop the weakest findings, until each one stands clear of all that stays unexplained."""
    attempt = fit.attempt
    matrix, held = attempt.model.matrix, frozenset(attempt.settings)

    def with_only(some: list[Finding]) -> Attempt:
        """Return the fit with all else cut down to what a sound board may have."""
        found = {fault for each in some for fault in each.members or (each.fault,)}
        settings = {
            f: s if f in found else (float(np.clip(s[0], *sound_range(matrix, f))), *s[1:])
            for f, s in attempt.settings.items()
        }
        return replace(attempt, settings=settings, held=held).polished()

    def effect(some: list[Finding]) -> Real:
        """Return each entry's power of what they do, but for what the cables could make up."""
        gone = {fault for each in some for fault in each.members or (each.fault,)}
        rest = {f: each for f, each in attempt.settings.items() if f not in gone}
        exact = replace(attempt.data, waves=attempt.data.picked(attempt.solution.s))
        exact = search.unexchanged(exact, [*gone], attempt.model.ports)  # which exchanges it again
        return _powers(replace(attempt, data=exact, settings=rest, held=held).polished())

    effects = {finding: effect([finding]) for finding in findings}
    findings = sorted(findings, key=lambda finding: -effects[finding].sum())
    findings = [f for k, f in enumerate(findings) if not _echoes(attempt.model, f, findings[:k])]
    while findings:
        kept = with_only(findings)
        left = np.maximum(_powers(kept) - (1.5 * noise) ** 2, 0)
        # Each is held against what is left in the entries that it acts on. So are all together,
        # since two large findings may only undo each other.
        powers = [effects[finding] for finding in findings]
        if len(findings) > 1:
            powers.append(effect(findings))
        shares = [np.sqrt(each @ left / (each @ each + 1e-300)) for each in powers]
        needed = _EARNED[not _is_slight(kept.data, kept.solution.s, noise)] + len(findings) - 1
        if max(shares) * needed <= 1:
            # What is left may have a like share along the finding itself, where no fit sees it.
            return [
                replace(f, sigma=float(np.hypot(f.sigma, f.setting[0] * share / 3)))
                for f, share in zip(findings, shares, strict=False)
            ], kept
        findings.pop()
    return [], with_only([])


def _with_far_ends(model: FaultyMatrix, findings: list[Finding]) -> list[Finding]:
    """Count a hybrid's imbalance as part of the coupling between its own two feeds.

    Coupled lines also pass some of each wave on into the other, which does just the same.
    """
    for coupling in (each for each in findings if each.fault.key == NEAR_END):
        hybrid = set.intersection(*map(model.neighbours, coupling.fault.parts))
        far = [f for f in findings if f.fault.key == IMBALANCE and {*f.fault.parts} == hybrid]
        members = (coupling.fault, *(fault for each in far for fault in each.members))
        findings = [
            replace(f, members=members) if f is coupling else f for f in findings if f not in far
        ]
    return findings


def _echoes(model: FaultyMatrix, finding: Finding, larger: list[Finding]) -> bool:
    """Tell whether a finding may only make up for what the model lacks at a larger one.

    Mismatches around a part can mimic any fault inside it.
    """
    fault, local = finding.fault, ("part", "port")
    return fault.scope in local and any(
        other.scope in local
        and {fault.key, other.key} & {*LUMPED}
        and model.neighbours(fault.parts[0]) & model.neighbours(other.parts[0])
        for other in (each.fault for each in larger)
    )


def _powers(attempt: Attempt) -> Real:
    return np.asarray(
        power(attempt.data.residual(attempt.solution.s) * attempt.data.weights).mean(axis=0)
    )


def _is_slight(data: Entries, s: Complex, noise: float) -> bool:
    left, is_path = data.residual(s), data.is_path
    paths = rms(left[:, is_path]) <= np.hypot(1.5 * noise, _SLIGHT_PATHS * data.level)
    return bool(
        paths and rms(left[:, ~is_path]) <= np.hypot(2 * noise, _SLIGHT_STRAYS * data.level)
    )
