"""A fit must not explain a fault away, by another numbering or at another frequency."""

import json
import re

import numpy as np
import pytest

from butlerkit import InputError, build, inspect, read_touchstone, trade
from butlerkit.measured.assemble.fixtures import remove_fixtures
from butlerkit.measured.assemble.load import load_measurement
from butlerkit.measured.identify.finders import survey
from butlerkit.measured.identify.parts import as_hybrid

GRID_HZ = np.linspace(24e9, 32e9, 41)
DEGREE_PS = 1e12 / 28e9 / 360


def told(result):
    return " ".join(result.warnings)


def dispersive(size, hybrid="tem"):
    """A matrix of delay lines, beams first, whose phase error is 0 only at 28 GHz."""
    parts = {"hybrid": {"model": hybrid}, "phase_shifter": {"model": "tem"}}
    return build({"center_ghz": 28, "band_ghz": [25, 31]} | parts, size=size).network


def test_short_outer_lines_are_not_taken_for_exchanged_sides(faults):
    result = inspect(faults / "outer_lines_short.s8p")
    assert (result.beam_ports, result.antenna_ports) == ([1, 2, 3, 4], [5, 6, 7, 8])
    assert result.center_ghz == 28
    assert result.figures["rms_phase_error_deg"] == pytest.approx(25.0, abs=0.05)
    assert "50° too short at port 5 and 50° too short at port 8" in told(result)
    assert "antenna_ports = [1, 3, 2, 4]" in told(result)


@pytest.mark.parametrize(
    ("name", "error_deg", "phrase"),
    [
        ("outer_lines_short.s8p", 25.0, "too short"),
        ("port_polarity_butler.s8p", 180 * 3**0.5 / 4, "fits (0.0° RMS) if port 6's polarity"),
        ("physics_sign_butler.s8p", 0, "all delays are negative (-120 ps)"),
    ],
)
def test_a_design_gets_the_same_fault_and_warning(faults, name, error_deg, phrase):
    design = {"center_ghz": 28, "matrix": {"file": faults / name}}
    for result in (inspect(faults / name), build(design, points=3)):
        assert result.figures["rms_phase_error_deg"] == pytest.approx(error_deg, abs=0.05)
        assert phrase in told(result)
    link = {"antennas": 16, "users": 2}
    assert phrase in told(trade(design | {"link": link}, trials=2, snr_db=20))


