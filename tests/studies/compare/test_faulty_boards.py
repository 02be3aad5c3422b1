"""Boards that butlerkit did not make: from other simulators, a field solver and a bench."""

import runpy
import tomllib

import numpy as np
import pytest

from butlerkit import compare, load_design, load_result, read_network

HYBRIDS = ["H1", "H2", "H3", "H4"]


@pytest.fixture(scope="module")
def boards(faults):
    return faults / "boards"


@pytest.mark.parametrize(
    ("design", "file", "key", "parts", "value", "words"),
    [
        ("fr4", "permittivity_low.s8p", "stackup.permittivity", [], 4.0, "9.1 % below"),
        (
            "fr4",
            "short_series_arms.s8p",
            "series_length_percent",
            [*HYBRIDS, "X1", "X2"],
            -8,
            "by 8.7 %",
        ),
        (
            "fr4",
            "feed_coupling.s8p",
            "feed_coupling_db",
            ["port 6", "port 7"],
            22,
            "move them apart",
        ),
        (
            "fr4",
            "unequal_cables.s8p",
            "cable_difference_deg",
            None,
            None,
            "cables or feeds are unequal",
        ),
        ("fr4", "launches.s8p", "launch_return_loss_db", None, 17, "launches at ports 1, 2"),
        ("fr4", "cracked_feed.s8p", "series_pf", ["port 7"], 1.0, "From port 7 it shows"),
        ("fr4", "solder_void.s8p", "series_nh", ["P2"], 2.5, "bad joint"),
        ("board", "shifted_hybrid.s4p", "stackup.permittivity", [], 3.8, "best at 2.62"),
        ("board", "short_arms.s8p", "arm_length_percent", HYBRIDS, -4, "too short"),
        ("planar", "lossy_board.s8p", "stackup.loss_tangent", [], None, "loss tangent is 0.030"),
        ("board", "swapped_sweeps", "exchanged_sweeps", None, None, "P2P6.s2p and P2P7.s2p are"),
    ],
)
def test_a_faulty_board_gets_its_true_cause_and_no_other(
    boards, design, file, key, parts, value, words
):
    result = compare(boards / f"{design}.toml", boards / file)
    (finding,) = result.findings
    assert (finding["key"], finding["alternatives"], result.explained) == (key, [], True)
    assert parts is None or sorted(finding["parts"]) == parts
    assert value is None or finding["value_ci"][0] < value < finding["value_ci"][1]
    assert words in result.summary
    assert "No part is wrong" not in result.summary


def test_the_sound_board_gets_none(boards):
    result = compare(boards / "fr4.toml", boards / "sound.s8p")
    assert (result.findings, result.summary[:16]) == ([], "No part is wrong")


def test_a_single_hybrid_is_judged_and_told_to_be_out_of_balance(boards):
    result = compare(boards / "board.toml", boards / "imbalanced_hybrid.s4p")
    (imbalance,) = (row for row in result.findings if row["key"] == "amplitude_imbalance_db")
    assert imbalance["value_ci"][0] < 0.48 < imbalance["value_ci"][1]
    assert result.summary.startswith("imbalanced_hybrid.s4p fails the spec: return_loss_db")
    assert "its through path is 0.48 dB the stronger" in result.summary


def test_the_measured_hybrid_is_off_centre_and_out_of_balance(reference_data):
    stackup = {"permittivity": 4.4, "height_mm": 1.5748, "loss_tangent": 0.02, "thickness_um": 38}
    folder = reference_data / "touchstone/parts/hybrid-four-pairs"
    result = compare({"center_ghz": 2.45, "stackup": stackup}, folder)
    assert {row["key"]: row["value"] for row in result.symptoms} == {
        "center_ghz": pytest.approx(2.408, abs=0.02),
        "amplitude_imbalance_db": pytest.approx(0.73, abs=0.05),
    }
    assert "off centre" in result.summary
    assert "out of balance" in result.summary
    assert (result.findings, result.explained) == ([], False)


@pytest.mark.parametrize(
    ("name", "found"),
    [
        ("sound", None),
        ("long-line", ("P1", "phase_error_deg", 3 / 67.0 * 360)),
        ("short-arms", ("H1", "series_length_percent", -150 / 18.882)),
    ],
)
def test_boards_from_the_field_solver(root, name, found):
    folder = root / "tests/diagnosis/openems"
    result = compare(folder / "board-drawn.toml", folder / f"{name}.s8p")
    assert (
        [(row["parts"][0], row["key"]) for row in result.findings] == [found[:2]]
        if found
        else not result.findings
    )
    for row in result.findings:
        assert row["value_ci"][0] < found[2] < row["value_ci"][1]


