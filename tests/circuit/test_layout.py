"""Planar layouts. The reference figures are from an independent scikit-rf model."""

import numpy as np
import pytest
import skrf

import butlerkit
from butlerkit import build, parts
from butlerkit.parts.shifters import Line
from butlerkit.parts.structures import CROSSOVER_SLOPE_DEG

STACKUP = {"permittivity": 3, "height_mm": 0.127, "loss_tangent": 0.001, "roughness_um": 0.4}
# The reference boards' lines meet in points.
BOARD = {"center_ghz": 28, "band_ghz": [27, 29], "stackup": STACKUP | {"junctions": False}}


def lags(result, prefix):
    return [round(row["lag_deg"], 6) for row in result.parts if row["name"][0] == prefix]


@pytest.mark.parametrize(
    ("size", "compensation", "error_deg", "imbalance_db", "loss_db"),
    [
        (4, "phase", 13.2, 0.61, 0.68),
        (4, "line", 3.7, 0.14, 0.71),
        (8, "phase", 28.7, 1.93, 1.71),
        (8, "line", 9.8, 0.54, 1.99),
    ],
)
def test_the_reference_boards(size, compensation, error_deg, imbalance_db, loss_db):
    design = BOARD | {"crossover": {"compensation": compensation}}
    usual = build(design, size=size, points=2)
    assert usual.band_figures["rms_phase_error_deg"] < 1.25 * error_deg
    # The reference's own "line" boards have no line beyond their shifts.
    bare = design | {"phase_shifter": {"routing_deg": 0}}
    found = build(bare, size=size, points=2) if compensation == "line" else usual
    assert found.band_figures["rms_phase_error_deg"] == pytest.approx(error_deg, rel=0.02)
    assert found.figures["amplitude_imbalance_db"] == pytest.approx(imbalance_db, abs=0.015)
    assert found.figures["excess_loss_db"] == pytest.approx(loss_db, abs=0.015)


def test_matching_the_group_delay_widens_the_band():
    result = build(BOARD | {"crossover": {"compensation": "group-delay"}}, size=8, points=2)
    assert result.band_figures["rms_phase_error_deg"] < 7.5
    assert set(lags(result, "D")) == {270, 630}


def test_the_default_is_the_textbooks_board(root):
    result = build(BOARD | {"crossover": {}}, size=8, points=2)
    assert set(lags(result, "P")) == {0, 22.5, 45, 67.5}
    assert lags(result, "D") == [270] * 24
    length = {row["parts"].split()[0]: row["length_mm"] for row in result.dimensions}
    assert length["D1"] > 2 * length["X1"]  # it spans the crossover's two sections
    small = build(BOARD | {"crossover": {}, "phase_shifter": {"routing_deg": 0}}, size=4, points=81)
    textbook = butlerkit.read_network(root / "tests/board/as-designed.s8p")
    at = [np.argmin(abs(n.f - 28e9)) for n in (small.network, textbook)]
    np.testing.assert_allclose(small.network.s[at[0]], textbook.s[at[1]], atol=2e-3)


@pytest.mark.parametrize("size", [3, 4, 6, 8, 12, 16])
@pytest.mark.parametrize("compensation", ["line", "group-delay", "phase"])
def test_every_layout_is_exact_at_the_centre_and_keeps_its_names(hardware, size, compensation):
    plain = hardware({"crossover": {}}).beamformer(size)
    design = {"crossover": {"model": "tem", "compensation": compensation}}
    matrix = hardware(design).beamformer(size)
    assert matrix.figures(matrix.solve())["peak_phase_error_deg"] < 1e-6
    for kind in ("hybrid", "coupler", "shifter", "crossover"):
        ours, theirs = (
            [(i.name, i.serial, i.stage) for i in m.netlist.of(kind)] for m in (matrix, plain)
        )
        assert ours == theirs
    assert not plain.netlist.of(Line)


def test_lines_cancel_a_pure_delay_at_every_frequency():
    result = build({"band_ghz": [50, 70], "crossover": {"delay_deg": 400}}, size=8, points=2)
    assert set(lags(result, "D")) == {400}
    assert result.band_figures["peak_phase_error_deg"] < 1e-6


def test_a_line_has_its_own_loss():
    crossover = {"model": "tem", "loss_db": 0.4}
    assert build({"crossover": crossover}, size=4).figures["amplitude_imbalance_db"] > 0.79
    even = build({"crossover": crossover | {"line_loss_db": 0.4}}, size=4).figures
    assert (even["amplitude_imbalance_db"], even["excess_loss_db"]) == pytest.approx(
        (0, 0.8), abs=1e-9
    )


@pytest.mark.filterwarnings("ignore::butlerkit.InputWarning")
@pytest.mark.parametrize(
    ("model", "line_deg"), [({"model": "tem"}, 270), ({"delay_deg": 500}, 500), ({}, None)]
)
def test_a_files_whole_turns_come_from_its_slope(model, line_deg):
    crossover = parts.crossover(skrf.Frequency(26, 30, 81, "GHz"), center_ghz=28, **model)
    result = build({"center_ghz": 28, "crossover": {"file": crossover}}, size=4, points=3)
    assert lags(result, "D") == [line_deg] * 4 * bool(line_deg)
    by_hand = butlerkit.butler_matrix(
        4, center_ghz=28, crossover=crossover, frequency=result.network.frequency
    )
    np.testing.assert_allclose(by_hand.s, result.network.s, atol=1e-9)


def test_the_crossovers_slope():
    s = parts.crossover(skrf.Frequency(0.99999, 1.00001, 2, "GHz"), center_ghz=1, model="tem").s
    assert np.angle(s[0, 2, 0] / s[1, 2, 0], deg=True) / 2e-5 == pytest.approx(CROSSOVER_SLOPE_DEG)
