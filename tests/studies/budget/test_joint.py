import json

import numpy as np
import pytest
from scipy.stats import chi2

from butlerkit import InputError, budget, load_design, load_result, tolerance, trade
from butlerkit.antennas.lobes import IdealBeams
from butlerkit.link.channels import ClusterModel

HYBRID, SHIFTER = "hybrid.phase_error_deg.sigma", "phase_shifter.phase_error_deg.sigma"
PAIR = ["parts.P1.phase_error_deg.sigma", "parts.P3.phase_error_deg.sigma"]
PHASE = {"spec": {"rms_phase_error_deg": {"max": 3}}}
YIELD = {"yield_": 0.9, "sizes": 4, "points": 2, "workers": 1}
LINK = {"link": {"antennas": 32, "users": 8, "adc_bits": 7, "jammer_db": 15, "data_symbols": 32}}
USERS = {"served": 0.5, "snr_db": 25, "sizes": 4, "workers": 1}


def column(result, name):
    return {row["key"]: row[name] for row in result.limits}


def exact_yield(result):
    """P1 and P3 feed the same two beams of a 4×4, whose mean square error is (ε1 − ε3)²/8."""
    return chi2.cdf(8 * 3**2 / sum(row["together"] ** 2 for row in result.limits), 1)


def test_phase_spreads_follow_the_root_sum_square():
    """In a 4×4, the mean square error is σh²/8·χ²(4) for hybrids, and σp²/4·χ²(2) for shifters."""
    result = budget(PHASE, vary=[HYBRID, SHIFTER], trials=2000, **YIELD)
    exact = {HYBRID: 3 * (8 / chi2.ppf(0.9, 4)) ** 0.5, SHIFTER: 3 * (4 / chi2.ppf(0.9, 2)) ** 0.5}
    assert column(result, "alone") == pytest.approx(exact, rel=0.03)
    shared = {key: value / 2**0.5 for key, value in exact.items()}
    assert column(result, "together") == pytest.approx(shared, rel=0.05)


def test_the_check_agrees_with_the_exact_yield():
    result = budget(PHASE, vary=PAIR, trials=500, **YIELD)
    (found,) = result.sets
    assert 0.9 <= found["at_least"] < found["yield_ci"][0] < exact_yield(result)
    assert exact_yield(result) < found["yield_ci"][1] < 0.95


def test_fixed_phase_errors_share_by_their_weights():
    """An error δ of one hybrid gives a mean square of δ²/8, and each adds its own."""
    keys = {f"parts.H{n}.phase_error_deg": (0, 20) for n in (1, 2, 3)}
    for weights in ([1, 1, 1], [1, 2, 3]):
        result = budget(PHASE, vary=keys, weights=weights, trials=60, **YIELD)
        expected = 3 * 8**0.5 * np.array(weights) / np.linalg.norm(weights)
        assert [*column(result, "together").values()] == pytest.approx(expected, rel=0.02)
        assert [*column(result, "alone").values()] == pytest.approx([3 * 8**0.5] * 3, rel=0.01)
    assert "holds for one sign only" in result.warnings[0]
    assert "parts.H1.phase_error_deg from 0 to 2.2" in result.summary


def test_each_line_of_the_spec_is_shared_by_the_keys_that_use_it():
    design = load_design(PHASE, {"spec.excess_loss_db.max": 1.2})
    keys = ["hybrid.loss_db", "phase_shifter.loss_db", SHIFTER]
    result = budget(design, vary=keys, trials=500, **YIELD)
    hybrid_db, shifter_db, sigma_deg = column(result, "together").values()
    # A path has two hybrids and one shifter, and the spread has its line to itself.
    assert (hybrid_db, shifter_db) == pytest.approx((0.3, 0.6), rel=0.04)
    assert 0.9 < chi2.cdf(36 / sigma_deg**2, 2) < 0.95
    lines = ["excess_loss_db", "excess_loss_db", "rms_phase_error_deg"]
    assert [*column(result, "limited_by").values()] == lines


def test_a_line_with_hardly_any_spread_does_not_hold_the_others_back():
    values = {"spec.excess_loss_db.max": 1.2, "hybrid.loss_db": {"nominal": 0.3, "sigma": 0.002}}
    result = budget(
        load_design(PHASE, values), vary=["hybrid.loss_db.nominal", SHIFTER], trials=300, **YIELD
    )
    loss_db, sigma_deg = column(result, "together").values()
    assert 0.59 < loss_db < 0.6
    assert 0.9 < chi2.cdf(36 / sigma_deg**2, 2) < 0.935


