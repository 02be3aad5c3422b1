"""From a measurement to the part that is wrong."""

import runpy
import tomllib

import numpy as np
import pytest
import skrf

import butlerkit
from butlerkit import InputError, build, compare, load_design, parts
from butlerkit._networks import as_network

STACKUP = {"permittivity": 3, "height_mm": 0.127, "loss_tangent": 0.001}
BOARD = load_design({"center_ghz": 28, "band_ghz": [27, 29], "stackup": STACKUP, "crossover": {}})
F = skrf.Frequency(27, 29, 21, "GHz")


@pytest.fixture
def unit(hardware):
    """Simulate a board with these values, behind connectors and with noise."""

    def make(values=None, design=BOARD, size=4):
        made = hardware(design.with_values(values or {}), [*F.f / 1e9]).beamformer(size)
        s = (
            made.over_grid(made.solve())[0]
            * 0.95
            * np.exp(-2j * np.pi * F.f * 80e-12)[:, None, None]
        )
        noise = np.random.default_rng(0).normal(0, 1e-3, (2, *s.shape))
        return as_network(F.f, s + noise[0] + 1j * noise[1], "unit")

    return make


def only(result):
    (finding,) = result.findings
    return finding


def test_the_textbook_boards_long_line(root, cli, tmp_path):
    folder = root / "tests/board"
    result = compare(folder / "board.toml", folder / "as-built.s8p", out=tmp_path)
    finding = only(result)
    assert (finding["parts"], finding["key"]) == (["C1_0"], "phase_error_deg")
    assert finding["value_ci"][0] < 14 < finding["value_ci"][1] < 15.5
    assert result.shared == pytest.approx({"loss_db": 0.26, "delay_ps": 45}, abs=0.1)
    assert result.residual_db["after"] == pytest.approx(-58, abs=1)  # both directions, averaged
    assert butlerkit.load_result(tmp_path / "compare.json").summary == result.summary
    assert not compare(tmp_path / "fitted.toml", folder / "as-built.s8p").findings
    code, printed, _ = cli("compare", folder / "board.toml", folder / "as-designed.s8p")
    assert (code, "No part is wrong" in printed) == (0, True)


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("P1", "phase_error_deg", -9),
        ("P3", "phase_error_deg", 170),
        ("D3", "phase_error_deg", 70),
        ("P2", "loss_db", 1.5),
        ("D4", "loss_db", 9),
        ("H3", "amplitude_imbalance_db", 1.2),
        ("H1", "amplitude_imbalance_db", -2),
        ("H2", "phase_error_deg", 12),
        ("X1", "phase_error_deg", -15),
    ],
)
def test_each_kind_of_error_is_found_and_written_back(unit, name, key, value):
    measured = unit({f"parts.{name}.{key}": value})
    result = compare(BOARD, measured)
    finding = only(result)
    assert (name in finding["parts"], finding["key"], result.explained) == (True, key, True)
    assert finding["value"] == pytest.approx(value, rel=0.03)
    again = compare(tomllib.loads(result.design_file), measured)
    assert again.residual_db["before"] < -40


def test_lines_in_series_are_named_together_with_a_length(unit):
    result = compare(BOARD, unit({"parts.D1.phase_error_deg": 14}))
    (line,) = [row for row in build(BOARD, size=4, points=2).dimensions if "D1" in row["parts"]]
    assert only(result)["parts"] == ["P1", "D1"]
    assert only(result)["length_mm"] == pytest.approx(line["length_mm"] * 14 / 270, rel=0.02)
    assert "too long; shorten it by 0.27 mm. The data cannot tell it from D1." in result.summary


@pytest.mark.parametrize("name", ["P2", "H4"])
def test_a_failed_part(unit, name):
    result = compare(
        BOARD, unit({f"parts.{name}.loss_db": 80, "parts.P4.phase_error_deg": 20 * (name == "P2")})
    )
    assert (result.findings[0]["key"], name in result.findings[0]["parts"]) == ("failed", True)
    assert [round(f["value"]) for f in result.findings[1:]] == [20] * (name == "P2")


@pytest.mark.parametrize(
    ("values", "key", "value"),
    [
        ({"stackup.permittivity.offset": 0.12}, "stackup.permittivity", 3.12),
        ({"stackup.etch_um": 25}, "stackup.etch_um", 25),
        ({"hybrid.amplitude_imbalance_db": 0.8}, "amplitude_imbalance_db", 0.8),
    ],
)
def test_what_the_whole_board_shares(unit, values, key, value):
    finding = only(compare(BOARD, unit(values)))
    assert (finding["key"], finding["scope"] in ("board", "kind")) == (key, True)
    assert finding["value"] == pytest.approx(value, rel=0.005 if "permit" in key else 0.05)


