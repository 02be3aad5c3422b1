import numpy as np
import pytest
from scipy import stats
from scipy.optimize import check_grad

from butlerkit import InputError, budget, build, load_design, metrics, tolerance, trade
from butlerkit.studies.tolerance.centering import _soft_failures

SHIFTERS = {"phase_shifter.phase_error_deg.sigma": 4, "spec.rms_phase_error_deg.max": 5}


def run(values, design=None, **options):
    return tolerance(load_design(design or {}, values), **{"trials": 1000, "workers": 1} | options)


@pytest.mark.parametrize(("size", "expected_yield"), [(4, None), (8, 0.74), (16, 0.20)])
def test_phase_shifter_errors_give_the_closed_form(size, expected_yield):
    result = run(SHIFTERS, size=size, trials=4000)
    mean_square = 4**2 * sum(1 - 2.0**-i for i in range(1, int(np.log2(size))))
    assert (result.tables["trials"]["rms_phase_error_deg"] ** 2).mean() == pytest.approx(
        mean_square, rel=0.04
    )
    if expected_yield:
        assert result["yield"] == pytest.approx(expected_yield, abs=0.025)


@pytest.mark.long
def test_the_interval_covers_a_known_yield_over_repeated_seeds():
    """A hybrid's phase error ε is an RMS error of |ε|/2."""
    values = {"hybrid.phase_error_deg.sigma": 4, "spec.rms_phase_error_deg.max": 2}
    true_yield = 2 * stats.norm.cdf(1) - 1
    intervals = np.array(
        [run(values, size=2, trials=200, seed=seed).yield_ci for seed in range(200)]
    )
    assert 0.93 <= np.mean((intervals[:, 0] < true_yield) & (true_yield < intervals[:, 1])) < 1


def test_sensitivity_sees_squares_and_gives_an_inert_tolerance_nothing():
    values = {"hybrid.phase_error_deg.sigma": 0.5, "hybrid.reflection_phase_deg.tolerance": 90}
    result = run(SHIFTERS | values, size=8)
    shares = {row["key"]: row["share"] for row in result.sensitivity}
    assert next(iter(shares)) == "phase_shifter.phase_error_deg"
    assert shares["phase_shifter.phase_error_deg"] > 0.95
    assert shares["hybrid.reflection_phase_deg"] == 0
    trials = result.tables["trials"]
    assert (
        abs(trials["phase_shifter.phase_error_deg[P9]"].corr(trials["rms_phase_error_deg"])) < 0.1
    )
    assert [row["stage"] for row in result.stages_by_figure["rms_phase_error_deg"]][-1] == 1


def test_shares_of_an_additive_figure_are_its_variances():
    """At size 4 a path has two hybrids and one shifter, so the variances are 4 to 1."""
    spread = {"nominal": 1, "sigma": 0.1, "per": "matrix"}
    result = run({"hybrid.loss_db": spread, "phase_shifter.loss_db": spread}, size=4)
    assert result.sensitivity_figure == "excess_loss_db"
    assert [row["share"] for row in result.sensitivity] == pytest.approx([0.8, 0.2], abs=0.03)
    assert [row["total_effect"] for row in result.sensitivity] == pytest.approx([0.8, 0.2], abs=0.1)
    assert result.figures["excess_loss_db"]["std"] == pytest.approx(0.1 * 5**0.5, rel=0.07)
    assert (result["yield"], result.yield_ci) == (None, None)
    assert "no yield" in result.summary


def test_the_main_figure_is_the_line_that_costs_most_yield():
    values = {"hybrid.loss_db": {"nominal": 1, "sigma": 0.2}, "spec.excess_loss_db.max": 1.95}
    result = run(SHIFTERS | values, size=4)
    assert (result.sensitivity_figure, result.sensitivity[0]["key"]) == (
        "excess_loss_db",
        "hybrid.loss_db",
    )
    assert result["yield"] < min(row["yield"] for row in result.spec)