def test_a_design_without_the_boards_connecting_lines_still_finds_a_line(root):
    folder = root / "tests/diagnosis/openems"
    stackup = {"permittivity": 4.4, "height_mm": 1.6, "loss_tangent": 0.02, "thickness_um": 35}
    design = {"center_ghz": 2.45, "stackup": stackup, "crossover": {}}
    result = compare(design, folder / "long-line.s8p")
    assert ([row["parts"][0] for row in result.findings], result.has_reflections) == (["P1"], False)
    assert any("Only the paths within the band" in text for text in result.warnings)
    # The paths cannot show the short arms, so the board is not called sound.
    result = compare(design, folder / "short-arms.s8p")
    assert (result.findings, result.summary[:29]) == ([], "The fit names no single cause")
    assert "Isolation (dB) is 18.97, where the fit has" in result.summary


def test_advice_needs_a_corrected_board_that_meets_the_spec(boards):
    file, design = boards / "short_series_arms.s8p", load_design(boards / "fr4.toml")
    result = compare(design.with_values({"spec.return_loss_db.min": 30}), file)
    assert (result.findings[0]["advice"], result.corrected_fails) == (None, ["return_loss_db"])
    assert "lengthen" not in result.summary
    # The fitted design has the short arms, so it is the board.
    fitted = tomllib.loads(result.design_file)
    assert compare(fitted, file).residual_db["before"] < -48


def test_a_failed_figure_comes_first_and_is_never_called_sound(boards, faults):
    result = compare(boards / "fr4.toml", faults / "lot/SN003.s8p")
    assert result.summary.startswith("SN003.s8p fails the spec: phase_step_error_deg is 10.6")
    assert (result.findings, "No part is wrong" in result.summary) == ([], False)
    assert result.fitted["stackup.permittivity"] == pytest.approx(4.4947, abs=0.01)


def test_what_no_fault_explains_is_located_and_not_blamed(boards, tmp_path):
    board = read_network(boards / "sound.s8p")
    ripple = 0.25 * np.exp(-2j * np.pi * board.f * 9e-9)
    for first, second in ((0, 2), (4, 7), (1, 1)):
        board.s[:, first, second] = board.s[:, second, first] = board.s[:, first, second] + ripple
    result = compare(boards / "fr4.toml", board, out=tmp_path)
    assert (result.findings, result.explained) == ([], False)
    assert sorted(row["ports"] for row in result.unexplained) == [
        ["port 1", "port 3"], ["port 2"], ["port 5", "port 8"],
    ]  # fmt: skip
    assert "Isolation (dB) is" in result.summary
    assert load_result(tmp_path / "compare.json").summary == result.summary


def test_a_mismatch_is_located_by_its_delay_behind_long_cables(boards, lab):
    board = read_network(boards / "cracked_feed.s8p")
    board.s = lab.delayed(board.s, board.f, [400] * 4 + [1500] * 4)
    (finding,) = compare(boards / "fr4.toml", board).findings
    assert (finding["seen_from"], finding["delay_ps"]) == ("port 7", pytest.approx(3000, abs=30))
    assert finding["value"] == pytest.approx(1, abs=0.03)


def test_two_exchanged_ports_are_a_finding(boards):
    board = read_network(boards / "sound.s8p").subnetwork([0, 1, 2, 3, 4, 6, 5, 7])
    (finding,) = compare(boards / "fr4.toml", board).findings
    assert (finding["key"], finding["parts"]) == ("exchanged_ports", ["port 6", "port 7"])


@pytest.mark.long
def test_seeded_boards_with_effects_that_the_fit_lacks(root):
    made = runpy.run_path(str(root / "benchmarks/faulty_boards.py"))
    named, false = 0, 0
    for seed in range(1000, 1020):
        network, truth = made["faulty_board"](seed)
        is_named, wrong = made["verdict"](compare(made["DESIGN"], network).findings, truth)
        named, false = (
            named + is_named * (truth.fault not in made["FAULTS"][-5:]),
            false + len(wrong),
        )
    assert named >= 12  # of 14
    assert false <= 1
