import numpy as np
import pytest
from scipy import stats

from butlerkit.execution.statistics import (
    GroupedMeans,
    Moments,
    ber_interval,
    jackknife,
    paired_difference,
    share_interval,
    yield_interval,
)
from butlerkit.studies.tolerance.system_yield import StationMeans, split_variance


def test_moments_and_paired_differences_match_scipy():
    values, moments = np.random.default_rng(0).random((50, 2, 3)), Moments()
    moments.add(values[:7])
    moments.add(values[7:])
    np.testing.assert_allclose(moments.covariance[1], np.cov(values[:, 1].T))
    expected = stats.ttest_rel(values[:, 1, 0], values[:, 1, 2]).confidence_interval()
    np.testing.assert_allclose(moments.difference((1,), 0, 2, np.inf)[1], expected)
    alike = paired_difference(values[:, 1, 0], values[:, 1, 2], 8)
    np.testing.assert_allclose(moments.difference((1,), 0, 2, 8)[1], alike[1])


@pytest.mark.parametrize("true_yield", [0.002, 0.2, 0.5, 0.999])
def test_the_yield_interval_keeps_its_coverage(true_yield):
    intervals = np.array([yield_interval(passed, 300) for passed in range(301)])
    covers = (intervals[:, 0] <= true_yield) & (true_yield <= intervals[:, 1])
    assert stats.binom.pmf(np.arange(301), 300, true_yield)[covers].sum() >= 0.95
    np.testing.assert_allclose(intervals[290], stats.binomtest(290, 300).proportion_ci())


@pytest.mark.parametrize(("a", "b"), [(8, 6), (0.4, 20)])
def test_the_share_interval_covers_although_a_drops_users_are_correlated(a, b):
    rng = np.random.default_rng(0)
    served = rng.binomial(32, rng.beta(a, b, (2000, 60))) / 32
    intervals = np.array([share_interval(row.mean(), row.var(ddof=1), 60, 32) for row in served])
    covers = (intervals[:, 0] <= a / (a + b)) & (a / (a + b) <= intervals[:, 1])
    assert 0.93 < covers.mean() < 0.97


def test_no_events_is_not_certainty():
    assert share_interval(0, 0, 100, 32)[1] > 1e-3
    assert share_interval(0.5, 0, 1, 32) == [0, 1]


@pytest.mark.parametrize("count", [30, 430])
def test_the_jackknife_of_a_mean_is_students_interval(count):
    values, grouped = np.random.default_rng(0).normal(size=(count, 1)), GroupedMeans()
    grouped.add(values)
    value, interval = jackknife({"x": grouped}, lambda means: means["x"][0])
    assert value == pytest.approx(values.mean())
    assert np.ptp(interval) == pytest.approx(
        np.ptp(stats.ttest_1samp(values[:, 0], 0).confidence_interval()), rel=0.15
    )


def test_hardware_spread_is_told_from_channel_spread():
    rng = np.random.default_rng(0)
    served = rng.normal(0, 0.01, (400, 1)) + rng.normal(0, 0.08, 60) + rng.normal(0, 0.1, (400, 60))
    spread, _ = split_variance(served)
    assert served.mean(axis=1).std() > 0.015
    assert spread["hardware_std_ci"][0] < 0.01 < spread["hardware_std_ci"][1] < 0.013
    assert spread["channel_std"] == pytest.approx(0.08, rel=0.2)
    assert spread["residual_std"] == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize(("drops", "users"), [(2, 1), (20, 8), (200, 32)])
def test_the_ber_bound_rises_smoothly_from_no_error(drops, users):
    """All errors fall in one drop. With none, the bound is that of a Poisson count of 0."""
    rates = np.arange(60) / (users * 128 * 4)
    highs = np.array([ber_interval(r / drops, r**2 / drops, drops, users)[1] for r in rates])
    assert highs[0] == pytest.approx(-np.log(0.025) * 0.25 / users / drops)
    assert np.all(np.diff(highs) > 0)
    assert highs[1] < 1.01 * highs[0]


def test_plentiful_errors_give_nearly_students_interval():
    rates = np.random.default_rng(0).normal(0.1, 0.03, 50)
    expected = stats.ttest_1samp(rates, 0).confidence_interval()
    found = ber_interval(rates.mean(), rates.var(ddof=1), 50, 8)
    assert found == pytest.approx(expected, abs=0.05 * np.ptp(expected))


def test_the_share_interval_is_smooth_at_both_ends():
    none, one = share_interval(0, 0, 20, 8), share_interval(1 / 160, 1 / 64 / 20, 20, 8)
    assert none[1] < one[1] < 1.5 * none[1]
    assert share_interval(1, 0, 20, 8) == pytest.approx([1 - none[1], 1])


def test_a_station_that_serves_nobody_gains_nothing_from_better_drops():
    rng, alive = np.random.default_rng(0), np.array([1, 0, 1, 0])
    common = np.outer(alive, rng.uniform(0.3, 0.7, 20))
    further = np.tile(alive, 500) * rng.uniform(0.4, 0.8, 2000)
    assert StationMeans(common, further, 8, 0.1).served == pytest.approx(0.6 * alive, abs=0.01)


@pytest.mark.parametrize("margin", [0.008, 0.03])
def test_noise_that_blurs_like_stations_is_not_taken_for_their_spread(margin):
    rng, intervals = np.random.default_rng(0), []
    for _ in range(100):
        good, drops = rng.random(100) < 0.95, rng.normal(0.5, 0.12, 840)
        common = good[:, None] * (drops[:40] + rng.normal(0, 0.05, (100, 40)))
        further = np.tile(good, 8) * (drops[40:] + rng.normal(0, 0.05, 800))
        intervals.append(StationMeans(common, further, 8, 0.5 - margin).yield_interval(100))
    low, high = np.transpose(intervals)
    assert np.mean((low <= 0.95) & (high >= 0.95)) >= 0.92
    assert margin < 0.01 or np.median(high - low) < 0.15


@pytest.mark.parametrize("chance", [0.02, 0.1, 0.5])
def test_a_paired_difference_is_covered_where_few_drops_differ(chance):
    gains = (np.random.default_rng(0).random((1000, 20)) < chance) / 8
    intervals = np.array([paired_difference(0.5 + each, np.full(20, 0.5), 8)[1] for each in gains])
    assert np.mean((intervals[:, 0] <= chance / 8) & (chance / 8 <= intervals[:, 1])) > 0.93