def test_fit_narrows_the_search_and_never_hides_the_rest(unit):
    measured = unit({"parts.P1.loss_db": 3})
    for fit in ("loss_db", "phase_shifter.loss_db", "P1"):
        assert "P1" in only(compare(BOARD, measured, fit=[fit]))["parts"]
    narrow = compare(BOARD, measured, fit=["phase_error_deg", "permittivity"])
    assert (narrow.findings, narrow.explained) == ([], False)
    with pytest.raises(InputError, match="Did you mean loss_db"):
        compare(BOARD, measured, fit=["los_db"])


@pytest.mark.long
def test_many_errors_are_not_passed_off_as_a_few(unit, tmp_path):
    rng = np.random.default_rng(1)
    values = {f"parts.P{n + 1}.phase_error_deg": rng.normal(0, 12) for n in range(16)}
    measured = unit(values, size=8)
    # With the reflections, the largest errors can be told apart, and the others' mean is found.
    result = compare(BOARD, measured)
    mean = sum(row["value"] for row in result.findings if row["scope"] == "kind")
    for row in (row for row in result.findings if row["scope"] != "kind"):
        true = values[f"parts.{row['parts'][0]}.phase_error_deg"]
        assert row["value"] + mean == pytest.approx(true, abs=2)
    measured.s[:, :8, :8] = measured.s[:, 8:, 8:] = complex(np.nan, np.nan)
    measured.write_touchstone(tmp_path / "paths.s16p")
    result = compare(BOARD, tmp_path / "paths.s16p")
    assert not result.explained
    for row in result.findings:
        assert (
            row["value_ci"][0]
            < values[f"parts.{row['parts'][0]}.phase_error_deg"]
            < row["value_ci"][1]
        )
    assert "no small set of errors explains" in result.summary.lower()


def test_the_envelope_holds_the_designs_own_units_and_no_faulty_one(unit, hardware):
    design = load_design(
        {
            "center_ghz": 28,
            "band_ghz": [27, 29],
            "hybrid": {"model": "tem", "amplitude_imbalance_db": {"sigma": 0.2}},
            "phase_shifter": {"phase_error_deg": {"sigma": 3}},
        }
    )
    made = butlerkit.tolerance(design, size=4, trials=25, seed=5, workers=1)
    results = [compare(design, made.trial_network(trial)) for trial in range(25)]
    assert sum(r.within_tolerances and r.explained and not r.findings for r in results) >= 24
    faulty = compare(design, unit({"parts.P1.phase_error_deg": 20}, design))
    assert (faulty.within_tolerances, only(faulty)["parts"]) == (False, ["P1"])
    assert faulty.plot().collections
    assert compare(BOARD, unit()).within_tolerances is None


def test_sweeps_transmissions_and_single_beams(unit, tmp_path):
    measured = unit({"parts.P1.phase_error_deg": 20})
    for beam, antenna in np.ndindex(4, 4):
        pair = measured.subnetwork([beam, 4 + antenna])
        for folder in ["all", "one"][: 1 + (beam == 1)]:
            (tmp_path / folder).mkdir(exist_ok=True)
            pair.write_touchstone(tmp_path / folder / f"P{beam + 1}P{antenna + 5}.s2p")
    assert only(compare(BOARD, tmp_path / "all"))["parts"] == ["P1", "D1"]
    for source in (tmp_path / "one", measured.subnetwork([1, 4, 5, 6, 7])):
        result = compare(BOARD, source)
        assert only(result)["parts"][:2] == ["P1", "D1"]
        assert only(result)["value"] == pytest.approx(20, abs=1)
        assert len(result.plot("phase").figure.axes) == 1
    assert result.beam_ports == [None, 1, None, None]
    # One beam's paths alone show only the difference between the two lines behind its hybrid.
    source.s[:, 0, 0] = source.s[:, 1:, 1:] = complex(np.nan, np.nan)
    source.write_touchstone(tmp_path / "paths.s5p")
    result = compare(BOARD, tmp_path / "paths.s5p")
    assert {"P1", "P3"} < set(only(result)["parts"])
    assert "To tell which, measure the reflections and the isolation too." in result.summary


