"""What a design gets wrong, or what the model flatters, is told in the run."""

from pathlib import Path

import numpy as np
import pytest
import skrf

from butlerkit import InputError, build, compare, load_design, load_result, parts, tolerance, trade

FILES = Path(__file__).parents[1] / "faults/designs"
QUICK = {"workers": 1, "points": 3}
BOARD = {"center_ghz": 28, "stackup": {"laminate": "RO3003", "height_mm": 0.127}}


def told(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)


def octave(shifter):
    return load_design(FILES / "octave.toml", {"phase_shifter": {"file": shifter}})


def two_port(lag_deg):
    s = np.exp(-1j * np.radians(lag_deg))[:, None, None] * (1 - np.eye(2))
    return skrf.Network(frequency=skrf.Frequency(1, 5, len(s), "GHz"), s=s, name="part")


def test_a_file_that_is_a_line_stands_for_lines_of_other_lengths():
    result = build(octave(FILES / "line45.s2p"), size=4, points=5)
    # 45° is 15° off at the octave's edges, and half of that is the beam's mean.
    assert result.band_figures["peak_phase_error_deg"] == pytest.approx(7.5, abs=0.01)
    assert not result.spec[1]["holds"]
    assert told(result, "phase_shifter.file", "is a line")


@pytest.mark.parametrize("length_deg", [20, 200, 405, 790])
def test_a_line_of_any_length_gives_what_modelled_lines_give(length_deg):
    design = octave(two_port(length_deg * np.linspace(1, 5, 201) / 3))
    lines = design.with_values({"phase_shifter": {"model": "tem"}})
    from_file, modelled = (build(each, size=8, points=5).network.s for each in (design, lines))
    np.testing.assert_allclose(from_file, modelled, atol=1e-9)


@pytest.mark.parametrize("delay_deg", [0, 150])
def test_a_chip_keeps_its_group_delay_and_is_warned_of(delay_deg):
    chip = two_port(45 + delay_deg * (np.linspace(1, 5, 81) / 3 - 1))
    result = build(octave(chip), size=4, points=5)
    assert result.band_figures["peak_phase_error_deg"] < 0.01
    assert told(result, "phase_shifter.file", "is not a line", "flatters")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"hybrid.file": FILES / "own_hybrid.s4p"}, ["hybrid.file", "stackup.etch_um"]),
        ({"parts.X1.file": FILES / "own_crossover.s4p"}, ["parts.X1.file", "stackup.height_mm"]),
        (
            {"hybrid.file": FILES / "own_hybrid.s4p", "temperature_c": [0, 80]} | BOARD,
            ["hybrid.file", "temperature_c"],
        ),
    ],
)
def test_a_file_that_stays_frozen_while_the_board_varies_is_named(values, words):
    design = load_design(FILES / "production.toml")
    assert not told(tolerance(design, size=4, trials=2, **QUICK), "do not follow")
    result = tolerance(design.with_values(values), size=4, trials=2, **QUICK)
    assert told(result, "do not follow", *words)


def test_a_frozen_file_is_named_in_a_sweep_of_the_board():
    design = BOARD | {"hybrid": {"file": FILES / "own_hybrid.s4p"}}
    assert not told(build(design, size=4, points=3), "do not follow")
    result = build(design, size=4, points=3, sweep={"stackup.etch_um": [0, 10]})
    assert told(result, "do not follow", "hybrid.file", "stackup.etch_um")


@pytest.mark.parametrize(
    ("design", "name", "error_deg"),
    [
        (FILES / "schiffman_one_line.toml", "P2", 63.64),
        ({"parts": {"H3": {"model": "tem"}}}, "H3", 45),
        ({"parts": {"P1": {"routing_deg": 40}}}, "P1", 40 / 8**0.5),
        ({"crossover": {}, "parts": {"X2": {"delay_deg": 30}}}, "X2", 15),
    ],
)
def test_a_part_that_does_not_fit_its_place_is_named_in_the_netlist_too(
    design, name, error_deg, tmp_path
):
    built = build(design, size=4, points=3, out=tmp_path)
    for result in (built, build(built.netlist_file, points=3)):
        assert result.figures["rms_phase_error_deg"] == pytest.approx(error_deg, abs=0.01)
        assert told(result, f"parts.{name} lags")


def test_a_column_that_changes_alike_is_not_named():
    result = build({"parts": {"H3": {"model": "tem"}, "H4": {"model": "tem"}}}, size=4, points=3)
    assert not told(result, "lags")


def test_a_rewired_netlist_is_told_of_its_old_steps_and_the_advice_works(tmp_path):
    design = load_design(build("ideal", size=4, points=3, out=tmp_path).netlist_file)
    mirrored = design.with_values({"netlist.antenna_ports": design.netlist.antenna_ports[::-1]})
    assert told(build(mirrored, points=3), "remove netlist.steps_deg")
    result = build(mirrored.with_values({"netlist.steps_deg": None}), points=3)
    assert result.figures["rms_phase_error_deg"] < 1e-6
    assert result.warnings == []


