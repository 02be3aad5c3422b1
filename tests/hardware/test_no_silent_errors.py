"""Numbers that could mislead are right, or come with a warning."""

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

from butlerkit import InputError, build, inspect, read_touchstone, tolerance, trade
from butlerkit.link.slicer import transform

DATASHEET = {"hybrid": {"loss_db": 0.5, "return_loss_db": 18, "isolation_db": 22}}
QUICK = {"snr_db": 25, "trials": 10, "workers": 1}
LINK = {"antennas": 32, "users": 8}


def told(result, phrase):
    return any(phrase in warning for warning in result.warnings)


def test_the_beam_table_shows_the_steps_found():
    matrix = build("ideal", size=4, points=3).network
    turn = np.exp(1j * np.radians([0, 0, 0, 0, 0, 14, 0, 14]))
    matrix.s = matrix.s * turn[:, None] * turn
    for result in (inspect(matrix, center_ghz=60), build({"matrix": {"file": matrix}})):
        beams = {beam["label"]: beam for beam in result.beams}
        assert beams["1R"]["steps_deg"] == pytest.approx([-31, -59, -31])
        assert beams["2L"]["steps_deg"] == pytest.approx([149, 121, 149])
        assert "-31.0, -59.0, -31.0" in str(result)


@pytest.mark.parametrize(
    ("design", "size", "labels"),
    [
        ({}, 4, {-45: "1R", 135: "2L", -135: "2R", 45: "1L"}),
        ({}, 3, {0: "0", 120: "1L", -120: "1R"}),
        ({"hybrid": {"kind": "180"}}, 4, {0: "0", 90: "1L", -90: "1R", 180: "2L/R"}),
    ],
)
def test_beams_have_their_datasheet_names(design, size, labels):
    beams = build(design, size=size, points=2).beams
    assert {round(beam["steps_deg"][0]): beam["label"] for beam in beams} == labels


def test_a_replaced_phase_is_told(network):
    shifter = network(np.fliplr(np.eye(2)) * np.exp(-1j * np.radians(65)))
    crossover = network(np.fliplr(np.eye(4)) * np.exp(-1j * np.radians(110)))
    result = build({"phase_shifter": {"file": shifter}, "crossover": {"file": crossover}}, size=4)
    assert told(result, "phase of -65.0° at the centre, which was replaced")
    assert told(result, "crossover.file's phase at the centre, -110.0°")


def test_a_transforms_loss_is_not_dropped_silently(tmp_path):
    def result(scale):
        np.save(tmp_path / "t.npy", transform("dft", 4) * scale)
        return trade({"link": LINK | {"transform": tmp_path / "t.npy"}}, **QUICK)

    assert told(result(10 ** (-3 / 20)), "loss of 3.00 dB, which was taken off")
    assert told(result(np.array([1, 1, 1, 0.98])), "from unitary")
    assert not told(result(1), "taken off")


@given(
    size=st.integers(2, 12),
    section=st.sampled_from(["crossover", "coupler", "phase_shifter", "matrix", "front_end"]),
    kind=st.sampled_from(["quadrature", "180"]),
    shifter_db=st.sampled_from([15, np.inf]),
)
def test_no_matrix_changes_when_an_ideal_part_is_added(size, section, kind, shifter_db):
    design = {
        "hybrid": DATASHEET["hybrid"] | {"kind": kind},
        "phase_shifter": {"return_loss_db": shifter_db},
    }
    first, second = (build(d, size=size, points=2) for d in (design, {section: {}} | design))
    np.testing.assert_allclose(second.network.s, first.network.s, atol=1e-12)


def test_an_empty_crossover_keeps_the_return_loss():
    figures = build(DATASHEET | {"crossover": {}}, size=4).figures
    assert figures["return_loss_db"] == pytest.approx(13.3, abs=0.05)


def test_no_study_changes_when_an_ideal_part_is_added(network):
    shifter = {"return_loss_db": 15, "phase_error_deg": {"sigma": 3}}
    design = DATASHEET | {"phase_shifter": shifter, "link": LINK}
    elements = {"antennas": {"file": network(np.zeros((8, 8)))}}
    first, second = (
        tolerance(d, trials=20, workers=1) for d in (design, design | {"crossover": {}})
    )
    assert second.figures["return_loss_db"] == pytest.approx(first.figures["return_loss_db"])
    first, *others = (
        trade(design | more, sizes=8, **QUICK).tables["rows"]["ber"]
        for more in ({}, {"crossover": {}}, elements)
    )
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-4)


def test_a_verdict_that_rests_on_unknown_phases_says_so():
    def spec(least_db):
        return DATASHEET | {"spec": {"return_loss_db": {"min": least_db}}}

    assert told(build(spec(15), size=4), "The verdict on [spec] rests on the phases")
    assert not told(build(spec(8), size=4), "The verdict")
    assert told(build(DATASHEET, size=4), "Some figures rest on the phases")
    assert build({"hybrid": {"loss_db": 0.5}}, size=4).warnings == []
    quick = {"size": 4, "trials": 20, "workers": 1}
    assert told(tolerance(spec(15), **quick), "The yield rests on the phases")
    assert not told(tolerance(spec(8), **quick), "rests on")
    drawn = {"hybrid": DATASHEET["hybrid"] | {"reflection_phase_deg": {"tolerance": 180}}}
    assert not told(tolerance(spec(15) | drawn, **quick), "rests on")


