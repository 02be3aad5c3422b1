"""Printed cross-sections, against field solutions that share nothing with the product's."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve
from scipy.special import ellipk, jv

from butlerkit import build
from butlerkit.media import Microstrip, Stripline
from butlerkit.media.coupled import at_center, cross_section
from butlerkit.media.cross_sections import CrossSection, as_made, solved

ETA = 376.73


def capacitance(*cross_section):
    """Richardson's extrapolation from a grid, and from one with half the steps."""
    coarse, fine = (on_a_grid(steps, *cross_section) for steps in (10, 19))
    return (4 * fine - coarse) / 3


def on_a_grid(steps, strips, volts, ground, permittivity=1.0, substrate=0.0):
    """The mean C/ε0 of two lines, by finite differences. A strip is (left, bottom, right, top)."""
    strips = np.array(strips)
    least = min(np.diff(np.unique(strips[:, ::2].round(9))).min(), substrate or ground) / 300

    def graded(edges, low, high):
        edges = np.unique(np.round([low, *edges, high], 12))
        nodes = [edges]
        for start, end in itertools.pairwise(edges):
            half = np.geomspace(min(least, (end - start) / 2), (end - start) / 2, steps)
            nodes += [start + half[half > 0.99 * least], end - half[half > 0.99 * least]]
        return np.unique(np.concatenate(nodes).round(11))

    side = strips[:, 2].max() + 5 * ground
    x = graded(strips[:, ::2].ravel(), -side, side)
    y = graded([*strips[:, 1::2].ravel(), substrate], 0, ground)

    def matrices(nodes, weight):
        difference = sparse.diags([-1.0, 1.0], [0, 1], (len(nodes) - 1, len(nodes)))
        lumped = sparse.diags(np.convolve(np.diff(nodes) * weight, [0.5, 0.5]))
        return difference.T @ sparse.diags(weight / np.diff(nodes)) @ difference, lumped

    filled = np.where(y[1:] <= substrate + 1e-10, permittivity, 1.0)
    (kx, mx), (ky, my) = matrices(x, 1.0), matrices(y, filled)
    laplace = (sparse.kron(kx, my) + sparse.kron(mx, ky)).tocsr()
    potential = np.full((len(x), len(y)), np.nan)
    potential[:, [0, -1]] = 0
    for (left, bottom, right, top), volt in zip(
        strips + np.r_[-1, -1, 1, 1] * 1e-10, volts, strict=True
    ):
        potential[np.outer((x > left) & (x < right), (y > bottom) & (y < top))] = volt
    free, potential = np.isnan(potential).ravel(), np.nan_to_num(potential).ravel()
    potential[free] = spsolve(laplace[free][:, free].tocsc(), -(laplace @ potential)[free])
    return potential @ laplace @ potential / 2


def mode_ohms(row, stackup, fingers=2):
    """The even and odd impedance of a row of `build`'s dimensions."""
    height, core = stackup["height_mm"], stackup.get("core_mm", 0.0)
    thick, width = stackup["thickness_um"] / 1e3, row["width_mm"]
    is_covered = stackup.get("medium") == "stripline"
    bottoms = [(height + (core or -thick)) / 2 if is_covered else height] * fingers
    pitch = row["offset_mm"] or width + row["gap_mm"]
    if row["offset_mm"]:
        bottoms[1] = (height - core) / 2 - thick
    centres = (np.arange(fingers) - (fingers - 1) / 2) * pitch
    strips = [
        (x - width / 2, y, x + width / 2, y + thick) for x, y in zip(centres, bottoms, strict=True)
    ]
    ohms, permittivity = [], stackup["permittivity"]
    for volts in (np.ones(fingers), np.resize([1, -1], fingers)):
        if is_covered:
            product = capacitance(strips, volts, height) ** 2 * permittivity
        else:
            each = (capacitance(strips, volts, 60 * height, e, height) for e in (1, permittivity))
            product = np.prod([*each])
        ohms.append(ETA / np.sqrt(product))
    return ohms


def cohn(width, gap):
    """Cohn's exact even and odd impedance of thin strips in air, with grounds 1 apart (1955)."""
    near, far = np.tanh(np.pi / 2 * np.array([width, width + gap]))
    return [ETA / 4 * ellipk(1 - k**2) / ellipk(k**2) for k in (near * far, near / far)]


