"""The field solver's S-parameters, against closed forms and parts that were solved elsewhere."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
import shapely
import skrf
from skrf.media import MLine

from butlerkit._errors import InputError, RunError
from butlerkit.media import Microstrip
from butlerkit.parts import structures
from butlerkit.parts.sizing import sized, sizes_mm
from butlerkit.pcb import fields, refinement
from butlerkit.pcb.artwork import Artwork, Port, part_artwork
from butlerkit.pcb.fields import FieldSolver, Sheet

RO3003 = Microstrip(28e9, 3.0, 0.127, 0.001, roughness_um=0.4)
needs_openems = pytest.mark.usefixtures("_openems")


def mline(stackup, width_mm, **metal):
    return MLine(
        skrf.Frequency(28, 28, 1, "GHz"), w=width_mm * 1e-3, h=stackup.height_m,
        ep_r=stackup.permittivity, tand=stackup.loss_tangent, diel="frequencyinvariant", **metal,
    )  # fmt: skip


@pytest.mark.parametrize("etch_um", [0, 20])
def test_the_sheet_makes_the_line_of_the_real_metal(etch_um):
    width = RO3003.width_mm(1.0)
    sheet = Sheet.like(replace(RO3003, etch_um=etch_um))
    real = mline(RO3003, width - etch_um * 1e-3, t=17e-6, rho=1.68e-8, rough=0.4e-6)
    thin = mline(sheet.stackup, width + sheet.wider_mm, t=None, rough=0)
    assert thin.z0.real == pytest.approx(real.z0.real, rel=2e-3)
    assert thin.gamma.imag == pytest.approx(real.gamma.imag, rel=5e-4)
    assert thin.gamma.real == pytest.approx(real.gamma.real, rel=0.02)


def test_a_thin_perfect_metal_is_solved_as_it_is():
    thin = replace(RO3003, metal="perfect", thickness_um=0.01)
    assert Sheet.like(thin) == (thin, 0)


def test_what_returns_from_idle_ports_is_taken_out(lab, rng):
    s = lab.passive(rng, 4, points=3, reciprocal=True)
    s[:, 2:, 2:] = 0
    into = np.eye(4, 2) + 0.1 * rng.normal(size=(3, 4, 2))
    found = fields._scattering(*(dict(enumerate(waves.T)) for waves in (into, s @ into)))
    s[:, 2:, 2:] = np.nan
    np.testing.assert_allclose(found, s, atol=1e-12)


def test_only_a_true_symmetry_saves_runs():
    solver, hybrid = FieldSolver(RO3003), part_artwork(structures.branch_line(), RO3003)
    x, y, width, _ = hybrid.ports[0]
    marred = replace(hybrid, copper=hybrid.copper | shapely.box(x, y, x + 0.3, y + width))
    assert fields._mirrors(hybrid) == [[0, 1, 2, 3], [1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]]
    assert solver.cost_s(marred) == 4 * solver.cost_s(marred, [0])


def test_fields_that_never_settle_are_refused(stand_in):
    stand_in.behave("rings")
    with pytest.raises(RunError, match="a plain line still ring"):
        _ = FieldSolver(RO3003).line_check
    assert len(stand_in.calls) == 3


def test_artwork_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(fields, "_MOST_CELLS", 10_000)
    with pytest.raises(InputError, match="million cells"):
        FieldSolver(RO3003).cost_s(part_artwork(structures.branch_line(), RO3003))


class ShiftedModel:
    """It stands in for the solver, with a hybrid whose series arms act too long."""

    stackup = RO3003

    def solve(self, artwork, frequency_hz, name):
        first, second, third, _ = artwork.ports
        series, shunt = third.x_mm - first.x_mm, first.y_mm - second.y_mm
        lengths = (("series_length", 1.06 * series), ("shunt_length", 0.99 * shunt))
        hybrid = sized(structures.branch_line(), RO3003, lengths)
        return hybrid.scattering(RO3003.as_drawn(frequency_hz))


def test_refining_takes_out_what_the_model_misses_and_keeps_the_widths():
    textbook, center = structures.branch_line(), np.array([28e9])
    drawn = sized(textbook, RO3003)
    before = sizes_mm(drawn, RO3003)
    sizes, s = refinement.refined_part(ShiftedModel(), textbook, drawn, center, "it")
    assert sizes["series_width"] == pytest.approx(before["series_width"], rel=1e-4)
    assert sizes["series_length"] < before["series_length"]
    best = drawn.scattering(RO3003.as_drawn(center))
    unrefined = ShiftedModel().solve(part_artwork(drawn, RO3003), center, "it")
    assert abs(abs(unrefined) - abs(best)).max() > 0.02
    assert abs(abs(s) - abs(best)).max() < abs(abs(unrefined) - abs(best)).max() / 4


@needs_openems
def test_a_plain_line_has_its_closed_form(tmp_path):
    solver, width = FieldSolver(RO3003, tmp_path), RO3003.width_mm(1.0)
    line = mline(RO3003, width, t=17e-6, rho=1.68e-8, rough=0.4e-6)
    length = 1.25 * RO3003.wavelength_mm(1.0)
    assert solver.line_check.solved_ohm == pytest.approx(line.z0.real[0], rel=0.01)
    ports = (Port(0.0, 0.0, width, -1), Port(length, 0.0, width, 1))
    artwork = Artwork(shapely.box(0, -width / 2, length, width / 2), ports)
    (s,) = solver.solve(artwork, np.array([28e9]), "the line")
    assert abs(s[0, 0]) < 0.005
    assert s[1, 0] == pytest.approx(np.exp(-line.gamma[0] * length * 1e-3), abs=0.01)


@needs_openems
@pytest.mark.long
@pytest.mark.parametrize("name", ["fr4-quarter-wave", "5mil-crossover-corrected"])
def test_a_part_agrees_with_a_solution_on_another_mesh(root, name):
    design = tomllib.loads((root / f"tests/em/{name}.toml").read_text())
    stackup = Microstrip(design["center_ghz"] * 1e9, **design["stackup"])
    other = skrf.Network()
    other.read_touchstone(str(root / f"tests/em/{name}.s4p"))
    if "crossover" in design:
        textbook, sizes, order = (
            structures.crossover(has_middle_arm=True),
            "crossover",
            [0, 1, 3, 2],
        )
    else:
        textbook, sizes, order = structures.branch_line(), "hybrid", [0, 1, 2, 3]
    drawn = sized(textbook, stackup, (*design[sizes]["dimensions_mm"].items(),))
    s = FieldSolver(stackup).solve(part_artwork(drawn, stackup), other.f, name)
    np.testing.assert_allclose(s, other.s[:, order][:, :, order], atol=0.02)


def test_the_mesh_follows_the_narrowest_line():
    stackup = Microstrip(2.45e9, 4.4, 1.6, thickness_um=35, etch_um=100)
    solver = FieldSolver(stackup)
    one, two = (
        part_artwork(sized(lines, stackup), stackup)
        for lines in (structures.branch_line(), structures.two_section_branch_line())
    )
    assert solver.resolving(one) is solver
    narrowest_mm = stackup.width_mm(1 + 2**0.5) + solver.sheet.wider_mm
    assert 1.5 <= narrowest_mm / solver.resolving(two).resolution.edge_mm < 1.7


@pytest.mark.long
@needs_openems
def test_a_two_section_branch_line_is_centred():
    stackup, ratios = (
        Microstrip(5.8e9, 3.66, 0.762, 0.0037, thickness_um=35),
        np.linspace(0.7, 1.3, 121),
    )
    artwork = part_artwork(sized(structures.two_section_branch_line(), stackup), stackup)
    waves = abs(FieldSolver(stackup).solve(artwork, 5.8e9 * ratios, "it")[..., 0])
    holds = (waves[:, :2].max(axis=1) < 0.1) & (abs(20 * np.log10(waves[:, 2] / waves[:, 3])) < 1)
    assert ratios[holds][[0, -1]].mean() == pytest.approx(1, abs=0.02)
    assert np.ptp(ratios[holds]) > 0.28
