"""Pads, real chains, board variants and the rate in the verdict."""

import re
from functools import partial

import numpy as np
import pytest

from butlerkit import InputError, budget, load_design, load_result, simulate_link, trade
from butlerkit.hardware.clusters import BuiltClusters
from butlerkit.studies.shared import pads

FRONT = {"lna_gain_db": 15, "lna_noise_figure_db": 5.9, "backend_noise_figure_db": 11}
FRONT |= {"backend_p1db_dbm": -18}
LINK = {"antennas": 32, "users": 8, "adc_bits": 8, "bandwidth_mhz": 2000, "data_symbols": 48}
DESIGN = load_design(
    {"hybrid": {"loss_db": 1}, "front_end": FRONT, "link": LINK, "power": {"lna_mw": 30}}
)


def run(values=None, **options):
    usual = {"sizes": [1, 8], "user_dbm": -58, "trials": 24, "workers": 1}
    return trade(DESIGN.with_values(values or {}), **usual | options)


def built(result):
    return [row for row in result.rows if row["hardware"] == "design"]


@pytest.fixture(scope="module")
def best():
    return run({"front_end.pad_db": "best"}, user_dbm=[-75, -58])


def test_each_size_and_power_has_its_own_best_pad(best):
    weak, _, bare, matrix = built(best)
    assert weak["pad_db"] == 0 < bare["pad_db"] > matrix["pad_db"]
    every = built(run(sizes=1, sweep={"front_end.pad_db": range(0, 17, 2)}))
    assert bare["served"] == every[int(bare["pad_db"] / 2)]["served"]
    assert bare["served"] > max(row["served"] for row in every) - 0.03
    assert best.pad_advice == []
    assert "The best pad in dB" in str(best)


def test_no_printed_interval_leaves_the_range_of_a_share():
    result = run({"front_end.backend_p1db_dbm": None}, user_dbm=[-85, -66, -50], trials=3)
    table = str(result).partition("Share of users served")[2].partition("Best size")[0]
    cells = re.findall(r"(\d\.\d+) (±|\(<|\(>) ?(\d\.\d+)", table)
    assert {sign for _, sign, _ in cells} >= {"(<", "(>"}
    assert len(cells) == len(result.rows)
    ends = {f"{end:.3f}" for row in result.rows for end in row["served_ci"]}
    for served, sign, number in cells:
        assert (
            float(number) <= min(float(served), 1 - float(served))
            if sign == "±"
            else number in ends
        )


def test_pads_are_chosen_on_other_drops(monkeypatch, tmp_path, rng):
    seen, all_drops = [], pads.all_drops
    monkeypatch.setattr(pads, "all_drops", lambda c, *a: seen.extend(c) or all_drops(c, *a))
    channels = rng.normal(size=(10, 32, 18)).view(complex)
    np.savez(tmp_path / "drops.npz", H=channels[..., :8], J=channels[..., 8])
    values = {"front_end.pad_db": "best", "learning.drops": 4}
    run(values, sizes=1, trials=2)
    assert {case.training for case in seen} == {True}
    values["link.channel"] = tmp_path / "drops.npz"
    assert run(values, sizes=1, trials=None).rows[0]["trials"] == 6
    np.testing.assert_array_equal(seen[-1].channels.users[:, 0], channels[6:, :, :8])
    with pytest.raises(InputError, match="6 drops beside those that choose the pads"):
        run(values, trials=7)


def test_a_search_for_pads_solves_each_drops_matrices_once(monkeypatch):
    solved, slicers = [], BuiltClusters.slicers

    def counted(clusters, seed, trials, stream=""):
        solved.extend(trials if stream == "training" else ())
        return slicers(clusters, seed, trials, stream)

    monkeypatch.setattr(BuiltClusters, "slicers", counted)
    run(sizes=8, trials=15)
    assert solved == [*range(6)]


@pytest.mark.long
def test_compressing_amplifiers_give_the_same_numbers_on_two_workers():
    values = {"front_end.lna_p1db_dbm": -25, "link.subcarriers": 6}
    values |= {"hybrid.phase_error_deg": {"sigma": 3}}
    one, two = (run(values, workers=workers) for workers in (1, 2))
    assert one.pad_advice
    assert (one.rows, one.causes, one.pad_advice) == (two.rows, two.causes, two.pad_advice)


def test_the_advice_on_a_pad_works():
    before = run()
    advice = before.pad_advice[0]
    assert f"size {advice['size']} would gain" in before.summary
    assert f"with a pad of {advice['pad_db']:g} dB" in before.summary
    after = run({"front_end.pad_db": advice["pad_db"]})
    assert advice["size"] == 1
    assert built(after)[0]["served"] - built(before)[0]["served"] == pytest.approx(advice["gain"])


