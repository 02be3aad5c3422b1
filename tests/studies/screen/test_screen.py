"""A lot of boards: verdicts, statistics, and the design that is learned from them."""

import csv
import json
import shutil
import tomllib

import numpy as np
import pytest

from butlerkit import (
    InputError,
    build,
    layout,
    load_design,
    load_result,
    read_network,
    screen,
    tolerance,
)
from butlerkit.execution.statistics import yield_interval
from butlerkit.measured.lots import damaged
from butlerkit.studies.screen.learning import capability

SPEC = {"spec": {"rms_phase_error_deg": {"max": 2}}}


def boards(*errors_deg):
    return [
        build({"parts": {"P1": {"phase_error_deg": deg}}}, size=4, points=3).network
        for deg in errors_deg
    ]


@pytest.fixture(scope="module")
def lot(faults, tmp_path_factory):
    out = tmp_path_factory.mktemp("lot")
    result = screen(faults / "boards/fr4.toml", faults / "lot", out=out)
    return result, json.loads((faults / "lot/truth.json").read_text()), out


def test_the_lots_verdicts_values_and_learned_yield(lot):
    result, truth, out = lot
    assert [unit["name"][:5] for unit in result.units] == [*truth]
    for unit, true in zip(result.units, truth.values(), strict=True):
        assert (unit["passes"], unit["damaged"]) == (true["passes"], bool(true["fault"]))
        assert unit["fitted"]["stackup.permittivity"] == pytest.approx(
            true["permittivity"], abs=0.01
        )
        assert unit["fitted"]["stackup.height_mm"] == pytest.approx(true["height_mm"], abs=0.01)
        if not true["fault"]:
            assert unit["limited_by"] == "phase_step_error_deg"
            assert unit["margin"] == pytest.approx(10 - true["phase_step_error_deg"], abs=0.2)
    assert (result["yield"], result.sound_yield) == pytest.approx((14 / 24, 14 / 22))
    assert "SN007.s8p is damaged: P2 has a discontinuity" in result.summary
    assert "SN019.s8p is damaged: P3 has failed: it is open" in result.summary
    learned = {row["key"]: (row["mean"], row["sigma"]) for row in result.learned}
    assert learned["stackup.permittivity"] == pytest.approx((4.416, 0.089), abs=0.003)
    assert learned["stackup.height_mm"] == pytest.approx((1.613, 0.044), abs=0.003)
    predicted = tolerance(out / "learned.toml", size=4, trials=300, workers=1)["yield"]
    assert yield_interval(14, 22)[0] < predicted < yield_interval(14, 22)[1]
    assert result.predicted_yield == pytest.approx(predicted, abs=0.07)
    steps = [true["phase_step_error_deg"] for true in truth.values() if not true["fault"]]
    cpk = (10 - np.mean(steps)) / (3 * np.std(steps, ddof=1))
    assert result.capability[-1]["cpk"] == pytest.approx(cpk, abs=0.01)
    assert load_result(out).summary == result.summary
    with open(out / "screen.csv", encoding="utf-8") as file:
        assert [row["passes"] for row in csv.DictReader(file)].count("True") == 14


def test_every_study_keeps_damaged_units_out_of_a_lot(faults):
    design = load_design(faults / "boards/fr4.toml").spec.model_dump(exclude_none=True)
    design = {"center_ghz": 2.45, "band_ghz": [2.4, 2.5], "spec": design}
    result = tolerance(design | {"matrix": {"file": str(faults / "lot/*.s8p")}}, workers=1)
    assert (result.counted_units, result["yield"]) == (22, pytest.approx(14 / 22))
    told = " ".join(result.warnings)
    assert "SN019.s8p is not a Butler matrix" in told
    assert "SN007.s8p stood far from the rest" in told
    with pytest.raises(InputError, match="does not exist"):
        build(design | {"matrix": {"file": [str(faults / "lot/SN00?.s8p"), "lost.s8p"]}})


@pytest.mark.parametrize("count", [8, 12, 40])
def test_sound_lots_lose_no_unit_however_wide_their_spread(hardware, count):
    from butlerkit.parts.tolerances import draw

    design = load_design("microstrip-28ghz", {"stackup.permittivity.sigma": 0.1})
    matrix, lost, found = hardware(design, [27, 28, 29]).beamformer(4), 0, 0
    for seed in range(20):
        s = matrix.solve(draw(matrix.random_parameters, seed, range(count)))
        lost += damaged(s).sum()
        s[0, :, 5, 5] += 0.5
        found += damaged(s)[0]
    assert lost <= 0.01 * 20 * count + 1
    assert found >= 18


def test_unreadable_and_foreign_boards_never_stop_the_rest(tmp_path, cli):
    for k, board in enumerate(boards(0, 1, 9)):
        board.write_touchstone(tmp_path / f"=unit{k}.s8p")
    (tmp_path / "cut.s8p").write_text((tmp_path / "=unit0.s8p").read_text()[:900])
    build("ideal", size=8, points=3).network.write_touchstone(tmp_path / "other.s16p")
    code, printed, _ = cli(
        "screen", "ideal", tmp_path / "*.s*p", "--set", "spec.rms_phase_error_deg.max=2", "--json",
        "--out", tmp_path / "out",
    )  # fmt: skip
    found = json.loads(printed)
    assert (code, found["yield"]) == (0, pytest.approx(2 / 3))
    assert [unit["passes"] for unit in found["units"]] == [True, True, False, None, None]
    assert "another matrix" in found["units"][-1]["error"]
    assert "'=unit0.s8p" in (tmp_path / "out/screen.csv").read_text(encoding="utf-8")
    with pytest.raises(InputError, match="No board of the lot could be read"):
        screen(SPEC, tmp_path / "cut.s8p")
    with pytest.raises(InputError, match="matches nothing"):
        screen(SPEC, tmp_path / "*.s4p")
    with pytest.raises(InputError, match="does not exist"):
        screen(SPEC, [tmp_path / "=unit0.s8p", tmp_path / "lost.s8p"])


