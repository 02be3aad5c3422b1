"""The passivity repair keeps the measured power, and hides no fault."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from butlerkit import InputError, build, inspect
from butlerkit.measured.identify.parts import as_butler, as_crossover, as_hybrid, as_two_port

CENTER_HZ = 1.5e9
KEPT = 10 ** (-0.25 / 20)


def gain(s):
    return np.linalg.norm(s, 2, axis=(1, 2)).max()


def loss_db(s):
    half = s.shape[-1] // 2
    return -20 * np.log10(np.linalg.norm(s[:, half:, :half], axis=1))


@pytest.mark.parametrize("seed", [0, 1, 3, 4])
@pytest.mark.parametrize("kind", ["two-port", "hybrid", "crossover", "matrix"])
def test_each_path_keeps_its_power(lab, kind, seed):
    use, t = {
        "two-port": (as_two_port, np.eye(1)),
        "hybrid": (as_hybrid, lab.quadrature),
        "crossover": (as_crossover, np.eye(2)),
        "matrix": (as_butler, lab.butler(np.random.default_rng(seed), 8, 1)[0]),
    }[kind]
    s = lab.two_sided(t, KEPT, stray=0.13, seed=seed)
    assert gain(s) > 1.01
    part = use(lab.measurement(s), CENTER_HZ)
    repaired, s = part.data.s, lab.ports(s, part.ports)
    assert gain(repaired) < 1 + 1e-9
    assert_allclose(np.abs(repaired[np.abs(s) > 0.2]), np.abs(s[np.abs(s) > 0.2]), rtol=3e-4)
    assert_allclose(loss_db(repaired), 0.25, atol=0.003)
    assert_allclose(repaired, repaired.swapaxes(1, 2), atol=1e-9)
    before, after = (-20 * np.log10(np.abs(np.diag(x[5])).max()) for x in (s, repaired))
    assert "added up to 0.00 dB of loss" in part.data.warnings[0]
    assert f"return loss from {before:.1f} to {after:.1f} dB" in part.data.warnings[0]


def test_a_gain_of_1_1_is_usable_with_a_warning(lab):
    s = lab.two_sided(lab.quadrature, KEPT, stray=0.001)
    s += (
        0.13
        * np.eye(4)
        * np.exp(-2j * np.pi * lab.grid_hz * 100e-12 + 0.25j * np.pi)[:, None, None]
    )
    assert 1.06 < gain(s) < 1.11
    result = build({"center_ghz": 1.5, "hybrid": {"file": lab.network(s)}}, size=4, points=3)
    assert result.figures["excess_loss_db"] == pytest.approx(0.5, abs=0.05)
    assert "ordinary for pairwise sweeps" in result.warnings[0]


def test_true_gain_is_refused_or_told(lab):
    with pytest.raises(InputError, match=r"one port alone has a gain of 1\.080"):
        as_hybrid(lab.measurement(lab.two_sided(lab.quadrature, 1.08)), CENTER_HZ)
    s = lab.two_sided(lab.quadrature, 1.03, stray=0.05)
    part = as_hybrid(lab.measurement(s), CENTER_HZ)
    assert gain(part.data.s) < 1 + 1e-9
    added_db = (loss_db(part.data.s) - loss_db(s)).max()
    assert added_db == pytest.approx(20 * np.log10(1.03), abs=0.02)
    assert f"added up to {added_db:.2f} dB of loss" in part.data.warnings[0]


def test_a_real_phase_error_survives(lab):
    s = lab.two_sided(np.diag([1, np.exp(-1j * np.deg2rad(8))]) @ lab.quadrature, KEPT, stray=0.1)
    assert gain(s) > 1.02
    t = as_hybrid(lab.measurement(s), CENTER_HZ).data.s[5, 2:, :2]
    assert_allclose(np.angle(t[0] / t[1], deg=True), [98, -82], atol=1)


def test_a_phase_error_that_passivity_forbids_is_told(lab):
    coupled = np.exp(-1j * np.deg2rad(100))
    s = lab.two_sided(np.array([[1, coupled], [coupled, 1]]) / np.sqrt(2), KEPT)
    part = as_hybrid(lab.measurement(s), CENTER_HZ)
    # The gain of this hybrid is KEPT·√(1 + sin δ), which bounds its error δ.
    allowed_deg = np.degrees(np.arcsin(KEPT**-2 - 1))
    t = part.data.s[5, 2:, :2]
    left_deg = np.angle(t[0, 0] / t[1, 0], deg=True) - 90
    assert allowed_deg - 0.3 < left_deg <= allowed_deg
    assert f"by up to {10 - left_deg:.1f}°" in part.data.warnings[0]
    assert "too little phase error" in part.data.warnings[0]


def test_a_long_sweep_takes_few_passes(lab, rng, monkeypatch):
    s = lab.two_sided(lab.quadrature, KEPT)[0] + lab.passive(rng, 4, 10_001, 0.1, reciprocal=True)
    svd, matrices = np.linalg.svd, []
    monkeypatch.setattr(np.linalg, "svd", lambda a, **k: matrices.append(len(a)) or svd(a, **k))
    part = as_hybrid(lab.measurement(s, grid_hz=np.linspace(1e9, 2e9, len(s))), CENTER_HZ)
    assert len(s) < sum(matrices) < 12 * len(s)
    assert gain(part.data.s) < 1 + 1e-9


def test_a_measured_branch_line_keeps_its_loss(lab, reference_data):
    s = np.zeros((4001, 4, 4), dtype=complex)
    for path in (reference_data / "touchstone" / "exports" / "pna-branch-line").glob("*.csv"):
        rows = [row for row in path.read_text("latin-1").splitlines() if row[:1].isdigit()]
        grid_hz, level_db, phase_deg = np.loadtxt(rows, delimiter=",").T
        a, b = (int(digit) - 1 for digit in path.stem[-2:])
        s[:, a, b] = s[:, b, a] = 10 ** (level_db / 20) * np.exp(1j * np.deg2rad(phase_deg))
    network = lab.network(s, grid_hz)
    one_db = inspect(network, center_ghz=2.5).figures["excess_loss_db"]
    result = build({"center_ghz": 2.5, "hybrid": {"file": network}}, size=4, points=3)
    assert result.figures["excess_loss_db"] == pytest.approx(2 * one_db, abs=0.01)
    assert result.figures["excess_loss_db"] == pytest.approx(0.48, abs=0.025)
