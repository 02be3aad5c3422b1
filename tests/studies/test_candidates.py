import json
import os

import numpy as np
import pytest

from butlerkit import (
    CandidatesResult,
    InputError,
    build,
    load_design,
    load_result,
    tolerance,
    trade,
)

BASE = """band_ghz = [59, 61]
[hybrid]
loss_db = 0.3
phase_error_deg = { sigma = 2 }
[link]
antennas = 32
users = 8
adc_bits = 7
jammer_db = 15
data_symbols = 32
[spec]
rms_phase_error_deg = { max = 2 }
excess_loss_db = { max = 1 }
"""
YIELD = {"size": 4, "points": 2, "trials": 300, "workers": 1}
USERS = {"sizes": [2, 4], "snr_db": 22, "trials": 20, "workers": 1}
SIGMA = "hybrid.phase_error_deg.sigma"


@pytest.fixture
def named(tmp_path):
    def make(name, values=None):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.toml").write_text(BASE)
        return load_design(tmp_path / f"{name}.toml", values)

    return make


def test_build_gives_each_designs_own_figures_and_one_verdict(named):
    designs = [named("low"), named("high", {"hybrid.loss_db": 0.6})]
    result = build(designs, size=4, points=3)
    assert isinstance(result, CandidatesResult)
    assert [row["excess_loss_db"] for row in result.rows] == pytest.approx([0.6, 1.2])
    assert result.results["high"].data == build(designs[1], size=4, points=3).data
    assert result.summary.startswith("Only low meets the spec: high fails excess_loss_db (1.20")
    assert result.differences == [
        {"key": "hybrid.loss_db", "values": [0.3, 0.6], "is_unfair": False}
    ]
    assert all("candidate" in table for table in result.tables.values())
    curves = [line.get_ydata()[0] for line in result.plot().lines[:2]]
    assert curves == pytest.approx([0.6, 1.2])


def test_build_names_no_winner_where_each_is_best_in_something(named):
    result = build(
        [named("a", {"hybrid.loss_db": 0.1, "hybrid.amplitude_imbalance_db": 0.4}), named("b")],
        size=4,
        points=3,
    )
    assert "a leads in excess loss; b leads in amplitude imbalance" in result.summary


def test_tolerance_pairs_the_draws(named):
    designs = [named("loose", {SIGMA: 2.2}), named("tight")]
    result = tolerance(designs, **YIELD)
    alone = [tolerance(design, **YIELD) for design in designs]
    loose, tight = result.rows
    assert [loose["yield"], tight["yield"]] == [each["yield"] for each in alone]
    passed = [each.tables["trials"]["passed"].to_numpy(float) for each in alone]
    reach = 1.97 * np.std(passed[1] - passed[0], ddof=1) / 300**0.5
    assert loose["behind_ci"][1] - loose["behind"] == pytest.approx(reach, rel=0.05)
    # Their own intervals overlap, so only the pairing tells them apart.
    assert loose["yield_ci"][1] > tight["yield_ci"][0]
    assert (loose["leads"], tight["leads"]) == (False, True)
    assert result.summary.startswith("tight leads in yield")


def test_equal_yields_tie_and_a_missing_spread_is_named(named):
    other = named("b", {"hybrid.loss_db.sigma": 0.001})
    result = tolerance([named("a"), other], **YIELD)
    assert result.summary.startswith("a and b tie in yield")
    assert any("a gives no spread for hybrid.loss_db" in each for each in result.warnings)


def test_a_few_measured_units_prove_no_lead(network):
    def lot(*errors_deg):
        built = (build({"parts": {"P1": {"phase_error_deg": e}}}, size=4) for e in errors_deg)
        files = [network(each.network.s[0], f"unit{k}") for k, each in enumerate(built)]
        return {"matrix": {"file": files}, "spec": {"rms_phase_error_deg": {"max": 2}}}

    result = tolerance([lot(0, 1, 2), lot(0, 1, 12)], trials=200, workers=1)
    assert [row["yield"] for row in result.rows] == pytest.approx([1, 2 / 3])
    assert [row["leads"] for row in result.rows] == [True, True]
    assert result.rows[1]["behind_ci"][0] < 0