@pytest.mark.parametrize(("width", "gap"), [(0.8, 0.1), (0.2, 0.01), (2.0, 0.03), (0.05, 1.0)])
def test_both_field_solutions_give_cohns_exact_results(width, gap):
    row = {"width_mm": width, "gap_mm": gap, "offset_mm": None}
    air = {"medium": "stripline", "permittivity": 1, "height_mm": 1, "thickness_um": 0}
    assert mode_ohms(row, air) == pytest.approx(cohn(width, gap), rel=0.001)
    ours = solved(CrossSection(width, width + gap, 1e-6, 1, None)).air_ohm
    assert ours == pytest.approx(cohn(width, gap), rel=0.001)


def grid(medium, structure, *others):
    keys = ("permittivity", "thickness_um", "height_mm", "core_mm")
    return [
        (dict(zip(keys, values, strict=False), medium=medium), structure)
        for values in itertools.product((2.2, 3.66, 9.8), (5, 35), *others)
    ]


GRID = [
    *grid("stripline", "coupled-line", (3.277, 6.0), (0.05, 0.1)),
    *grid("stripline", "lange", (2.5, 5.0)),
    *grid("microstrip", "lange", (0.635, 1.6)),
    *grid("microstrip", "coupled-line", (0.254, 1.6)),
]


def worst_error(stackup, structure):
    """Over a 4×4's hybrids and C-sections, with coupling that each stack-up can give."""
    is_tight = structure == "lange" or "core_mm" in stackup
    hybrid = {"structure": structure, "sections": 3 if "core_mm" in stackup else 1}
    hybrid["coupling_db"] = (6 if stackup["permittivity"] > 9 else 3) if is_tight else 8
    design = {"center_ghz": 0.3, "band_ghz": [0.2, 0.4], "stackup": stackup, "hybrid": hybrid}
    design |= {
        "phase_shifter": {"kind": "schiffman"},
        "layout": {"min_gap_mm": 0, "min_width_mm": 0},
    }
    rows = [row for row in build(design, size=4, points=2).dimensions if row["even_ohm"]]
    assert len(rows) > 1
    found = [mode_ohms(row, stackup, 4 if "Lange" in row["line"] else 2) for row in rows]
    return abs(np.divide(found, [(row["even_ohm"], row["odd_ohm"]) for row in rows]) - 1).max()


@pytest.mark.parametrize(
    ("stackup", "structure"),
    [
        case if index in (7, 55) else pytest.param(*case, marks=pytest.mark.long)
        for index, case in enumerate(GRID)
    ],
)
def test_printed_sizes_give_their_mode_impedances(stackup, structure):
    assert worst_error(stackup, structure) < 0.005


@pytest.mark.parametrize(
    ("ratio", "width_mm", "offset_mm"),
    [(3.066, 0.930, 0.278), (2.542, 1.109, 0.682), (1.1285, 2.626, 3.454)],
)
def test_offset_strips_are_those_of_another_moment_method(ratio, width_mm, offset_mm):
    row = Stripline(6e9, 2.2, 3.277, core_mm=0.127, thickness_um=0.01).dimensions(1, 90, ratio)
    assert (row["width_mm"], row["offset_mm"]) == pytest.approx((width_mm, offset_mm), abs=0.002)


@pytest.mark.parametrize("ohm", [25, 50, 120])
@pytest.mark.parametrize(("core_mm", "rel"), [(None, 0.01), (0.127, 0.01), (0.5, 0.03)])
def test_a_single_stripline_has_its_impedance(ohm, core_mm, rel):
    width = Stripline(1e9, 2.2, 1.5, core_mm=core_mm, thickness_um=35).width_mm(ohm / 50)
    bottom = (1.5 + (core_mm or -0.035)) / 2
    found = capacitance([(-width / 2, bottom, width / 2, bottom + 0.035)], [1], 1.5)
    assert ETA / (2 * found * 2.2**0.5) == pytest.approx(ohm, rel=rel)