@pytest.mark.parametrize("size", [4, 8, 16])
def test_any_antennas_polarity_is_named(lab, size):
    clean = dispersive(size)
    for port in range(size, 2 * size, size // 4):
        sign = np.where(np.arange(2 * size) == port, -1, 1)
        result = inspect(lab.network(clean.s * np.outer(sign, sign), clean.f))
        assert result.antenna_ports == list(range(size + 1, 2 * size + 1))
        assert f"port {port + 1}'s" in told(result)
        assert "polarity is reversed" in told(result)
        expected_deg = 180 * np.sqrt(size - 1) / size
        assert result.figures["rms_phase_error_deg"] == pytest.approx(expected_deg, abs=0.01)


@pytest.mark.parametrize("hybrid", ["flat", "tem"])
@pytest.mark.parametrize("size", [4, 8])
@pytest.mark.parametrize("places", [[0, -1], [1], [-1]])
def test_wrong_antenna_lines_keep_their_error_and_the_centre(lab, size, hybrid, places):
    clean = dispersive(size, hybrid)
    for error_deg in (-70, -50, -24, -12, 12, 24, 50, 70):
        lags_deg = np.zeros(2 * size)
        lags_deg[size:][places] = error_deg
        result = inspect(lab.network(lab.delayed(clean.s, clean.f, lags_deg * DEGREE_PS), clean.f))
        assert result.antenna_ports == list(range(size + 1, 2 * size + 1)), error_deg
        assert result.center_ghz == pytest.approx(28), error_deg
        expected_deg = lags_deg[size:].std()
        assert result.figures["rms_phase_error_deg"] == pytest.approx(expected_deg, abs=0.01)
        if expected_deg > 10:
            assert f"{abs(error_deg)}° too {'long' if error_deg > 0 else 'short'}" in told(result)


def test_wrong_phase_shifters_do_not_move_the_centre_to_where_they_are_right(lab):
    clean = dispersive(4, "flat")
    grid_hz = np.linspace(16e9, 40e9, 49)
    steps_deg = [beam["step_deg"] for beam in inspect(clean).beams]
    ideal = np.exp(1j * np.deg2rad(np.outer(np.arange(4), steps_deg))) / 2
    # Lines 25 % too long are right at 22.4 GHz.
    errors_deg = np.outer(180 * (1.25 * grid_hz / 28e9 - 1), [0, 0, 0, 0, 1, 0, 0, 1])
    lines = np.exp(-1j * np.deg2rad(errors_deg))
    s = np.block([[0 * ideal, ideal.T], [ideal, 0 * ideal]]) * lines[:, :, None] * lines[:, None]
    result = inspect(lab.network(s, grid_hz))
    assert result.center_ghz == 28
    assert result.figures["rms_phase_error_deg"] == pytest.approx(22.5)
    assert "misses 28 GHz" in told(result)


def test_antennas_numbered_first_are_found_and_told(lab, faults):
    clean = read_touchstone(faults / "ref_butler.s8p")
    result = inspect(lab.network(lab.ports(clean.s, [5, 6, 7, 8, 1, 2, 3, 4]), clean.f))
    assert result.antenna_ports == [1, 2, 3, 4]
    assert "If 5, 6, 7, 8 are the antennas, the matrix is faulty" in told(result)


@pytest.mark.parametrize("name", ["ref_butler.s8p", "ref_hybrid.s4p", "ref_shifter.s2p"])
def test_clean_files_get_no_warning(faults, name):
    result = inspect(faults / name)
    assert (result.center_ghz, result.warnings) == (28, [])


@pytest.mark.parametrize("kind", ["quadrature", "180"])
@pytest.mark.parametrize("size", [2, 4, 8, 16])
def test_exported_ideal_matrices_get_no_warning(kind, size):
    assert inspect(build({"hybrid": {"kind": kind}}, size=size).network).warnings == []


def test_given_ports_are_followed_and_recorded(faults, cli):
    path = faults / "port_polarity_butler.s8p"
    flags = "--antenna-ports", "7,6,5,8", "--beam-ports", "4,3,2,1", "--reference-ohm", "native"
    found = json.loads(cli("inspect", path, *flags, "--json")[1])
    expected = {"antenna_ports": [7, 6, 5, 8], "beam_ports": [4, 3, 2, 1]}
    assert found["roles"] == expected
    assert found["options"].items() >= (expected | {"reference_ohm": "native"}).items()
    assert found["figures"]["rms_phase_error_deg"] < 0.01
    assert found["warnings"] == []
    assert "port 6's polarity" in told(inspect(path, antenna_ports=[5, 6, 7, 8]))


@pytest.mark.parametrize(
    ("name", "ports", "message"),
    [
        ("ref_butler.s8p", {"antenna_ports": [5, 7, 6, 8]}, r"fit antenna_ports = \[5, 6, 7, 8\]"),
        ("ref_butler.s8p", {"antenna_ports": [7, 6, 5, 8]}, r"fit antenna_ports = \[5, 6, 7, 8\]"),
        ("ref_butler.s8p", {"antenna_ports": [5, 6, 7]}, "needs 4 different ports"),
        ("ref_butler.s8p", {"antenna_ports": [5, 6, 7, 9]}, "Choose from 1 to 8"),
        ("ref_butler.s8p", {"antenna_ports": "5678"}, "A port of antenna_ports"),
        ("ref_butler.s8p", {"beam_ports": [1, 2, 5, 6]}, "with the given ports"),
        ("ref_hybrid.s4p", {"beam_ports": [1, 2]}, "with the given ports"),
        ("ref_shifter.s2p", {"antenna_ports": [2]}, "is a 2-port. Leave them out"),
    ],
)
def test_wrong_ports_are_refused(faults, name, ports, message):
    with pytest.raises(InputError, match=message):
        inspect(faults / name, **ports)


def test_unequal_feeds_are_a_hybrid_with_a_phase_error(faults):
    path = faults / "unequal_feeds.s4p"
    result = inspect(path)
    assert (result.kind, result.center_ghz) == ("hybrid-90", 28)
    assert re.search("40° off.* 4 ps on port 3.*extension_delay_ps", told(result))
    design = {"center_ghz": 28, "hybrid": {"file": path}}
    with pytest.raises(InputError, match=r"extension_delay_ps = \[0, 0, 4, 0\]"):
        build(design, size=4)
    design["hybrid"]["extension_delay_ps"] = [0, 0, 4, 0]
    assert build(design, size=4).figures["excess_loss_db"] == pytest.approx(0.39, abs=0.01)


@pytest.mark.parametrize("port", range(4))
@pytest.mark.parametrize("lag_deg", [15, 28, 40, 65, 88, 100, 120, 150])
def test_the_advised_extension_restores_a_hybrid(lab, faults, port, lag_deg):
    clean = load_measurement(faults / "ref_hybrid.s4p")
    delays_ps = np.eye(4)[port] * lag_deg * DEGREE_PS
    m = lab.measurement(
        lab.delayed(clean.s, clean.frequency_hz, delays_ps), None, clean.frequency_hz
    )
    found = survey(m)
    assert found.center_hz == 28e9
    advised = json.loads(re.search(r"extension_delay_ps = (\[.*?\])", " ".join(found.warnings))[1])
    assert advised == pytest.approx(delays_ps, abs=0.06)
    part = as_hybrid(remove_fixtures(m, delay_ps=advised), 28e9)
    assert (part.kind, part.ports, part.data.warnings) == ("quadrature", (1, 4, 2, 3), ())


def test_a_hybrids_reversed_port_is_told(lab, faults):
    clean = read_touchstone(faults / "ref_hybrid.s4p")
    sign = np.array([1, 1, -1, 1])
    assert "polarity" in told(inspect(lab.network(clean.s * np.outer(sign, sign), clean.f)))


@pytest.mark.parametrize("error_deg", [-35, -14, 14, 35])
def test_a_flat_hybrids_centre_does_not_follow_its_phase_error(lab, error_deg):
    lag = np.exp(-1j * np.deg2rad(error_deg + 5 * (GRID_HZ / 1e9 - 28)))
    lines = np.where(np.arange(4) == 3, lag[:, None], 1)
    s = np.kron([[0, 1], [1, 0]], lab.quadrature) * lines[:, :, None] * lines[:, None]
    found = survey(lab.measurement(s, grid_hz=GRID_HZ))
    assert (found.kind, found.center_hz) == ("hybrid-90", 28e9)
    assert found.figures["peak_phase_error_deg"] == pytest.approx(abs(error_deg) / 2)


def test_an_overcoupled_hybrid_is_read_where_its_imbalance_is_largest(lab):
    grid_hz = np.linspace(8e9, 48e9, 81)
    k, length = 10 ** (-2.3 / 20), 0.5 * np.pi * grid_hz / 28e9
    through = 1 / (np.cos(length) + 1j * np.sin(length) / np.sqrt(1 - k**2))
    coupled = 1j * k * np.sin(length) * through / np.sqrt(1 - k**2)
    swap = np.eye(4)
    s = through[:, None, None] * swap[[1, 0, 3, 2]] + coupled[:, None, None] * swap[[2, 3, 0, 1]]
    found = survey(lab.measurement(s, grid_hz=grid_hz))
    assert found.center_hz == 28e9
    assert found.figures["amplitude_imbalance_db"] == pytest.approx(
        10 * np.log10(k**2 / (1 - k**2))
    )


def test_a_crossover_that_leaks_at_its_band_edge_is_no_coupler(lab):
    leak = 0.3 * np.abs(GRID_HZ - 28e9)[:, None, None] / 4e9
    t = np.sqrt(1 - leak**2) * np.eye(2) + 1j * leak * np.eye(2)[::-1]
    found = survey(lab.measurement(np.block([[0 * t, t], [t, 0 * t]]), grid_hz=GRID_HZ))
    assert (found.kind, found.center_hz) == ("crossover", 28e9)


@pytest.mark.parametrize("lag_deg", [20, 40, 70])
def test_a_rat_races_long_output_is_not_hidden_by_exchanging_its_sides(lab, lag_deg):
    delay_ps = lag_deg / 360 / 1.5e9 * 1e12
    s = lab.delayed(lab.two_sided(lab.rat_race), lab.grid_hz, [0, 0, 0, delay_ps])
    found = survey(lab.measurement(s))
    assert (found.kind, found.roles["sum"], found.center_hz) == ("hybrid-180", [1], 1.5e9)
    assert found.figures["peak_phase_error_deg"] == pytest.approx(lag_deg / 2)
    assert f"[0, 0, 0, {delay_ps:.3g}]" in found.warnings[0]
    assert "give ports = [3, 4, 1, 2]" in found.warnings[0]


@pytest.mark.parametrize("error_deg", [0, -40, -20, 20, 40])
def test_a_wrong_line_inside_a_matrix_keeps_its_error_and_the_centre(lab, faults, error_deg):
    part = read_touchstone(faults / "ref_hybrid.s4p")
    parts = np.array([np.kron(np.eye(4), s) for s in lab.ports(part.s, [1, 4, 2, 3])])
    joins = np.zeros_like(parts)
    for a, b, lag_deg in [(2, 8, 45 + error_deg), (3, 12, 0), (6, 9, 0), (7, 13, 45)]:
        joins[:, a, b] = joins[:, b, a] = np.exp(-1j * np.deg2rad(lag_deg) * part.f / 28e9)
    s = np.linalg.solve(np.eye(16) - parts @ joins, parts)
    result = inspect(lab.network(lab.ports(s, [1, 2, 5, 6, 11, 15, 12, 16]), part.f))
    assert (result.center_ghz, result.antenna_ports) == (28, [5, 6, 7, 8])
    # Half of the paths of two beams pass through that line.
    expected_deg = abs(error_deg) / 8**0.5
    assert result.figures["rms_phase_error_deg"] == pytest.approx(expected_deg, abs=0.05)
