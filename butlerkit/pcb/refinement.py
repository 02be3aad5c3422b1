"""Correct a part's lengths, and find a bend's, with the field solver.

Widths stay as they are. With those free too the fit is ill-conditioned, and the part gets worse.
"""

from typing import NamedTuple

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.media.stackup import IdealLines, Stackup
from butlerkit.parts.sizing import sized, sizes_mm, unexplained
from butlerkit.parts.structures import Structure
from butlerkit.pcb.artwork import Artwork, Port, part_artwork, trace
from butlerkit.pcb.fields import FieldSolver

MOST_ROUNDS = 3
_CLOSE_ENOUGH = 0.002  # a change of length that is not worth another run
_LARGEST_STEP = 0.1
# These keep the lengths from drifting along a valley in which the waves hardly change. A crossover
# has a long one: as one arm grows and the other shrinks, its leak only turns against the main path.
_STIFFNESS, _CROSSOVER_STIFFNESS = 0.2, 1.0
_MOST_GAIN = 1.05
_BUMP_WIDTHS = 4  # the length of each leg of the line on which bends are solved


class SolvedPart(NamedTuple):
    sizes_mm: dict[str, float]  # its `dimensions_mm`
    s: Complex  # [frequency, out, in]


def refined_part(
    solver: FieldSolver, textbook: Structure, drawn: Structure, frequency_hz: Real, name: str
) -> SolvedPart:
    """Solve a four-port and correct its lengths, in turns. Return the best one that was solved."""
    stackup, ratios = solver.stackup, textbook.fitted_at
    meant = textbook.scattering(IdealLines(ratios)).reshape(-1, 4, 4)[..., 0]
    sizes, tried = _rounded(sizes_mm(drawn, stackup)), []
    if np.all(drawn.feed.impedance == 1):  # it follows the board's lines
        del sizes["feed_width"]
    for _ in range(MOST_ROUNDS):
        artwork = part_artwork(sized(textbook, stackup, (*sizes.items(),)), stackup)
        s = solver.solve(artwork, np.r_[stackup.center_hz * ratios, frequency_hz], name)
        waves, s = s[: len(ratios), :, 0], s[len(ratios) :]
        tried.append((np.linalg.norm(unexplained(waves, meant)), SolvedPart(sizes, s)))
        before, sizes = sizes, _corrected(textbook, stackup, sizes, waves, meant)
        if all(abs(sizes[key] / before[key] - 1) < _CLOSE_ENOUGH for key in sizes):
            break
    sizes, s = min(tried, key=lambda each: each[0])[1]
    return SolvedPart(sizes, _passive(s, name))


def bump(solver: FieldSolver) -> Artwork:
    """Return a line with four bends."""
    width = solver.line_mm[0]
    leg = _BUMP_WIDTHS * width
    corners = [(0, 0), (0.5, 0), (0.5, 1), (1.5, 1), (1.5, 0), (2, 0)]
    ports = (Port(0.0, 0.0, width, -1), Port(2 * leg, 0.0, width, 1))
    return Artwork(trace([(x * leg, y * leg) for x, y in corners], width), ports)


def bend_shortening(solver: FieldSolver) -> float:
    """Return by how many widths a mitred bend acts shorter than its centre line."""
    (width, wavelength), check = solver.line_mm, solver.line_check
    passed = solver.solve(bump(solver), np.array([solver.stackup.center_hz]), "the bends")[0, 1, 0]
    per_width = 2 * np.pi * width / wavelength * check.solved_deg / check.closed_form_deg
    # The guess of half a width for each bend keeps the angle from wrapping round.
    early = np.angle(passed * np.exp(1j * per_width * 4 * (_BUMP_WIDTHS - 0.5)))
    return round(0.5 + float(early) / (4 * per_width), 3)


def _corrected(
    textbook: Structure, stackup: Stackup, sizes: dict[str, float], solved: Complex, meant: Complex
) -> dict[str, float]:
    """Return the best lengths, if the solver's waves change with them as the model's do."""
    from scipy.optimize import least_squares

    keys = [key for key in sizes if key.endswith("length")]
    board = stackup.as_drawn(stackup.center_hz * textbook.fitted_at)

    def stretched(steps: Real) -> dict[str, float]:
        return sizes | {key: sizes[key] * (1 + step) for key, step in zip(keys, steps, strict=True)}

    def modelled(steps: Real) -> Complex:
        structure = sized(textbook, stackup, (*stretched(steps).items(),))
        return structure.scattering(board).reshape(-1, 4, 4)[..., 0]

    start, is_crossover = np.zeros(len(keys)), abs(meant).max() > 0.999
    missed = solved - modelled(start)

    def errors(steps: Real) -> Real:
        faults = unexplained(modelled(steps) + missed, meant)
        shape = _CROSSOVER_STIFFNESS * (steps - steps.mean()) if is_crossover else ()
        return np.concatenate([faults.real, faults.imag, _STIFFNESS * steps, shape])

    bounds = (-_LARGEST_STEP, _LARGEST_STEP)
    return _rounded(stretched(least_squares(errors, start, bounds=bounds, diff_step=1e-5).x))


def _passive(s: Complex, name: str) -> Complex:
    """Take out the trace of gain that the ports' error leaves where a part hardly loses."""
    left, gains, right = np.linalg.svd(s)
    if gains.max() > _MOST_GAIN:
        raise InputError(
            f"The field solver finds a gain of {gains.max():.2f} in {name}, so its ports radiate "
            "or couple too much for the result to be trusted. Use a thinner substrate."
        )
    return np.asarray(left * np.minimum(gains, 1 - 1e-6)[:, None] @ right)


def _rounded(sizes: dict[str, float]) -> dict[str, float]:
    return {key: float(f"{size:.5g}") for key, size in sizes.items()}