def test_a_kind_that_contradicts_the_sections_file_is_refused():
    with pytest.raises(InputError, match=r'parts\.H1\.kind is "180", but hybrid\.file holds'):
        build(FILES / "kind_ignored.toml", size=4)


@pytest.mark.parametrize(
    ("design", "size", "key"),
    [
        (
            octave(FILES / "line45.s2p").with_values({"phase_shifter.routing_deg": 90}),
            4,
            "phase_shifter.routing_deg",
        ),
        ({"phase_shifter": {"trim_deg": {4: [1, 0, 0, 0]}}}, 8, "phase_shifter.trim_deg"),
        ({"crossover": {"loss_db": 1}}, 2, "crossover.loss_db"),
        ({"coupler": {"loss_db": 1}}, 4, "coupler.loss_db"),
        ({"reference_ohm": "native"}, 4, "reference_ohm"),
        (load_design("ideal", {"link.adc_bits": 3}), 4, "link.adc_bits"),
        ({"hybrid": {"loss_db": {"nominal": 1, "tolerance": 0.1, "max": 2}}}, 4, "loss_db.max"),
    ],
)
def test_a_key_with_nothing_to_act_on_is_named(design, size, key):
    assert told(build(design, size=size, points=3), f"{key} has no effect")


def test_a_key_that_acts_at_one_size_of_a_study_is_not_named(small):
    design = load_design({"crossover": {"loss_db": 1}}, small)
    run = {"snr_db": 20, "trials": 2, "workers": 1}
    assert told(trade(design, sizes=[1, 2], **run), "crossover.loss_db has no effect")
    assert not told(trade(design, sizes=[2, 4], **run), "no effect")


def test_a_sweep_that_gives_equal_rows_says_so():
    design, losses = FILES / "own_losses.toml", {"hybrid.loss_db": [0, 3]}
    assert told(build(design, points=3, sweep=losses), "hybrid.loss_db has no effect", "its own")
    sweep = {"phase_shifter.loss_db": [0, 1], "link.adc_bits": [2, 8]}
    result = tolerance(design, trials=2, sweep=sweep, **QUICK)
    assert told(result, "link.adc_bits has no effect")
    assert not told(result, "phase_shifter.loss_db")
    result = trade(design, snr_db=20, trials=2, workers=1, sweep={"spec.vswr.max": [1.2, 2]})
    assert told(result, "spec.vswr.max has no effect")


@pytest.mark.parametrize(
    "design",
    [
        FILES / "open_serial.toml",
        {
            "hybrid": {"failure_rate": 0.3, "failure_mode": "open"},
            "crossover": {"isolation_db": 20},
        },
        {"phase_shifter": {"return_loss_db": 15, "phase_error_deg": {"sigma": 3}}},
    ],
)
def test_a_netlist_file_gives_the_same_trials_and_the_same_link(design, small, tmp_path):
    design = load_design(design, small)
    both = (design, build(design, size=4, points=3, out=tmp_path).netlist_file)
    made = [tolerance(each, size=4, trials=30, **QUICK) for each in both]
    first, second = (each.tables["trials"][list(each.figures)] for each in made)
    np.testing.assert_allclose(first, second, atol=1e-6)
    assert not told(made[1], "serial")
    links = [trade(each, sizes=4, snr_db=15, trials=3, workers=1).rows[1] for each in both]
    assert links[0]["ber"] == pytest.approx(links[1]["ber"], abs=1e-9)


@pytest.mark.parametrize("values", [{}, {"parts.P1.lag_deg": 90}, {"hybrid.return_loss_db": 20}])
def test_shifters_that_only_turn_beams_cannot_trim(values):
    design = load_design(FILES / "trim_beam_side.toml", values)
    with pytest.raises(InputError, match="These shifters cannot trim any error"):
        tolerance(design, trim="phase", trials=10, **QUICK)


def test_a_native_comparison_takes_the_boards_own_reference(tmp_path):
    exported = build(FILES / "board75.toml", size=4, points=21, out=tmp_path).touchstone
    result = compare(load_design(FILES / "board75.toml", {"reference_ohm": "native"}), exported)
    assert result.findings == []
    assert abs(result.shared["loss_db"]) < 1e-3
    assert result.residual_db["before"] < -80
    assert not told(result, "no effect")


def test_the_units_of_a_lot_go_by_name(tmp_path):
    design = {"center_ghz": 28, "hybrid": {"file": FILES / "states.mdf", "file_per": "matrix"}}
    design["spec"] = {"excess_loss_db": {"max": 1}}
    tolerance(design, size=4, trials=12, corners=True, out=tmp_path, **QUICK)
    result = load_result(tmp_path)
    assert result.corners[0]["hybrid.file"] == "states.mdf (T=85)"
    assert "hybrid.file = states.mdf (T=85)" in result.summary
    worst = result.tables["trials"].sort_values("excess_loss_db").iloc[-1]
    assert (worst["hybrid.file"], worst["hybrid.file_index"]) == ("states.mdf (T=85)", 2)


