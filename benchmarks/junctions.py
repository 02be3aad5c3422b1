"""Fit the weights in butlerkit/media/junctions.py to openEMS.

    python benchmarks/junctions.py OUT

It solves single parts and bends on 128 seeded stack-ups, in about 45 minutes on one core. It prints
the weights, and how near the model comes with and without them. Finished runs are kept in OUT.
"""

import sys
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from butlerkit import InputError
from butlerkit.media import Microstrip, junctions
from butlerkit.parts import structures
from butlerkit.parts.sizing import sized, sizes_mm
from butlerkit.pcb import refinement
from butlerkit.pcb.artwork import part_artwork
from butlerkit.pcb.fields import FieldSolver

RATIOS = np.array([0.9, 0.95, 1.0, 1.05, 1.1])
WEIGHTS = np.array([0.25, 0.5, 2.0, 0.5, 0.25])
LEAST_MARGIN = 0.35  # a thicker substrate is far past the one that butlerkit warns of
MOST_S = 25  # a part with very narrow lines takes longer, and is left out
IN_USE = dict(junctions.FITTED)
HAMMERSTAD = {name: np.zeros(len(each)) for name, each in IN_USE.items() if name != "bend"}
HYBRID, CROSSOVER = structures.branch_line(), structures.crossover(has_middle_arm=True)
USUAL = {"hybrid": HYBRID, "crossover": CROSSOVER}


class Solved(NamedTuple):
    kind: str
    structure: structures.Structure
    board: object
    waves: np.ndarray  # [frequency, port], from port 1

    def modelled(self):
        return self.structure.scattering(self.board)[..., 0]


def stackup_at(point, ohm=50):
    """From 0 to 1, a point spans εr 2.1–10.5, lines of 0.03–0.08 λ, and metal of 0.01–0.13 h."""
    stackup = Microstrip(
        1e10, round(2.1 * 5 ** point[0], 2), 0.5, 0.002, thickness_um=round(5 + 60 * point[2]),
        reference_ohm=ohm, min_width_mm=0, min_gap_mm=0,
    )  # fmt: skip
    for _ in range(3):
        across = max(stackup.width_mm(1), 1.5 * stackup.height_mm) / stackup.wavelength_mm(1)
        center_hz = stackup.center_hz * (0.03 + 0.05 * point[1]) / across
        stackup = replace(stackup, center_hz=round(center_hz, -7))
    return stackup


def cases():
    """Give each part's stack-up, kind and textbook structure, and by what its arms are longer."""
    three = structures.three_section_branch_line(1.0)
    for index, stackup in enumerate(usual_stackups()):
        coupler = structures.branch_line(np.random.default_rng(index).choice([1 / 4, 1 / 3, 2 / 3]))
        others = {
            0: ("two sections", structures.two_section_branch_line()),
            1: ("coupler", coupler),
        }
        yield from ((stackup, *each, {}) for each in USUAL.items())
        if index % 4 in others:
            yield stackup, *others[index % 4], {}
    rng = np.random.default_rng(7)
    for index, point in enumerate(qmc.Sobol(3, seed=2).random(16)):
        if index % 3 == 0:  # their thin arms are quick to solve only at a low permittivity
            yield stackup_at(point * [0.3, 1, 1]), "three sections", three, {}
            continue
        by = {name: np.exp(rng.uniform(-0.3, 0.3)) for name in HYBRID.by_name}
        odd = HYBRID.changed(lambda s, by=by: s._replace(impedance=s.impedance * by[s.name]))
        yield stackup_at(point), "other widths", odd, {}
    for point in qmc.Sobol(3, seed=3).random(16):  # thick substrates, with lines of up to 0.115 λ
        stackup = stackup_at(point * [0.7, 0.7, 1] + [0, 1, 0])
        yield from ((stackup, *each, {}) for each in USUAL.items())
    rng = np.random.default_rng(8)
    for point in qmc.Sobol(3, seed=4).random(32):  # one arm longer, and the other shorter
        for kind, textbook in USUAL.items():
            a, b = rng.uniform(-1, 1, 2)
            longer = {"series_length": 0.06 * a + 0.02 * b, "shunt_length": -0.1 * a}
            yield stackup_at(point * [0.8, 0.7, 1] + [0, 0.3, 0]), kind, textbook, longer


def usual_stackups():
    points = qmc.Sobol(3, seed=1).random(64)
    return map(stackup_at, points, cycle((50, 50, 40, 50, 50, 70, 50)))