def test_dead_parts_get_their_share_of_the_failures():
    design = load_design(PHASE, {"spec.insertion_loss_db.max": 8})
    result = budget(design, vary=["hybrid.failure_rate", SHIFTER], **YIELD)
    rate, sigma_deg = column(result, "together").values()
    alive, in_phase = (1 - rate) ** 4, chi2.cdf(36 / sigma_deg**2, 2)
    assert 0.9 < alive * in_phase < 0.95
    assert max(alive, in_phase) < 0.985


def test_the_limits_hold_with_a_better_part_that_masks_less():
    part = {"return_loss_db": 20, "reflection_phase_deg": {"tolerance": 180}}
    design = load_design(PHASE | {"hybrid": part, "phase_shifter": part})
    keys = {"phase_shifter.loss_db": (0, 3), "hybrid.return_loss_db": None}
    result = budget(design, vary=keys, trials=300, **YIELD)
    assert column(result, "masks_others") == dict(zip(keys, (True, False), strict=True))
    assert "mask other errors less" in result.summary
    lossless = design.with_values(column(result, "together") | {"phase_shifter.loss_db": 0})
    assert 0.9 < tolerance(lossless, size=4, trials=1000, seed=5, workers=1)["yield"] < 0.96


@pytest.mark.long
def test_limits_that_are_safe_alone_fail_together_and_the_joint_ones_do_not():
    keys = ["hybrid.loss_db", "phase_shifter.loss_db", "front_end.phase_noise_deg"]
    result = budget(LINK, vary=keys, trials=30, **USERS)
    alone, together = (
        trade(load_design(LINK, column(result, name)), sizes=4, snr_db=25, trials=drops, seed=3)
        for name, drops in (("alone", 20), ("together", 300))
    )
    assert alone.rows[1]["served"] < 0.2
    assert 0.5 < together.rows[1]["served"] < 0.56
    # A path has two hybrids, and two shifters with the one that rotates the beams.
    hybrid_db, shifter_db, _ = column(result, "together").values()
    assert 0.7 < hybrid_db / shifter_db < 1.4
    assert "meets the target with 99 % confidence" in result.summary


def test_the_files_hold_the_limits_and_the_supplier_sees_no_more(tmp_path, cli):
    (tmp_path / "d.toml").write_text(
        "center_ghz = 28\nband_ghz = [27, 29]\n[hybrid]\nloss_db = 0.3  # from lot 7\n"
        "[link]\njammer_db = 33\n[spec]\nrms_phase_error_deg = { max = 3 }\n"
    )
    keys = ("--vary", HYBRID, "--vary", "phase_shifter.phase_error_deg.tolerance=0:20")
    quick = ("--sizes", "2,4", "--trials", 60, "--points", 2, "--out", tmp_path, "--json")
    code, printed, _ = cli("budget", tmp_path / "d.toml", *keys, "--yield", 0.8, *quick)
    data = json.loads(printed)
    assert (code, load_result(tmp_path / "budget.json").data) == (0, data)
    for name, rows in (("limits", data["limits"][:2]), ("limits-1x4", data["limits"][2:])):
        design = load_design(tmp_path / f"{name}.toml")
        saved = design.hybrid.phase_error_deg.sigma, design.phase_shifter.phase_error_deg.tolerance
        assert saved == tuple(row["together"] for row in rows)
        assert "loss_db = 0.3  # from lot 7" in (tmp_path / f"{name}.toml").read_text("utf-8")
    page = (tmp_path / "supplier-1x4.html").read_text(encoding="utf-8")
    for words in ("Phase shifter", f"within ±{saved[1]:g}°", "27–29 GHz", "Loss beyond the split"):
        assert words in page
    assert "jammer" not in page
    assert "For the supplier, size 4" in (tmp_path / "budget.html").read_text(encoding="utf-8")


def test_the_supplier_sees_what_is_assumed_of_parts_that_were_not_varied(tmp_path):
    given = {"phase_shifter.phase_error_deg": {"sigma": 1.25}, "crossover.line_loss_db": 0.17}
    given |= {"parts.P1.loss_db": 0.45, "front_end.backend_noise_figure_db": 7.7}
    keys = ["hybrid.phase_error_deg.sigma", "hybrid.amplitude_imbalance_db.sigma"]
    budget(load_design(PHASE, given), vary=keys, trials=60, out=tmp_path, **YIELD)
    page = (tmp_path / "supplier.html").read_text(encoding="utf-8")
    for words in ("Phase shifter", "1.25°", "Crossover", "0.17 dB", "P1", "0.45 dB"):
        assert words in page.partition("The limits assume")[2]
    assert "7.7" not in page


def test_a_sweep_gives_each_value_its_limits():
    sweep = {"spec.excess_loss_db.max": [1, 2]}
    result = budget(PHASE, vary="hybrid.loss_db", sweep=sweep, trials=60, **YIELD)
    assert [row["spec.excess_loss_db.max"] for row in result.limits] == [1, 2]
    for row, most_db in zip(result.limits, (0.5, 1), strict=True):
        assert row["alone"] == pytest.approx(most_db, rel=0.005)
        assert 0.98 * most_db < row["together"] <= most_db
    assert "With spec.excess_loss_db.max = 2: For a yield of 90 %" in result.summary
    assert len(result.plot().get_legend().get_texts()) == 3