def test_folders_of_sweeps_and_a_board_that_lacks_one(lab, tmp_path):
    pairs = [(beam, antenna) for beam in range(1, 5) for antenna in range(5, 9)]
    for name, board in zip("abc", boards(0, 9, 0), strict=True):
        (tmp_path / name).mkdir()
        for pair in pairs:
            lab.write(
                tmp_path / name / "P{}P{}.s2p".format(*pair), lab.ports(board.s, pair), board.f
            )
    (tmp_path / "c/P2P6.s2p").unlink()
    result = screen(SPEC, tmp_path)
    assert [(unit["name"], unit["passes"]) for unit in result.units] == [
        ("a", True),
        ("b", False),
        ("c", None),
    ]
    assert sum("are missing" in text for text in result.warnings) == 2
    shutil.rmtree(tmp_path / "c")
    assert len(screen(SPEC, [tmp_path / "a"]).units) == 1


def test_the_spread_of_parts_and_an_error_of_the_artwork_are_learned():
    """The lot comes from a design that `screen` is not told of."""
    values = {"phase_shifter.phase_error_deg.sigma": 3, "hybrid.amplitude_imbalance_db.sigma": 0.3}
    design = load_design({"spec": {"peak_phase_error_deg": {"max": 5}}})
    true = design.with_values(values | {"parts.H1.phase_error_deg": 7})
    made = tolerance(true, size=4, trials=1000, seed=3, workers=1)
    result = screen(design, [made.trial_network(k) for k in range(30)])
    learned = tomllib.loads(result.design_file)
    assert learned["hybrid"]["amplitude_imbalance_db"]["sigma"] == pytest.approx(0.3, rel=0.3)
    assert result.predicted_yield == pytest.approx(made["yield"], abs=0.15)
    assert 0.2 < made["yield"] < 0.8


def test_cpks_interval_holds_its_value_in_19_lots_of_20(rng):
    row = {"figure": "excess_loss_db", "min": None, "max": 3.0}
    ends = [capability(rng.normal(0, 1, 22), row)["cpk_ci"] for _ in range(1000)]
    assert np.mean([low < 1 < high for low, high in ends]) == pytest.approx(0.95, abs=0.02)


def test_without_a_spec_nothing_passes_and_it_says_so():
    result = screen("ideal", boards(0))
    assert (result["yield"], result.units[0]["passes"], result.design_file) == (None, None, None)
    assert any("no [spec]" in text for text in result.warnings)
    assert result.plot().patches


@pytest.mark.long
def test_any_number_of_workers_gives_the_same_lot():
    given = boards(0, 1, 3, 9)
    assert screen(SPEC, given, workers=1).units == screen(SPEC, given, workers=2).units


@pytest.mark.long
def test_boards_that_are_no_matrix_at_all_fail_and_stop_nothing(faults, rng):
    sound = [read_network(faults / f"lot/SN00{k}.s8p") for k in (1, 2, 4)]
    wrecks = [sound[0].copy() for _ in range(4)]
    wrecks[0].s = np.zeros_like(sound[0].s)
    wrecks[1].s = rng.normal(0, 0.2, (*sound[0].s.shape, 2)) @ [1, 1j]
    wrecks[2].s = sound[0].s * 0.01 + 0.99 * np.eye(8)
    wrecks[3].s = sound[0].s.conj()
    result = screen(faults / "boards/fr4.toml", sound + wrecks)
    assert [unit["passes"] for unit in result.units[:3]] == [True] * 3
    assert not any(unit["passes"] for unit in result.units[3:])
    assert all(unit["error"] or unit["damaged"] for unit in result.units[3:])
    assert result.learned[0]["mean"] == pytest.approx((4.4276 + 4.4297 + 4.4122) / 3, abs=0.01)


def test_lines_that_the_design_lacks_are_not_taken_for_the_laminate(tmp_path):
    stackup = {"laminate": "RO4350B", "height_mm": 0.762, "permittivity": {"tolerance": 0.05}}
    design = {"center_ghz": 5.8, "band_ghz": [5.725, 5.875], "stackup": stackup, "crossover": {}}
    layout(design | {"layout": {"antenna_pitch_mm": 25.86}}, size=4, out=tmp_path)
    drawn = load_design(tmp_path / "board-drawn.toml")
    made = drawn.with_values({"stackup.permittivity": {"nominal": 3.66, "offset": 0.07}})
    board = tolerance(made, trials=1, points=11, workers=1).trial_network(0)
    (unit,) = screen(drawn, board).units
    assert unit["fitted"]["stackup.permittivity"] == pytest.approx(3.73, abs=0.005)
    result = screen(design, board)
    assert result.units[0]["fitted"]["stackup.permittivity"] == pytest.approx(3.73, abs=0.02)
    assert "stackup.height_mm" not in result.units[0]["fitted"]
    assert any("board-drawn.toml" in text for text in result.warnings)
