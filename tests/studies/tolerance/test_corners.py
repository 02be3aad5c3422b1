"""One layout on other laminates and at other temperatures."""

import numpy as np
import pytest
import skrf
from skrf.media import MLine

from butlerkit import InputError, build, load_design, tolerance
from butlerkit.media.microstrip import Microstrip

STACKUP = {"laminate": "RT/duroid 5880", "height_mm": 0.127}
BOARD = {"center_ghz": 28, "band_ghz": [27.5, 28.5], "stackup": STACKUP, "crossover": {}}


def built(values=None, **more):
    return build(load_design(BOARD, values), size=4, points=3, **more)


def test_an_offset_keeps_the_layout_and_a_new_nominal_redraws_it():
    usual, moved, redrawn = (
        built({f"stackup.permittivity{k}": v, "stackup.junctions": False})
        for k, v in (("", 2.2), (".offset", 0.2), ("", 2.4))
    )
    assert moved.dimensions == usual.dimensions != redrawn.dimensions
    assert redrawn.figures["rms_phase_error_deg"] < 0.1 < 3 < moved.figures["rms_phase_error_deg"]
    drawn = load_design(
        BOARD, {"stackup.permittivity": {"min": 2.1, "max": 2.4}, "stackup.junctions": False}
    )
    (same,) = [
        c
        for c in tolerance(drawn, size=4, trials=1, corners=True, workers=1).corners
        if c["stackup.permittivity"] == 2.4
    ]
    assert same["rms_phase_error_deg"] == pytest.approx(moved.band_figures["rms_phase_error_deg"])


def test_any_distribution_takes_an_offset():
    design = {"hybrid": {"loss_db": {"nominal": 0.5, "tolerance": 0.4, "offset": -0.3}}}
    assert build(design, size=2).figures["excess_loss_db"] == pytest.approx(0.2)
    losses = tolerance(design, size=2, trials=400, workers=1).figures["excess_loss_db"]
    assert (losses["min"], losses["mean"], losses["max"]) == pytest.approx((0, 0.3, 0.6), abs=0.02)
    with pytest.raises(InputError, match="with its offset"):
        load_design({"hybrid": {"loss_db": {"offset": -1}}})


def test_a_laminate_fills_only_what_is_left_out():
    design = load_design(
        BOARD, {"stackup.permittivity.tolerance": 0.02, "stackup.loss_tangent": 0.002}
    )
    assert (design.stackup.permittivity.nominal, design.stackup.permittivity_ppm_per_c) == (
        2.2,
        -125,
    )
    other = design.with_values({"stackup.laminate": "rogers 4350b"}).stackup
    assert (other.laminate, other.permittivity.nominal, other.loss_tangent) == (
        "RO4350B",
        3.66,
        0.002,
    )
    with pytest.raises(InputError, match="Choose from RO3003"):
        load_design(BOARD, {"stackup.laminate": "Bakelite"})


def test_a_warm_line_against_scikit_rf():
    board = Microstrip(
        28e9,
        2.2,
        0.127,
        0.001,
        permittivity_ppm_per_c=-125,
        expansion_ppm_per_c=40,
        height_ppm_per_c=237,
    )
    width, wavelength = board.size(50)
    _, found = board.lines(np.array([28e9]), {}, 125)(1.0, 360.0)
    line = MLine(
        skrf.Frequency(28, 28, 1, "GHz"), w=width * 1.004, h=0.127e-3 * 1.0237, t=17e-6,
        ep_r=2.2 * 0.9875, tand=0.001, rho=1.68e-8 * 1.39, rough=0, diel="frequencyinvariant",
    )  # fmt: skip
    expected = line.gamma * wavelength * 1.004
    assert found.imag == pytest.approx(expected.imag, rel=2e-5)
    assert found.real == pytest.approx(expected.real, rel=0.02)


def test_a_range_of_temperature_is_judged_at_its_ends():
    singles = [built({"temperature_c": t}) for t in (-55, 25, 150)]
    worst = max(each.band_figures["rms_phase_error_deg"] for each in singles)
    limit = (worst + singles[1].band_figures["rms_phase_error_deg"]) / 2
    values = {"temperature_c": [-55, 150], "spec.rms_phase_error_deg.max": limit}
    result = built(values)
    assert result.figures == pytest.approx(singles[1].figures, abs=1e-9)
    assert result.band_figures["rms_phase_error_deg"] == pytest.approx(worst)
    assert not result.spec[0]["holds"]
    made = tolerance(load_design(BOARD, values), size=4, trials=2, workers=1)
    assert (made["yield"], made.figures["rms_phase_error_deg"]["max"]) == pytest.approx((0, worst))
    assert made.trial_network().nports == 8
    assert "acts only on printed lines" in build({"temperature_c": 85}).warnings[0]


def test_the_worst_corner_is_the_worst_of_the_boards_built_one_by_one(cli):
    spec = {"rms_phase_error_deg": {"max": 3}, "return_loss_db": {"min": 15}}
    values = {
        "stackup.permittivity.tolerance": 0.05,
        "stackup.etch_um.sigma": 4,
        "temperature_c": [25, 125],
        "spec": spec,
    }
    result = tolerance(load_design(BOARD, values), size=4, trials=20, corners=True, workers=1)
    assert len(result.corners) == 8
    for corner in result.corners:
        alone = {
            "stackup.permittivity.offset": corner["stackup.permittivity"] - 2.2,
            "stackup.etch_um": corner["stackup.etch_um"],
        }
        figures = built(alone | {"temperature_c": corner["temperature_c"]}).band_figures
        assert abs(corner["stackup.etch_um"]) == 12
        assert {name: corner[name] for name in figures} == pytest.approx(figures, abs=1e-4)
        assert corner["holds"] == (
            figures["rms_phase_error_deg"] <= 3 and figures["return_loss_db"] >= 15
        )
    worst = result.corners[0]
    assert worst["value"] == max(corner["rms_phase_error_deg"] for corner in result.corners)
    assert f"where rms_phase_error_deg is {worst['value']:.2f}: it breaks" in result.summary
    assert len(result.tables["corners"]) == 8
    code, _, complaint = cli("tolerance", "--corners")
    assert (code, "whole board shares" in complaint) == (2, True)
