import numpy as np
import pytest

from butlerkit._errors import InputError
from butlerkit.measured.identify.finders import survey


def ring(grid_hz, center_hz, branches):
    """Four nodes joined by lines (node, node, impedance / 50 ohm, quarter waves), by nodal Y."""
    y = np.zeros((len(grid_hz), 4, 4), dtype=complex)
    for a, b, impedance, quarters in branches:
        length = (0.002 + 0.5j * np.pi * grid_hz / center_hz) * quarters
        y[:, [a, b], [a, b]] += (1 / np.tanh(length) / impedance)[:, None]
        y[:, [a, b], [b, a]] -= (1 / np.sinh(length) / impedance)[:, None]
    return np.linalg.solve(np.eye(4) + y, np.eye(4) - y)


BRANCH_LINE = [(0, 1, 0.5**0.5, 1), (1, 2, 1, 1), (2, 3, 0.5**0.5, 1), (3, 0, 1, 1)]
RAT_RACE = [(0, 1, 2**0.5, 1), (0, 2, 2**0.5, 1), (2, 3, 2**0.5, 1), (3, 1, 2**0.5, 3)]


@pytest.mark.parametrize("span_ghz", [(0.1, 9), (2.2, 3.4), (1, 2.5)])
@pytest.mark.parametrize(
    ("branches", "kind", "roles"),
    [
        (BRANCH_LINE, "hybrid-90", {"inputs": [1, 4], "outputs": [2, 3]}),
        (RAT_RACE, "hybrid-180", {"sum": [1], "difference": [4], "outputs": [3, 2]}),
    ],
)
def test_the_centre_comes_from_the_device_not_the_sweep(lab, branches, kind, roles, span_ghz):
    grid_hz = np.arange(*span_ghz, 0.01) * 1e9
    found = survey(lab.measurement(ring(grid_hz, 2.4e9, branches), grid_hz=grid_hz))
    assert (found.kind, found.roles, found.passive) == (kind, roles, True)
    assert found.center_hz == pytest.approx(2.4e9)
    assert found.band_hz[0] < 2.3e9 < 2.45e9 < found.band_hz[1]


def test_hybrid_figures_match_their_closed_forms(lab):
    through, coupled = 0.68, 0.6 * np.exp(-1j * np.deg2rad(94))
    s = lab.two_sided(np.array([[through, coupled], [coupled, through]]), 1)
    s += 0.05 * np.eye(4) + 0.01 * np.eye(4)[[1, 0, 3, 2]]
    found = survey(lab.measurement(s), 1.5e9)
    assert found.figures == pytest.approx(
        {
            "through_db": 20 * np.log10(0.68),
            "coupled_db": 20 * np.log10(0.6),
            "excess_loss_db": -10 * np.log10(0.68**2 + 0.6**2),
            "insertion_loss_db": -20 * np.log10(0.6),
            "amplitude_imbalance_db": 20 * np.log10(0.68 / 0.6),
            "phase_difference_deg": 94,
            "rms_phase_error_deg": 2,
            "peak_phase_error_deg": 2,
            "return_loss_db": -20 * np.log10(0.05),
            "isolation_db": 40,
        }
    )
    assert found.largest_gain == pytest.approx(np.linalg.norm(s, 2, axis=(1, 2)).max())
    assert found.band_hz is None  # the imbalance is 1.09 dB


def test_no_figure_rests_on_an_assumed_entry(lab):
    s = lab.ports(lab.two_sided(lab.quadrature, stray=0.05), [1, 3, 4])
    assert "isolation_db" not in survey(lab.measurement(s)).figures
    known = np.array([[False, False], [True, False]])
    found = survey(lab.measurement(lab.two_sided(np.eye(1), 0.5), known))
    assert found.figures == pytest.approx({"insertion_loss_db": 6.0206, "phase_deg": -54}, abs=1e-4)
    assert (found.kind, found.reciprocity_error) == ("two-port", None)


def test_a_coupled_line_is_neither_hybrid_nor_crossover(lab):
    grid_hz = np.linspace(0, 4e9, 81)
    k, length = 10 ** (-15 / 20), 0.5 * np.pi * grid_hz / 2e9
    through = 1 / (np.cos(length) + 1j * np.sin(length) / np.sqrt(1 - k**2))
    coupled = 1j * k * np.sin(length) * through / np.sqrt(1 - k**2)
    swap = np.eye(4)
    s = through[:, None, None] * swap[[1, 0, 3, 2]] + coupled[:, None, None] * swap[[2, 3, 0, 1]]
    found = survey(lab.measurement(s, grid_hz=grid_hz))
    assert (found.kind, found.center_hz, found.part) == ("other", 2e9, None)
    assert found.figures["coupled_db"] == pytest.approx(-15)


def test_a_crossover_and_a_matrix(lab, rng):
    found = survey(lab.measurement(lab.two_sided(np.eye(2)[::-1], 0.9)))
    assert (found.kind, found.roles) == ("crossover", {"inputs": [1, 2], "outputs": [4, 3]})
    assert found.figures["insertion_loss_db"] == pytest.approx(-20 * np.log10(0.9))
    t, steps_deg = lab.butler(rng, 4, 1)
    found = survey(lab.measurement(lab.two_sided(t, gain=1.3)))
    assert (found.kind, found.center_hz, found.figures) == ("butler", 1.5e9, {})
    assert found.part.steps_deg == pytest.approx(steps_deg)
    assert (found.passive, found.largest_gain) == (False, pytest.approx(1.3))
    assert "A simulation refuses it" in found.warnings[-1]


@pytest.mark.parametrize("ports", [1, 2, 3, 4, 5, 6, 8, 34])
def test_strange_data_are_described_and_not_refused(lab, rng, ports):
    for gain, points, center_hz in [(0, 11, None), (0.9, 1, None), (30, 11, None), (1, 11, 1.55e9)]:
        for known in (None, rng.random((ports, ports)) < 0.5):
            m = lab.measurement(lab.passive(rng, ports, points, gain), known, lab.grid_hz[:points])
            found = survey(m, center_hz)
            assert np.isfinite([found.center_hz, found.largest_gain, *found.figures.values()]).all()


def test_a_centre_outside_the_sweep_is_refused(lab):
    with pytest.raises(InputError, match="covers 1–2 GHz"):
        survey(lab.measurement(lab.two_sided(lab.quadrature)), 60e9)