def solved_parts(out):
    for stackup, kind, textbook, longer in cases():
        solver, center_hz = FieldSolver(stackup, out), stackup.center_hz
        try:
            sizes = sizes_mm(sized(textbook, stackup), stackup)
            given = ((key, sizes[key] * (1 + share)) for key, share in longer.items())
            drawn = sized(textbook, stackup, (*given,))
        except InputError:  # too thick to be drawn
            continue
        artwork, tees = part_artwork(drawn, stackup), drawn.tees(stackup.as_drawn(center_hz))
        margin = min(tee.margin.min() for tee, _ in tees.values())
        is_slow = kind != "three sections" and solver.cost_s(artwork) > MOST_S
        if margin >= LEAST_MARGIN and not is_slow:
            waves = solver.solve(artwork, center_hz * RATIOS, kind)[..., 0]
            yield Solved(kind, drawn, stackup.as_drawn(center_hz * RATIOS), waves)


def misfit(part):
    """Return the errors in a part's waves, its loss, and the frequency at which it is best."""
    found, weight = part.modelled(), 1.0 if part.kind in USUAL else 0.6
    errors = np.ravel((found - part.waves) * WEIGHTS[:, None]) * weight
    lost = (abs(found) ** 2 - abs(part.waves) ** 2).sum(axis=1) * WEIGHTS * 1.5
    unwanted = (abs(found) - abs(part.waves))[:, :2].sum(axis=1)
    tilt = 4 * (unwanted[3] - unwanted[1]) if len(part.structure.segments) == 4 else 0.0
    return np.r_[errors.real, errors.imag, lost, tilt]


def fit(names, errors):
    ends = np.cumsum([len(IN_USE[name]) for name in names])

    def at(weights):
        junctions.FITTED |= dict(zip(names, np.split(weights, ends[:-1]), strict=True))
        return errors()

    at(least_squares(at, np.zeros(ends[-1])).x)
    for name in names:
        print(f'    "{name}": {tuple(junctions.FITTED[name].round(3).tolist())},')


def bend_errors_deg(bends):
    """Return the error in the delay of a meander's four bends."""
    errors = []
    for stackup, solved in bends:
        width, wavelength = stackup.width_mm(1), stackup.wavelength_mm(1)
        by_formula = junctions.bend_shortening(width, stackup.height_mm, wavelength)
        errors.append(4 * 360 * (by_formula - solved) * width / wavelength)
    return np.array(errors)


def report(parts):
    for kind in dict.fromkeys(part.kind for part in parts):
        pairs = [(part.modelled()[2], part.waves[2]) for part in parts if part.kind == kind]
        found, solved = np.moveaxis(pairs, 1, 0)
        worst = abs(found - solved).max(axis=1)
        loss_db = 10 * np.log10((abs(found) ** 2).sum(axis=1) / (abs(solved) ** 2).sum(axis=1))
        print(
            f"    {len(pairs):3} × {kind:15} worst S-parameter: median {np.median(worst):.3f}, "
            f"largest {worst.max():.3f}; loss: at most {abs(loss_db).max():.2f} dB off"
        )


def sensitivities(out):
    """Print how far a crossover's phase turns on a board that is not the one it was drawn for."""
    stackup, center = Microstrip(28e9, 3.0, 0.127, 0.001), np.array([28e9])
    drawn = sized(CROSSOVER, stackup)
    for key, values in (("height_mm", (0.1016, 0.1524)), ("etch_um", (-45.0, 45.0))):
        solvers = (FieldSolver(replace(stackup, **{key: value}), out) for value in values)
        boards = (stackup.lines(center, {key: np.array([value])}) for value in values)
        solved = [each.solve(part_artwork(drawn, stackup), center, key) for each in solvers]
        pairs = solved, [*map(drawn.scattering, boards)]
        turns = (np.angle(high / low, deg=True)[0, 2, 0] for low, high in pairs)
        print("{} from {} to {}: {:.1f}° solved, {:.1f}° modelled".format(key, *values, *turns))


def main(out):
    junctions.FITTED |= HAMMERSTAD  # so that what is drawn does not depend on an earlier fit
    parts = list(solved_parts(Path(out)))
    bends = [(s, refinement.bend_shortening(FieldSolver(s, Path(out)))) for s in usual_stackups()]
    print("Hammerstad's T, at the centre")
    report(parts)
    print("The weights that fit best")
    fit(list(HAMMERSTAD), lambda: np.concatenate([misfit(part) for part in parts]))
    fit(["bend"], lambda: bend_errors_deg(bends))
    junctions.FITTED |= IN_USE
    print("With the weights in use")
    report(parts)
    print(f"    {len(bends):3} × four bends: at most {abs(bend_errors_deg(bends)).max():.1f}° off")
    sensitivities(Path(out))


if __name__ == "__main__":
    main(*sys.argv[1:])