def test_striplines_loss_is_that_of_pozars_example():
    # Microwave Engineering, example 3.5. His conductor loss is an approximation of Cohn's.
    line = {"center_hz": 10e9, "permittivity": 2.2, "height_mm": 3.2, "thickness_um": 10}
    for own, nepers_per_m, rel in (
        ({}, 0.122, 0.05),
        ({"metal": "perfect", "loss_tangent": 1e-3}, 0.155, 0.005),
    ):
        stackup = Stripline(**line, **own)
        board, metre_deg = stackup.as_drawn(10e9), 360e3 / stackup.wavelength_mm(1.0)
        assert board(1.0, metre_deg)[1].real == pytest.approx(nepers_per_m, rel=rel)
        # Strips that hardly couple lose as much, by their own field solution.
        for _, passed in board.coupled(1.0, 1.006, metre_deg, "pair"):
            assert passed.real == pytest.approx(nepers_per_m, rel=2 * rel)


def full_wave_permittivity(width, gap, permittivity, k0, is_odd):
    """Of thin coupled microstrip on a height of 1, by Galerkin's method in the spectral domain."""
    a = (np.arange(8000) + 0.5) * 0.025
    turn = a * (width + gap) / 2 - is_odd * np.pi / 2
    along = [jv(n, a * width / 2) * np.cos(turn + n * np.pi / 2) for n in range(3)]
    across = [n * jv(n, a * width / 2) / a * np.cos(turn + n * np.pi / 2) for n in (1, 2)]
    currents = np.array([*along, *across])

    def determinant(effective):
        b2 = effective * k0**2
        air, inside = (np.sqrt(a**2 + b2 - e * k0**2 + 0j) for e in (1, permittivity))
        tm = (1 / (1 / air + permittivity / (inside * np.tanh(inside)))).real
        te = (-(k0**2) / (air + inside / np.tanh(inside))).real
        zz, zx, xx = b2 * tm + a**2 * te, a * b2**0.5 * (tm - te), a**2 * tm + b2 * te
        green = np.array([[zz, zx], [zx, xx]]) / (a**2 + b2)
        kinds = np.array([0, 0, 0, 1, 1])
        return np.linalg.det(
            np.einsum("ia,ija,ja->ij", currents, green[kinds[:, None], kinds], currents)
        )

    return brentq(determinant, (permittivity + 1) / 2, permittivity * 0.999, xtol=1e-6)


@pytest.mark.parametrize(("permittivity", "width", "gap"), [(9.8, 0.8, 0.3), (2.2, 2.5, 0.2)])
def test_coupled_microstrip_disperses_as_in_a_full_wave_solution(permittivity, width, gap):
    found, exact = [], []
    for ghz in (2, 15):
        stackup = Microstrip(ghz * 1e9, permittivity, 1.0, thickness_um=0.01)
        strips = cross_section(
            stackup, width / 1e3, (width + gap) / 1e3, "pair", is_broadside=False
        )
        k0 = 2 * np.pi * ghz / 299.792458
        found.append((at_center(stackup, strips)[1] / 1e3 / k0) ** 2)
        exact.append([full_wave_permittivity(width, gap, permittivity, k0, odd) for odd in (0, 1)])
    np.testing.assert_allclose(found, exact, rtol=0.012)
    np.testing.assert_allclose(np.diff(found, axis=0), np.diff(exact, axis=0), rtol=0.25)


@pytest.mark.parametrize(
    "section",
    [
        CrossSection(0.89, 0.25, 0.017, 3.1, None, 0.127, is_broadside=True),
        CrossSection(0.06, 0.1, 0.003, 0.635, 9.8, strips=4),
    ],
)
def test_interpolated_boards_have_the_modes_of_their_own_solution(section):
    random = np.random.default_rng(0)
    spreads = {"width": 0.15, "clearance": 0.3, "core": 0.3, "permittivity": 0.3, "pitch": 0.5}
    made = {
        name: getattr(section, name) * (1 + spread * random.uniform(-1, 1, 4))
        for name, spread in spreads.items()
        if getattr(section, name) and (name != "pitch" or section.is_broadside)
    }
    together = np.array(as_made(section, made))
    for board in range(4):
        exact = solved(section._replace(**{name: each[board] for name, each in made.items()}))
        np.testing.assert_allclose(together[:2, :, board], exact[:2], rtol=3e-3)
        np.testing.assert_allclose(together[2, :, board], exact.resistance, rtol=0.02)
        alone = as_made(section, {name: each[[board]] for name, each in made.items()})
        assert np.array_equal(np.array(alone)[..., 0], together[..., board])