@pytest.mark.parametrize(
    ("values", "words", "remedy"),
    [
        ({"phase_shifter.kind": "schiffman"}, "cannot be etched", {"layout.min_gap_mm": 0.05}),
        ({}, "the copper is smooth", {"stackup.foil": "rolled"}),
        ({}, "the copper is smooth", {"stackup.roughness_um": 0}),
        ({"hybrid.kind": "180", "crossover": {}}, "rat-race's inputs", {"hybrid.kind": None}),
        (
            {"stackup.laminate": "370HR", "temperature_c": 85},
            "no permittivity_ppm_per_c, so",
            {"stackup.permittivity_ppm_per_c": 0},
        ),
        ({"antennas.spacing_mm": 3}, "2 and 3 lie outside visible", {"antennas.spacing_mm": 4.1}),
        ({"antennas.spacing_mm": 8}, "2 and 3 have grating lobes", {"antennas.spacing_mm": 6.6}),
    ],
)
def test_a_simplification_is_told_until_its_remedy_is_taken(values, words, remedy):
    design = load_design(BOARD, values)
    assert told(build(design, size=4, points=3), words)
    assert not told(build(design.with_values(remedy), size=4, points=3), words)


def test_the_warning_of_smooth_copper_gives_the_loss_that_a_foil_adds():
    frequency, board = skrf.Frequency(28, 28, 1, "GHz"), BOARD["stackup"] | {"loss_tangent": 0}
    smooth, rough = (
        parts.phase_shifter(frequency, center_ghz=28, lag_deg=3600, stackup=stackup).s_db[0, 1, 0]
        for stackup in (board, board | {"foil": "standard"})
    )
    assert told(build(BOARD, size=4, points=3), f"{rough / smooth:.1f} times")


def test_grating_lobes_have_a_figure_of_their_own():
    design = load_design({"center_ghz": 28, "antennas": {"spacing_mm": 8}})
    first = build(design.with_values({"spec.side_lobe_db.max": -10}), points=3)
    assert first.figures["peak_side_lobe_db"] == pytest.approx(0, abs=1e-6)
    assert told(first, "judges only the first side lobes", "0.0 dB")
    highest = build(design.with_values({"spec.peak_side_lobe_db.max": -10}), points=3)
    assert not highest.spec[0]["holds"]


@pytest.mark.parametrize("seed", range(6))
def test_the_peak_side_lobe_is_that_of_a_dense_pattern(seed):
    rng = np.random.default_rng(seed)
    errors = {f"P{n}": {"phase_error_deg": 12 * rng.normal()} for n in range(1, 17)}
    spacing = rng.uniform(0.45, 0.6)
    design = {"center_ghz": 29.9792458, "parts": errors, "antennas": {"spacing_mm": 10 * spacing}}
    result, sines = build(design, points=3), np.linspace(-1, 1, 20_001)
    steering = np.exp(-2j * np.pi * spacing * np.outer(range(8), sines))
    gains_db = 20 * np.log10(abs(result.network.s[1, :8, 8:] @ steering))
    for beam, gain_db in zip(result.beams, gains_db, strict=True):
        padded = np.pad(gain_db, 1, constant_values=-np.inf)
        tops_db = np.sort(gain_db[(gain_db > padded[:-2]) & (gain_db >= padded[2:])])
        others_db = np.delete(tops_db, abs(tops_db - beam["gain_db"]).argmin())
        assert beam["side_lobe_db"] == pytest.approx(others_db[-1] - beam["gain_db"], abs=0.1)
    assert result.figures["peak_side_lobe_db"] == max(beam["side_lobe_db"] for beam in result.beams)


@pytest.mark.parametrize(
    ("name", "ghz", "permittivity", "tangent"),
    [
        ("fr4", 2.45, 4.4, 0.02),
        ("Isola 370HR", 1, 4.04, 0.021),
        ("370hr", 20**0.5, 3.98, 0.023),
        ("370HR", 28, 3.92, 0.025),
        ("Panasonic Megtron-7", 28, 3.4, 0.002),
        ("alumina 99.6%", 28, 9.9, 0.0001),
        ("A6M", 28, 5.8, 0.002),
    ],
)
def test_a_laminate_is_taken_at_the_centre_frequency(name, ghz, permittivity, tangent):
    design = load_design({"center_ghz": 9, "stackup": {"laminate": name, "height_mm": 0.2}})
    stackup = design.with_values({"center_ghz": ghz}).stackup
    assert (stackup.permittivity, stackup.loss_tangent) == pytest.approx((permittivity, tangent))


def test_a_permittivity_left_over_from_another_laminate_is_told():
    def told(permittivity):
        stackup = {"laminate": "RO4350B", "height_mm": 0.5, "permittivity": permittivity}
        return " ".join(build({"center_ghz": 5, "stackup": stackup}, size=2, points=2).warnings)

    assert "is 3, but RO4350B has 3.66" in told(3.0)
    assert "RO4350B has" not in told(3.48)


def test_advice_on_the_band_never_sets_what_the_design_has():
    hybrid = {"model": "tem", "structure": "coupled-line", "coupling_db": 3}
    result = build({"center_ghz": 6, "band_ghz": [4, 8], "hybrid": hybrid}, size=2, points=3)
    assert any("remove hybrid.coupling_db, so that" in text for text in result.warnings)
