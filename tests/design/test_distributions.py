import numpy as np
import pytest
from scipy import stats

from butlerkit import load_design

PROBABILITY = np.linspace(0.001, 0.999, 21)


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("phase_error_deg", {"nominal": 1, "sigma": 2}, stats.norm(1, 2)),
        ("phase_error_deg", {"tolerance": 4}, stats.uniform(-4, 8)),
        ("phase_error_deg", {"sigma": 2, "truncate_sigmas": 1.5}, stats.truncnorm(-1.5, 1.5, 0, 2)),
        ("phase_error_deg", {"sigma": 2, "min": -1, "max": 6}, stats.truncnorm(-0.5, 3, 0, 2)),
        ("phase_error_deg", {"nominal": -10, "sigma_percent": 5}, stats.norm(-10, 0.5)),
        ("loss_db", {"nominal": 2, "tolerance_percent": 10}, stats.uniform(1.8, 0.4)),
        ("loss_db", {"nominal": 0.1, "sigma": 0.2}, stats.truncnorm(-0.5, np.inf, 0.1, 0.2)),
        ("loss_db", {"nominal": 0.1, "tolerance": 0.3}, stats.uniform(0, 0.4)),
    ],
)
def test_quantiles_match_scipy_and_stay_physical(key, value, expected):
    distribution = getattr(load_design({"hybrid": {key: value}}).hybrid, key)
    np.testing.assert_allclose(
        distribution.quantile(PROBABILITY), expected.ppf(PROBABILITY), atol=1e-9
    )
    assert np.isfinite(distribution.quantile(np.array([0.0, 1.0]))).all()