def test_trade_ranks_the_designs_on_the_drops_of_their_own_runs(named):
    designs = [named("lossy", {"hybrid.loss_db": 2}), named("good")]
    result = trade(designs, **USERS)
    for name, design in zip(("lossy", "good"), designs, strict=True):
        own = [row | {"candidate": name} for row in trade(design, **USERS).rows]
        assert [row for row in result.rows if row["candidate"] == name] == own
    lossy, good = result.ranking
    assert (lossy["leads"], good["leads"]) == (False, True)
    assert lossy["behind"] == pytest.approx(good["served"] - lossy["served"])
    assert result.summary.startswith("At 22 dB SNR, good leads in users served")
    assert {row["candidate"] for row in result.causes} == {"good"}
    heights = [bar.get_height() for bar in result.plot().patches]
    assert heights == [row["served"] for row in result.rows if row["hardware"] == "design"]


def test_each_swept_value_has_its_own_ranking(named):
    designs = [named("a"), named("b", {"hybrid.loss_db": 2})]
    sweep = {"link.jammer_db": iter([10, 20])}
    result = trade(designs, sweep=sweep, **USERS | {"sizes": 4, "trials": 5})
    found = [(row["link.jammer_db"], row["candidate"], row["behind"] > 0) for row in result.ranking]
    assert found == [(10, "a", False), (10, "b", True), (20, "a", False), (20, "b", True)]
    assert "with link.jammer_db = 20, a " in result.summary


@pytest.mark.parametrize(
    ("key", "value", "unfair_in"),
    [
        ("band_ghz", [58, 62], "build"),
        ("spec.excess_loss_db.max", 2, "build"),
        ("center_ghz", 60.5, "trade"),
        ("link.jammer_db", 5, "trade"),
        ("front_end.lna_noise_figure_db", 6, "trade"),
        ("link.adc_bits", 5, None),
    ],
)
def test_a_difference_is_unfair_where_it_changes_what_is_asked(named, key, value, unfair_in):
    designs = [named("a"), named("b", {key: value})]
    for result in (
        build(designs, size=2, points=2),
        trade(designs, **USERS | {"sizes": 2, "trials": 2}),
    ):
        is_unfair = result.study == unfair_in
        assert [(row["key"], row["is_unfair"]) for row in result.differences] == [(key, is_unfair)]
        assert result.summary.startswith("This is no fair comparison") == is_unfair
        assert any("unfair" in each for each in result.warnings) == is_unfair


def test_names_tell_the_designs_apart_and_head_their_own_notes(named):
    designs = [named("x/d"), named("y/d", {"coupler.loss_db": 1}), {}, {}]
    result = build(designs, size=2, points=2)
    assert list(result.results) == ["x/d", "y/d", "design 3", "design 4"]
    assert any(each.startswith("y/d: coupler.loss_db has no effect") for each in result.warnings)
    assert "design 4 differs from design 3 in no key." in result.warnings
    broken = named("b", {"parts.H99.loss_db": 1})
    for study, options in ((build, {"size": 2}), (trade, USERS)):
        with pytest.raises(InputError, match=r"^b: .*H99"):
            study([named("a"), broken], **options)


def test_the_command_sets_keys_in_all_and_its_result_loads_whole(named, tmp_path, cli):
    names = ["_a$x$", "=b<i>"] if os.name == "posix" else ["a", "b"]
    files = [named(name) and tmp_path / f"{name}.toml" for name in names]
    quick = ("--size", 2, "--points", 2, "--trials", 20, "--json", "--out", tmp_path / "out")
    code, printed, _ = cli("tolerance", *files, "--set", "hybrid.loss_db=0.1", *quick)
    data, loaded = json.loads(printed), load_result(tmp_path / "out")
    assert (code, loaded.data) == (0, data)
    assert [row["excess_loss_db"] for row in data["rows"]] == pytest.approx([0.1, 0.1])
    assert loaded.results[names[1]].trial_network().nports == 4
    assert len(loaded.plot().get_legend().get_texts()) == 2
    assert len(list(tmp_path.glob("out/candidate-*-trial-worst.s4p"))) == 2
    assert "<i>" not in (tmp_path / "out/tolerance.html").read_text(encoding="utf-8")