def test_a_single_limit_holds_only_alone_and_its_file_has_the_safe_value():
    result = budget(LINK, vary="hybrid.loss_db", trials=20, **USERS)
    (row,), (limit,) = result.rows, result.limits
    assert "holds only alone" in result.summary
    assert limit["alone"] == row["limit"]
    assert row["limit_ci"][0] - 0.01 < limit["together"] <= row["limit_ci"][0]


def test_no_limits_are_given_where_the_best_parts_miss_or_the_trials_prove_nothing():
    design = load_design(PHASE, {"parts.H1.phase_error_deg": {"sigma": 8}})
    for result, is_near in (
        (budget(design, vary=[HYBRID, SHIFTER], trials=200, **YIELD), False),
        (budget(PHASE, vary=[HYBRID, SHIFTER], trials=2, **YIELD), True),
    ):
        assert (result.sets[0]["status"], result.sets[0]["within_error"]) == ("none", is_near)
        assert [*column(result, "together").values()] == [None, None]
        assert ("run more trials" in result.summary) == is_near


@pytest.mark.long
def test_a_channel_file_keeps_drops_for_the_check(tmp_path):
    model = ClusterModel("los", 32, 8, 60e9, 60e9)
    made = [model.draw(np.random.default_rng(index)) for index in range(30)]
    np.savez(tmp_path / "c.npz", H=[d.users for d in made], J=[d.jammers[:, 0] for d in made])
    design = load_design(LINK, {"link.channel": tmp_path / "c.npz"})
    result = budget(design, vary=["hybrid.loss_db", "link.adc_bits"], **USERS)
    assert (result.trials, result.sets[0]["trials"]) == (30, 20)
    assert isinstance(column(result, "together")["link.adc_bits"], int)
    assert "More drops would allow looser limits" in result.summary


@pytest.mark.long
def test_a_search_looks_for_no_lobes_unless_the_spec_limits_them(monkeypatch):
    matrices, find = [], IdealBeams.__call__
    monkeypatch.setattr(
        IdealBeams, "__call__", lambda self, t: matrices.append(t.size // 16) or find(self, t)
    )
    budget(PHASE, vary=SHIFTER, trials=60, **YIELD)
    assert max(matrices) == 1
    budget({"spec": {"side_lobe_db": {"max": -9}}}, vary=SHIFTER, trials=60, **YIELD)
    assert max(matrices) >= 60


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ({}, {"vary": HYBRID, "yield_": 0.9}, r"no \[spec\]"),
        (PHASE, {"vary": HYBRID, "yield_": 90}, "Write 0.9"),
        (PHASE, {"vary": HYBRID, "yield_": 1}, "no trials can prove"),
        (PHASE, {"vary": HYBRID, "yield_": 0.9, "served": 0.4}, "not both"),
        (PHASE, {"vary": "link.adc_bits", "yield_": 0.9}, "no effect on a matrix's yield"),
        (PHASE, {"vary": HYBRID, "points": 3}, "Add --yield"),
        (PHASE, {"vary": [HYBRID, SHIFTER], "between": [0, 3]}, "Give each key its own"),
        (PHASE, {"vary": [HYBRID, SHIFTER], "weights": [1]}, "one for each key"),
        (PHASE, {"vary": [HYBRID, SHIFTER], "weights": [1, 0]}, "at least 0.01"),
        (PHASE, {"vary": f"{HYBRID}=3"}, "KEY=LOW:HIGH"),
        (PHASE, {"vary": f"{HYBRID}=3:3"}, "two different values"),
        (PHASE, {"vary": []}, "from 1 to"),
        (PHASE, {"vary": ["hybrid.loss_db", "hybrid.loss_db.nominal"]}, "the same number"),
        (PHASE, {"vary": HYBRID, "sweep": {HYBRID: [1]}}, "both varied and swept"),
        (PHASE, {"vary": "hybrid.phase_error_deg", "sweep": {HYBRID: [1]}}, "would replace"),
        ([PHASE, PHASE], {"vary": HYBRID}, "takes one design"),
    ],
)
def test_bad_input_is_refused(design, options, message):
    with pytest.raises(InputError, match=message):
        budget(design, **options)


@pytest.mark.long
def test_joint_limits_meet_their_target_on_many_seeds_and_are_not_timid():
    found = [exact_yield(budget(PHASE, vary=PAIR, seed=seed, **YIELD)) for seed in range(20)]
    assert np.sum(np.array(found) >= 0.9) >= 19
    assert max(found) < 0.95