@pytest.mark.parametrize("imbalance_db", [1.01, 1.1])
def test_rounding_does_not_choose_between_faults_that_fit_exactly(imbalance_db):
    design = {"center_ghz": 28, "band_ghz": [27, 29], "hybrid": {"model": "tem"}}
    hybrid = parts.hybrid(F, center_ghz=28, model="tem", amplitude_imbalance_db=imbalance_db)
    assert only(compare(design, hybrid.subnetwork([0, 2, 3, 1])))["key"] == "amplitude_imbalance_db"


def test_one_part():
    design = {
        "center_ghz": 28,
        "band_ghz": [27, 29],
        "hybrid": {"model": "tem"},
        "phase_shifter": {"model": "tem"},
    }
    hybrid = parts.hybrid(F, center_ghz=28, model="tem", amplitude_imbalance_db=1.0)
    result = compare(design, hybrid.subnetwork([0, 2, 3, 1]))
    assert (result.part, only(result)["key"], round(only(result)["value"], 1)) == (
        "H1",
        "amplitude_imbalance_db",
        1.0,
    )
    line = parts.phase_shifter(F, center_ghz=28, model="tem", lag_deg=53)
    for name, error_deg in ((None, 8), ("P2", 53)):
        assert only(compare(design, line, part=name))["value"] == pytest.approx(error_deg, abs=0.2)
    assert not compare(
        design, parts.phase_shifter(F, center_ghz=28, model="tem", lag_deg=45)
    ).findings
    with pytest.raises(InputError, match="Choose part from P1"):
        compare(design, line, part="H1")


def test_another_port_order_is_found_and_said(unit):
    shuffled = unit({"parts.P1.phase_error_deg": 12}).subnetwork([2, 0, 3, 1, 4, 5, 6, 7])
    found, given = compare(BOARD, shuffled), compare(BOARD, shuffled, beam_ports=[2, 4, 1, 3])
    assert found.beam_ports == given.beam_ports == [2, 4, 1, 3]
    assert found.findings == given.findings != []
    assert any("does not fit the design's port order" in warning for warning in found.warnings)
    assert not compare(BOARD, shuffled, beam_ports=[1, 2, 3, 4]).explained


def test_a_long_cable_is_not_blamed_on_a_part(unit):
    measured = unit()
    measured.s[:, 2] *= np.exp(-0.4j)
    measured.s[:, :, 2] *= np.exp(-0.4j)
    assert only(compare(BOARD, measured))["parts"] == ["port 3"]


@pytest.mark.parametrize(
    ("design", "more", "message"),
    [
        ("ideal", {}, "covers 27–29 GHz"),
        (BOARD, {"size": 8}, "has 8 ports, but"),
        (BOARD, {"antenna_ports": [1, 2, 3, 9]}, "needs 4 different ports"),
        (BOARD, {"part": "H1"}, "no hybrid, crossover or two-port"),
    ],
)
def test_what_does_not_belong_together_is_refused(unit, design, more, message):
    with pytest.raises(InputError, match=message):
        compare(design, unit(), **more)


@pytest.mark.long
def test_seeded_8x8_boards_with_spread_and_noise(root):
    trial = runpy.run_path(str(root / "benchmarks/compare.py"))["trial"]
    assert all(trial(seed, is_faulty)[0] for seed in range(2) for is_faulty in (True, False))


@pytest.mark.parametrize("source", ["parts", "netlist", "file"])
def test_the_fitted_design_rebuilds_the_fitted_model(unit, hardware, source, tmp_path):
    measured, design = unit(), BOARD
    if source == "netlist":
        design = load_design(tomllib.loads(build(BOARD, size=4, points=2).netlist["design_file"]))
    elif source == "file":
        whole = {"file": tmp_path / "sound.s8p"}
        unit().write_touchstone(whole["file"])
        design = load_design({"center_ghz": 28, "band_ghz": [27, 29], "matrix": whole})
        measured.s *= 0.9
    for port, factor in ((2, np.exp(-0.4j)), (0, 0.8), (5, 0.85)):
        measured.s[:, port] *= factor
        measured.s[:, :, port] *= factor
    result = compare(design, measured)
    assert {"port 1", "port 3"} < {row["parts"][0] for row in result.findings}
    fitted = load_design(tomllib.loads(result.design_file))
    made = hardware(fitted, [*F.f / 1e9]).beamformer(4)
    paths = made.paths(made.over_grid(made.solve())[0])
    np.testing.assert_allclose(
        paths, result._arrays["fitted"] * 10 ** (-result.shared["loss_db"] / 20), atol=2e-3
    )
    np.testing.assert_allclose(abs(paths), abs(measured.s[:, :4, 4:]), atol=6e-3)
    again = compare(fitted, measured)
    assert (again.findings, again.shared["loss_db"]) == ([], pytest.approx(0, abs=0.01))
    built = build(fitted, size=4, points=2)
    assert built.figures["excess_loss_db"] > 1
    assert source == "file" or built.plot("schematic").patches
    small = fitted.with_values({"link.antennas": 32, "link.users": 8})
    causes = butlerkit.trade(small, sizes=4, snr_db=25, trials=2, workers=1).causes
    assert "port loss" in [row["cause"] for row in causes]