def test_the_spec_must_hold_over_the_whole_band():
    values = {"hybrid.model": "tem", "spec.return_loss_db.min": 25}
    assert run(values, size=4, trials=5)["yield"] == 1
    assert run(values | {"band_ghz": [55, 61]}, size=4, trials=5)["yield"] == 0


def test_it_runs_until_the_interval_is_narrow():
    result = run(SHIFTERS, size=8, trials=None, precision=0.03)
    assert 0.05 < np.ptp(result.yield_ci) <= 0.06
    assert result.figures == run(SHIFTERS, size=8, trials=result.trials).figures
    with pytest.raises(InputError, match="without \\[spec\\]"):
        run({}, precision=0.03)
    capped = run(SHIFTERS, size=8, trials=100, precision=0.03)
    assert any("wider than asked. Allow more trials" in text for text in capped.warnings)


def test_any_trial_can_be_made_again():
    result = run({"spec.rms_phase_error_deg.max": 4}, "planar-60ghz", size=4, trials=300, points=3)
    trials, ideal = result.tables["trials"], build(size=4, points=2)._arrays["ideal"]
    assert not trials["passed"][result.worst_trial]
    for trial, number in ((277, 277), ("worst", result.worst_trial)):
        figures = metrics.worst_over_band(metrics.figures(result.trial_network(trial).s, ideal))
        assert figures == pytest.approx(dict(trials.loc[number, list(figures)]))
    with pytest.raises(InputError, match="from 0 to 299"):
        result.trial_network(300)


def test_the_table_holds_the_values_that_were_used(network, quadrature):
    units = [network(quadrature(loss)) for loss in (0.2, 0.6)]
    result = run(
        {"hybrid.file": units, "hybrid.loss_db": {"nominal": 1, "sigma": 0.1}}, size=2, trials=50
    )
    trials = result.tables["trials"]
    expected = 0.2 + 0.4 * trials["hybrid.file_index[H1]"] + trials["hybrid.loss_db[H1]"]
    np.testing.assert_allclose(trials["excess_loss_db"], expected)
    assert set(trials["hybrid.file_index[H1]"]) == {0, 1}


@pytest.mark.parametrize("goal", ["yield", "phase"])
def test_centring_removes_a_planted_offset(goal, tmp_path):
    values = SHIFTERS | {"phase_shifter.trim_deg.4": [9, 0, -4, 0]}
    result = run(values, size=4, trim=goal, out=tmp_path if goal == "yield" else None, trials=500)
    before, after = result.centering["before"], result.centering["after"]
    assert result.centering["improved"]
    assert before["yield"] < 0.65
    assert after["yield"] == pytest.approx(run(SHIFTERS, size=4)["yield"], abs=0.03)
    assert before["yield"] != result["yield"]
    if goal == "yield":
        assert build(result.trimmed_design, size=4, points=2).figures["rms_phase_error_deg"] < 0.6


def test_centring_a_centred_design_claims_no_gain():
    assert not run(SHIFTERS, size=4, trim="phase").centering["improved"]
    with pytest.raises(InputError, match="no phase shifters"):
        run(SHIFTERS, size=2, trim="yield")


def test_the_centring_gradient():
    rng = np.random.default_rng(0)
    given = (
        rng.normal(0, 3, (30, 2, 16)),
        rng.normal(size=(2, 16, 3)),
        {"rms_phase_error_deg": 3.4, "peak_phase_error_deg": 7},
    )
    assert np.linalg.norm(_soft_failures(np.zeros(3), *given)[1]) > 1
    assert (
        check_grad(
            lambda x: _soft_failures(x, *given)[0],
            lambda x: _soft_failures(x, *given)[1],
            np.zeros(3),
        )
        < 1e-3
    )


