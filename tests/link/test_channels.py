import numpy as np
import pytest

from butlerkit.antennas.elements import Array, Direction
from butlerkit.link.channels import _ENVIRONMENTS, ClusterModel, _draw_rays, place


def model(**changes):
    usual = {"kind": "los", "antennas": 64, "users": 8, "center_hz": 60e9, "frequency_hz": 60e9}
    return ClusterModel(**usual | changes)


@pytest.mark.parametrize("count", [2, 33, 120, 121])
def test_placement_keeps_sector_and_separation_even_when_full(count):
    azimuth_deg = np.sort(place(count, 120, 1, np.random.default_rng(0)))
    assert np.abs(azimuth_deg).max() <= 60
    assert np.diff(azimuth_deg).min() >= 1 - 1e-12


def test_placement_has_the_distribution_of_rejection_sampling():
    rng = np.random.default_rng(0)
    direct = np.array([place(3, 10, 3, rng) for _ in range(6000)])
    trials = rng.uniform(-5, 5, (100_000, 3))
    kept = trials[np.diff(np.sort(trials)).min(axis=1) >= 3]
    # The last terminal is the jammer, which must be placed like any other.
    for column in range(3):
        shares = [np.histogram(x[:, column], 10, (-5, 5))[0] / len(x) for x in (direct, kept)]
        np.testing.assert_allclose(*shares, atol=0.02)


@pytest.mark.parametrize("antennas", [1, 2, 15, 16, 17, 256, 2560])
def test_factored_steering_matches_plain_exponentials(antennas):
    rng = np.random.default_rng(0)
    weight, step_rad = rng.normal(size=(3, 10)).view(complex), rng.uniform(-3, 3, (3, 5))
    plain = np.einsum("tr,tra->ta", weight, np.exp(-1j * step_rad[..., None] * np.arange(antennas)))
    array, direction = Array(1.25), Direction(step_rad / (np.pi * 1.25 * 0.9))
    factored = array.sum_of_rays(weight, direction, 0.9, antennas)
    whole = np.einsum("tr,atr->ta", weight, array.steering(direction, 0.9, antennas))
    np.testing.assert_allclose([factored, whole], [plain, plain], atol=1e-10)


@pytest.mark.parametrize("kind", ["los", "nlos"])
def test_doubling_the_frequency_is_skipping_every_other_element(kind):
    centre = model(kind=kind).draw(np.random.default_rng(1))
    double = model(kind=kind, antennas=32, frequency_hz=120e9).draw(np.random.default_rng(1))
    np.testing.assert_allclose(double.users, centre.users[::2], rtol=1e-9)
    np.testing.assert_allclose(double.jammers, centre.jammers[::2], rtol=1e-9)


def test_rays_have_the_published_k_factor():
    _, power, _ = _draw_rays(_ENVIRONMENTS["los"], 5000, 60e9, np.random.default_rng(0))
    k_factor_db = 10 * np.log10(power[:, 0] / power[:, 1:].sum(axis=1))
    np.testing.assert_allclose(power.sum(axis=1), 1)
    assert k_factor_db.mean() == pytest.approx(3.6 + 4.6 * np.log10(61), abs=0.3)
    assert k_factor_db.std() == pytest.approx(5.86, abs=0.2)


def test_nlos_rays_have_the_published_spread_and_no_direct_ray():
    offset_deg, power, _ = _draw_rays(_ENVIRONMENTS["nlos"], 5000, 60e9, np.random.default_rng(0))
    variance = np.sum(power * offset_deg**2, axis=1) - np.sum(power * offset_deg, axis=1) ** 2
    between_clusters = 10 ** (2 * 0.88) * np.exp(2 * (0.3 * np.log(10)) ** 2)
    assert not power[:, 0].any()
    assert variance.mean() == pytest.approx(between_clusters + 10**2, rel=0.15)


def test_a_note_marks_frequencies_outside_the_parameters_range():
    assert model().notes == ()
    low = model(center_hz=1.5e9, frequency_hz=1.5e9)
    assert "6 to 100 GHz" in low.notes[0]
    assert "1.5 GHz" in low.notes[0]
    assert np.isfinite(low.draw(np.random.default_rng(0)).users).all()


def test_a_sector_may_be_exactly_full():
    full = model(users=3, sector_deg=0.3, min_separation_deg=0.1)
    assert full.draw(np.random.default_rng(0)).users.shape == (64, 3)