@given(points=st.integers(2, 60), below=st.floats(0.01, 9), above=st.floats(0.01, 9))
def test_the_exported_grid_is_even_and_as_long_as_asked(points, below, above):
    design = {"band_ghz": [60 - below, 60 + above], "phase_shifter": {"model": "tem"}}
    result = build(design, size=4, points=points)
    f, s = result.network.f, result.network.s
    assert len(f) == points == result.options["points"] == len(result.tables["frequency"])
    assert 60e9 in f
    np.testing.assert_allclose(np.diff(f), f[1] - f[0], rtol=1e-9)
    np.testing.assert_allclose(np.angle(s[:, 4, 0], deg=True), -45 * f / 60e9, atol=1e-6)
    assert result.band_figures["peak_phase_error_deg"] == pytest.approx(
        22.5 * max(below, above) / 60
    )


def test_an_exported_trial_has_an_even_grid():
    network = tolerance({"band_ghz": [59, 62]}, size=2, trials=1, points=5).trial_network()
    np.testing.assert_allclose(network.f, np.linspace(59e9, 62e9, 5))


def test_a_hadamard_network_is_not_blamed_for_not_being_a_dft():
    design = {"matrix": {"topology": "hadamard"}, "link": LINK}
    result = trade(design, sizes=8, **QUICK)
    assert "a lossless slicer with the DFT transform of that size" in result.summary
    assert told(result, 'set link.transform = "hadamard"')
    alike = trade(design | {"link": LINK | {"transform": "hadamard"}}, sizes=8, **QUICK)
    assert alike.best[0]["loss_against_ideal"] == pytest.approx(0)
    assert "within the statistical error of the ideal slicer" in alike.summary
    assert alike.warnings == []


def test_a_delaying_crossover_is_not_called_flat():
    assert "Crossovers are pure delays" in " ".join(
        build({"crossover": {"delay_deg": 9}}).assumptions
    )
    assert "Crossovers are the same at" in " ".join(build({"crossover": {}}).assumptions)


@pytest.mark.parametrize("reference", [70.7, "native"])
def test_a_matrix_of_another_impedance_works_from_end_to_end(root, tmp_path, reference):
    design = {"center_ghz": 28, "hybrid": {"file": root / "tests/faults/hybrid_70_ohm.s4p"}}
    assert build(design, size=4).figures["return_loss_db"] == pytest.approx(10.5, abs=0.05)
    result = build(design | {"reference_ohm": reference}, size=4, out=tmp_path)
    assert result.figures["return_loss_db"] == pytest.approx(34.5, abs=0.05)
    assert result.warnings == []
    np.testing.assert_allclose(result.circuit().s_external, result.network.s, atol=1e-10)
    assert skrf.Network(result.touchstone).z0[0, 0] == pytest.approx(70.7)
    whole = {"center_ghz": 28, "reference_ohm": reference, "matrix": {"file": result.touchstone}}
    assert build(whole).figures == pytest.approx(result.figures)


def test_waveguide_data_can_be_taken_as_written(root):
    line = root / "tests/faults/waveguide_line.s2p"
    design = {"center_ghz": 28, "reference_ohm": "native", "phase_shifter": {"file": line}}
    result = build(design, size=4)
    assert result.figures["excess_loss_db"] == pytest.approx(-20 * np.log10(0.98))
    assert told(result, "normalised to those references")
    with pytest.raises(InputError, match="Give reference_ohm as a number"):
        build(design | {"stackup": {"permittivity": 3, "height_mm": 0.127}})


def test_microstrip_is_sized_for_the_systems_impedance():
    design = {"center_ghz": 1, "stackup": {"permittivity": 4.4, "height_mm": 1.6}}
    result = build(design | {"reference_ohm": 75}, size=2)
    assert [row["impedance_ohm"] for row in result.dimensions] == pytest.approx([75 / 2**0.5, 75])
    # Wheeler's synthesis gives 1.42 mm for 75 ohm on this board.
    assert result.dimensions[1]["width_mm"] == pytest.approx(1.42, rel=0.03)
    assert result.figures["return_loss_db"] > 40


@given(st.lists(st.floats(10, 150), min_size=4, max_size=4), st.sampled_from([50, 75]))
def test_no_matrix_depends_on_the_reference_that_its_part_was_saved_in(root, saved_ohm, system):
    part = read_touchstone(root / "measurements/hybrid.s4p")
    other = part.copy()
    other.renormalize(saved_ohm)
    first, second = (
        build({"center_ghz": 28, "reference_ohm": system, "hybrid": {"file": p}}, size=4, points=3)
        for p in (part, other)
    )
    np.testing.assert_allclose(second.network.s, first.network.s, atol=1e-6)