def test_system_yield_follows_a_lots_loss(small):
    """Half of the lots lose less than the median, so half of the stations beat its share."""
    values = small | {"link.jammer_db": 10}
    median = trade(
        load_design({}, values | {"hybrid.loss_db": 2}), sizes=4, snr_db=18, trials=200, workers=1
    )
    lot = {"hybrid.loss_db": {"nominal": 2, "tolerance": 1, "per": "array"}}
    system = run(
        values | lot,
        size=4,
        trials=10,
        served=median.rows[1]["served"],
        snr_db=18,
        stations=60,
        drops=20,
    ).system
    assert system["yield_ci"][0] < 0.5 < system["yield_ci"][1]
    assert 0.3 < system["yield"] < 0.7
    assert system["hardware_std_ci"][0] > 0.05
    losses, served = (
        [row[key] for row in system["station_rows"]] for key in ("excess_loss_db", "served")
    )
    assert np.corrcoef(losses, served)[0, 1] < -0.95
    for figure in ("rms_phase_error_deg", "excess_loss_db"):
        curve = [row for row in system["curves"] if row["against"] == figure]
        assert curve[0][figure] == pytest.approx(0, abs=1e-9)
        assert curve[-1][figure] > 5
    assert curve[0]["served"] > curve[-1]["served"] + 0.3


def test_a_sweep_gives_a_yield_for_each_value():
    key = "phase_shifter.phase_error_deg.sigma"
    result = run(SHIFTERS, size=8, trials=300, sweep={key: [1, 4, 40]})
    assert [row["yield"] for row in result.sweep] == [1, result["yield"], 0]


def test_a_few_measured_matrices_give_a_wide_interval(network):
    s = build("ideal", size=4, points=2).network.s[0]
    units = [network(s * gain, f"unit {gain}") for gain in (0.99, 0.98, 0.8)]
    result = run({"matrix.file": units, "spec.excess_loss_db.max": 1})
    assert result["yield"] == pytest.approx(2 / 3)
    exact = stats.binomtest(2, 3).proportion_ci()
    assert result.yield_ci == pytest.approx([exact.low, exact.high])
    assert "only the 3 units" in result.warnings[-1]


def test_it_warns_when_the_spec_misses_failed_parts():
    values = {"phase_shifter.failure_rate": 0.1, "spec.rms_phase_error_deg.max": 5}
    missed = run(values, size=4, trials=200)
    failed = missed.tables["trials"].filter(like=".failed[").any(axis=1).sum()
    assert missed.warnings[0].startswith(f"{failed} matrices with a failed part pass")
    assert run(values | {"spec.insertion_loss_db.max": 8}, size=4, trials=200).warnings == []


@pytest.mark.parametrize(("export", "trials"), [(0, [0]), (np.array([1, 2]), [1, 2]), ([], [])])
def test_trials_to_export_come_in_any_form(export, trials):
    assert run(SHIFTERS, size=4, trials=3, export=export).options["export"] == trials


@pytest.mark.parametrize("count", [1, 2])
def test_a_few_measured_matrices_are_little_evidence_of_the_system_yield(network, small, count):
    s = build("ideal", size=4, points=2).network.s[0]
    units = [network(s * gain, f"unit {gain}") for gain in (0.99, 0.98)[:count]]
    values = small | {"matrix.file": units, "link.jammer_db": 0, "spec.excess_loss_db.max": 1}
    result = run(values, trials=50, served=0.2, stations=20, drops=4)
    exact = stats.binomtest(count, count).proportion_ci()
    for each in (result.data, result.system):
        assert [each["yield"], *each["yield_ci"]] == pytest.approx([1, *exact])


def test_an_undecided_system_yield_is_not_stated(small):
    values = small | {"link.jammer_db": 10}
    level = trade(load_design({}, values), sizes=4, snr_db=20, trials=80, workers=1).rows[1]
    result = run(values, size=4, trials=2, served=level["served"], snr_db=20, stations=50, drops=4)
    assert "0.0–100.0 % of base stations" in result.summary
    assert any("80 drops cannot tell" in text for text in result.warnings)