def test_the_fitted_design_holds_one_parts_loss_and_says_what_it_cannot_hold(unit):
    design = {"center_ghz": 28, "band_ghz": [27, 29], "hybrid": {"model": "tem"}}
    lossy = compare(design, parts.hybrid(F, center_ghz=28, model="tem", loss_db=0.7))
    assert tomllib.loads(lossy.design_file)["parts"]["H1"]["loss_db"] == pytest.approx(0.7)
    better = only(compare(BOARD.with_values({"hybrid.loss_db": 1}), unit()))
    assert (better["kind"], better["value"]) == ("hybrid", pytest.approx(-1, abs=0.15))
    amplified = unit()
    amplified.s *= 1.2 / 0.95
    result = compare(BOARD, amplified)
    assert result.shared["loss_db"] == pytest.approx(-20 * np.log10(1.2), abs=0.02)
    assert any("dB more than the measurement" in text for text in result.warnings)
    with pytest.raises(InputError, match="lists 2 values for size 4, which has 8 ports"):
        build({"matrix": {"port_loss_db": {4: [1, 1]}}}, size=4)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"stackup.permittivity.offset": 0.12}, "% above the design's 3"),
        ({"stackup.etch_um": 25}, "too narrow"),
        ({"parts.H3.amplitude_imbalance_db": 1.2}, "H3 favours its through path"),
    ],
)
def test_a_finding_is_told_and_written_back_with_its_sign(unit, values, words):
    result = compare(BOARD, unit(values))
    assert words in result.summary
    assert compare(tomllib.loads(result.design_file), unit(values)).residual_db["before"] < -50


def test_the_noise_and_a_findings_interval_are_right(unit):
    """Both directions are averaged, so the noise is that of one real part."""
    assert compare(BOARD, unit()).noise_db == pytest.approx(-60, abs=1)
    # Only differences show, so P1 is as unsure as the mean of the other three shifters.
    design = {
        "center_ghz": 28,
        "band_ghz": [27, 29],
        "phase_shifter": {"phase_error_deg": {"sigma": 2}},
    }
    design = load_design(design)
    finding = only(compare(design, unit({"parts.P1.phase_error_deg": 25}, design)))
    assert np.ptp(finding["value_ci"]) / 2 == pytest.approx(1.96 * 2 / 3**0.5, rel=0.1)


def test_a_stripline_board_with_a_thick_core_or_an_unbalanced_coupler():
    design = load_design("stripline-octave")
    thick = design.with_values({"stackup.core_mm.offset": 0.03})
    finding = only(compare(design, build(thick, size=4, points=21).network))
    assert (finding["key"], finding["value"] - finding["nominal"]) == (
        "stackup.core_mm",
        pytest.approx(0.03, rel=0.1),
    )
    # Coupling more loosely leaves more power in the through path.
    loose = build(design.with_values({"hybrid.coupling_db": 3.6}), size=2, points=21).network
    assert "its through path is" in compare(design, loose).summary


def test_a_coarse_sweep_is_held_against_the_model_up_to_the_bands_edges():
    design = {"center_ghz": 28, "band_ghz": [27.5, 28.5], "phase_shifter": {"model": "tem"}}
    coarse = build(design | {"band_ghz": [26, 30]}, size=4, points=5).network
    result = compare(design, coarse)
    worst_deg = build(design, size=4).band_figures["rms_phase_error_deg"]
    assert worst_deg > 0.3
    for figures in (result.figures, result.model_figures, result.fitted_figures):
        assert figures["rms_phase_error_deg"] == pytest.approx(worst_deg, rel=0.05)
