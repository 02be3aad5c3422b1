"""Short runs of benchmarks/intervals.py: the intervals against the real simulation."""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest

from butlerkit import load_design, paper, trade
from butlerkit.execution.statistics import ber_interval, share_interval
from butlerkit.studies.shared.drops import BER, SERVED


@pytest.fixture(scope="module")
def study(root):
    return SimpleNamespace(**runpy.run_path(str(root / "benchmarks" / "intervals.py")))


@pytest.fixture(scope="module")
def rarely_bad(study):
    return study.rarely_bad(25, 600)


def misses(results, production):
    return sum(
        not each[f"{key}_ci"][0] <= truth <= each[f"{key}_ci"][1]
        for each in results
        for key, truth in production.truth.items()
    )


@pytest.mark.long
def test_system_yield_with_rarely_bad_lots(study, rarely_bad):
    results = [study.system(rarely_bad, seed, 20, 20) for seed in range(5)]
    assert misses(results, rarely_bad) <= 1
    assert min(each["yield"] for each in results) >= 0.8
    assert np.median([np.ptp(each["yield_ci"]) for each in results]) < 0.45


@pytest.mark.long
def test_system_yield_with_a_normal_spread(study):
    production = study.normal(20, 1200)
    results = [study.system(production, seed, 50, 10) for seed in range(4)]
    assert misses(results, production) <= 1
    assert np.mean([each["yield"] for each in results]) == pytest.approx(0.8, abs=0.1)
    assert np.median([np.ptp(each["yield_ci"]) for each in results]) < 0.45


@pytest.mark.long
def test_a_lot_that_few_stations_and_a_short_file_miss_still_counts(study, rarely_bad, tmp_path):
    results = [study.system(rarely_bad, seed, 4, 12, tmp_path) for seed in range(6)]
    assert sum(each["hardware_std"] < 0.02 for each in results) >= 3
    assert misses(results, rarely_bad) <= 1


@pytest.mark.long
@pytest.mark.parametrize(("metric", "interval"), [(BER, ber_interval), (SERVED, share_interval)])
def test_intervals_cover_on_heavy_tailed_drops(study, metric, interval):
    for pool in study.scores(study.POOLS["QPSK"], (10, 20, 40), 1000)[:, metric].T:
        assert study.resampled(interval, pool, 20, 8, 1000)[0] >= 0.93


def test_trade_and_paper_allow_for_a_missed_drop(study):
    """Without errors the bound is 3.69 drops in all, each with one user who loses a quarter."""
    design = load_design({}, study.POOLS["no ADC"] | {"link.jammer_db": 0})
    result = trade(design, sizes=1, snr_db=60, trials=4, workers=1)
    assert result.rows[0]["ber"] == 0
    assert result.rows[0]["ber_ci"] == pytest.approx([0, 3.689 / 4 / 8 / 4], rel=1e-3)
    rows = paper(figures="digital", channels="los", snr_db=30, trials=3, workers=1).rows
    assert min(row["ber_ci"][1] for row in rows) >= 3.688 / 4 / 32 / 3
    assert min(row["ber_ci"][1] for row in rows) < 0.02