def test_every_link_study_says_that_a_few_units_stand_for_production(network, quadrature, small):
    design = load_design({}, small | {"hybrid.file": [network(quadrature(x)) for x in (0.2, 0.6)]})
    options = {"sizes": 4, "trials": 2, "workers": 1}
    for result in (trade(design, **options), budget(design, vary="link.adc_bits", **options)):
        assert any("only the 2 units of hybrid.file" in text for text in result.warnings)


@pytest.mark.parametrize(("seed", "trials"), [(0, 100), (1, 100), (2, 3)])
def test_a_lot_of_whole_matrices_has_a_counted_yield(network, seed, trials):
    s, losses_db = build("ideal", size=4, points=2).network.s[0], [0.1, 0.2, 0.3, 0.4, 0.6, 2]
    units = [network(s * 10 ** (-loss / 20), f"unit {loss}") for loss in losses_db]
    values = {"matrix.file": units, "spec.excess_loss_db.max": 1}
    result = run(values, seed=seed, trials=trials, sweep={"matrix.loss_db": [0, 0.5]})
    assert [row["yield"] for row in (result.data, *result.spec)] == [5 / 6, 5 / 6]
    assert [row["yield"] for row in result.sweep] == [5 / 6, 4 / 6]
    loss = result.figures["excess_loss_db"]
    assert (loss["mean"], loss["max"]) == pytest.approx((np.mean(losses_db), 2))
    assert "Of the 6 measured matrices of size 4, 83.3 % (35.9–99.6 %) pass." in result.summary
    spread = run(values | {"matrix.phase_error_deg.sigma": 1}, seed=seed, trials=trials)
    assert spread.counted_units is None


def test_the_system_yield_follows_a_sweep(root):
    design = load_design(root / "tests/faults/designs/own_losses.toml")
    options = {"served": 0.3, "trials": 2, "stations": 4, "drops": 4, "workers": 1}
    result = tolerance(design, sweep={"link.adc_bits": [2, 8]}, **options)
    coarse, fine = result.sweep
    assert (coarse["system_yield"], fine["system_yield"]) == (0, 1)
    alone = tolerance(design.with_values({"link.adc_bits": 8}), **options).system
    assert (fine["served"], fine["system_yield_ci"]) == (alone["served"], alone["yield_ci"])
    assert "System yield for each swept value" in str(result)


def test_the_statistics_are_those_of_the_trials():
    key = "phase_shifter.phase_error_deg.sigma"
    result = run(SHIFTERS, size=8, trials=600, sweep={key: [4]})
    errors, figures = (
        each["rms_phase_error_deg"] for each in (result.tables["trials"], result.figures)
    )
    ranks = [figures[name] for name in ("min", "p05", "median", "p95", "max")]
    assert ranks == pytest.approx(errors.quantile([0, 0.05, 0.5, 0.95, 1]).tolist())
    assert (result.best_trial, result.worst_trial) == (errors.idxmin(), errors.idxmax())
    assert result.sweep[0]["rms_phase_error_deg"] == pytest.approx(errors.mean())
    envelope = [result._arrays[f"{end}.rms_phase_error_deg"].item() for end in ("low", "high")]
    assert envelope == pytest.approx([errors.min(), errors.max()])


def test_stages_and_lines_of_the_spec_that_matter_alike_tie():
    loss = {"hybrid.loss_db": {"nominal": 1, "sigma": 0.1}}
    assert "stages 1 and 2 tie for the largest share" in run(loss, size=4).summary
    # One hybrid's imbalance and its phase error each fail beyond one sigma.
    values = {"hybrid.phase_error_deg.sigma": 4, "spec.rms_phase_error_deg.max": 2}
    values |= {"hybrid.amplitude_imbalance_db.sigma": 1}
    for limit_db, is_tie in ((1, True), (2, False)):
        result = run(values | {"spec.amplitude_imbalance_db.max": limit_db}, size=2)
        assert ("ties with" in result.summary) == is_tie