def test_a_needless_pad_is_named_and_a_linear_receiver_gets_none():
    linear = {"front_end.backend_p1db_dbm": None}
    assert run(linear, trials=10).pad_advice == []
    padded = run(linear | {"front_end.pad_db": 20}, sizes=8)
    assert "with no pad" in padded.summary
    assert padded.causes[0]["cause"] == "pad"
    chosen = run(linear | {"front_end.pad_db": "best"}, trials=2)
    assert {row["pad_db"] for row in chosen.rows} == {0}
    assert any("pad_db has no effect" in each for each in chosen.warnings)


@pytest.mark.parametrize("subcarriers", [1, 2])
def test_real_chains_are_causes_and_levels(subcarriers):
    values = {"front_end.phase_noise_deg": 3, "front_end.agc_range_db": 3, "link.adc_bits": 6}
    values |= {"front_end.backend_p1db_dbm": None, "link.subcarriers": subcarriers}
    values |= {"link.jammer_db": 18}
    same = partial(run, sizes=8, trials=10)
    result = same(values)
    regained = {row["cause"]: row["regained"] for row in result.causes}
    for cause, key in (("phase noise", "phase_noise_deg"), ("AGC range", "agc_range_db")):
        (ideal,) = built(same(values | {f"front_end.{key}": None}))
        assert 0 < regained[cause] == pytest.approx(ideal["served"] - built(result)[0]["served"])
    *_, mean, worst = result.levels
    assert worst["total_dbm"] - worst["phase_noise_dbm"] == pytest.approx(25.62, abs=0.01)
    assert mean["agc_limit_dbm"] == pytest.approx(worst["total_dbm"] - 3)
    assert 0 < worst["quantisation_dbm"] - mean["quantisation_dbm"] < 3
    assert "Phase noise  AGC limit" in str(result)
    labels = result.plot("levels").get_legend_handles_labels()[1]
    assert {"phase noise", "AGC limit"} <= set(labels)


@pytest.mark.parametrize("key", ["front_end.phase_noise_deg", "front_end.agc_range_db"])
def test_a_budgets_limit_serves_its_target(key):
    values = {"link.adc_bits": 6, "front_end.backend_p1db_dbm": None}
    found = budget(
        DESIGN.with_values(values),
        vary=key,
        sizes=8,
        served=0.35,
        user_dbm=-58,
        trials=16,
        workers=1,
    )
    (row,) = built(run(values | {key: found.rows[0]["limit"]}, sizes=8, trials=16))
    assert row["served"] == pytest.approx(0.35, abs=0.03)


def test_board_variants_repeat_evenly_spread_rotations():
    two, listed = (
        run({key: value}, sizes=8, trials=4)
        for key, value in (("link.board_variants", 2), ("link.rotations", [0, 22.5, 0, 22.5]))
    )
    for own, expected in zip(two.rows, listed.rows, strict=True):
        assert own["rate"] == pytest.approx(expected["rate"], abs=1e-4)
    assert (
        "W at every size, since a matrix is passive. Size 8 takes 4 boards in 2 var" in two.summary
    )


def test_of_tied_options_that_with_the_fewest_variants_is_chosen():
    result = run(sizes=8, trials=4, sweep={"link.board_variants": [4, 2]})
    assert [row["board_variants"] for row in result.front] == [2]
    assert "W, with 4 boards in 2 variants)" in result.summary


def test_the_verdict_says_when_the_rate_disagrees(tmp_path):
    values = {"front_end.backend_p1db_dbm": None, "link.adc_bits": 4}
    lax = run(values | {"link.evm_limit_percent": 100})
    bare, matrix = built(lax)
    assert (lax.best[0]["size"], lax.best[0]["rate_leader_shape"]) == (1, "1x8")
    sentence = f"ahead, with {matrix['rate']:.2f} bit per symbol against {bare['rate']:.2f}"
    assert sentence in lax.summary
    assert "rate disagrees" not in run(values | {"link.adc_bits": 6}).summary
    (tmp_path / "trade.json").write_text(lax.to_json(), encoding="utf-8")
    assert str(load_result(tmp_path)) == str(lax)


def test_the_verdict_says_when_a_matrix_does_not_pay():
    assert "A matrix does not pay here." in run({"front_end": {}}, user_dbm=-68).summary


def test_simulate_link_chooses_the_pad_that_trade_does(best):
    found = simulate_link(
        np.eye(1), user_dbm=[-75, -58], trials=24, workers=1, pad_db="best", **FRONT, **LINK
    )
    for name in ("pad_db", "served", "rate"):
        np.testing.assert_allclose(getattr(found, name), [r[name] for r in built(best)[::2]])
