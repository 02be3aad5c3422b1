"""Files from instruments, solvers and vendors, against what is known of them."""

import json
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skrf.io import Touchstone
from skrf.network import renormalize_s

from butlerkit._errors import InputError, InputWarning
from butlerkit.io.networks.formats import read_touchstone
from butlerkit.measured.assemble.load import load_measurement
from butlerkit.measured.identify.finders import survey
from butlerkit.measured.identify.parts import as_butler, as_hybrid


def read_quietly(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return read_touchstone(path)


def test_every_case_gives_its_expected_result(reference_data):
    folder = reference_data / "touchstone" / "cases"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        if "error" in expected:
            with pytest.raises(InputError, match=expected["error"]):
                read_quietly(folder / name)
            continue
        network = read_quietly(folder / name)
        s = np.array(expected["s_re"]) + 1j * np.array(expected["s_im"])
        assert_allclose(network.f, expected["f_hz"], err_msg=name)
        assert_allclose(network.s, s, atol=1e-6, err_msg=name)


EMPTY = {"comments", "Example1", "Example2", "Example3", "Example4", "Example5"}
# scikit-rf cannot read the first two, and leaves the third in mixed mode.
BEYOND_SCIKIT_RF = {"picovna": 1.00233, "2024-06-20-01-empty": 0.98082, "Example17": None}


def test_every_writer_agrees_with_scikit_rf(reference_data):
    compared = 0
    for path in sorted((reference_data / "touchstone" / "writers").glob("*/*")):
        if path.stem in EMPTY:
            with pytest.raises(InputError, match="no data"):
                read_quietly(path)
            continue
        network = read_quietly(path)
        if path.stem in BEYOND_SCIKIT_RF:
            first = BEYOND_SCIKIT_RF[path.stem]
            assert first is None or abs(network.s[0, 0, 0]) == pytest.approx(first)
            continue
        # The parser alone, unlike Network(path), unpickles nothing.
        try:
            theirs = Touchstone(str(path))
        except ValueError:
            continue  # older versions refuse a few more; the count below bounds how many
        if not theirs.z0.all():
            continue  # older versions take a zero of HFSS's impedance matrix for a reference
        waves = "power" if "powerwave" in path.name else theirs.s_def or "power"
        s = theirs.s if (theirs.z0 == 50).all() else renormalize_s(theirs.s, theirs.z0, 50, waves)
        if not theirs.z0.real.all():
            # scikit-rf adds 0.0001 ohm to a reactive reference, so these go through Z by hand.
            root, unit = np.sqrt(theirs.z0), np.eye(theirs.z0.shape[1])
            z = np.linalg.solve(unit - theirs.s, unit + theirs.s) * root[:, None] * root[..., None]
            s = np.linalg.solve(z + 50 * unit, z - 50 * unit)
        assert_allclose(network.f, theirs.f, err_msg=path.name)
        assert_allclose(network.s, s, atol=1e-9, err_msg=path.name)
        compared += 1
    assert compared >= 39  # all 50 on scikit-rf 2.3, and 39 on 1.8


@pytest.mark.parametrize(
    ("name", "kind", "center_ghz", "ports", "told"),
    [
        ("zx10q.s4p", "hybrid-90", 1.5, (1, 4, 2, 3), ""),
        ("anaren-c2327.s4p", "hybrid-90", 2.5, (1, 2, 4, 3), "slightly non-passive (gain 1.013"),
        ("ads-branch-line.s4p", "hybrid-90", 2.19, (1, 4, 2, 3), ""),
        ("ads-rat-race.s4p", "hybrid-180", 2.44, (1, 4, 3, 2), ""),
        ("cst-hybrid.s4p", "hybrid-90", 5.8, (1, 2, 3, 4), ""),
        ("cst-crossover.s4p", "crossover", 5.8, (1, 2, 4, 3), ""),
        ("hybrid-four-pairs", "hybrid-90", 2.45, (1, 4, 2, 3), "2–4 and 3–4 are missing"),
        ("hybrid-faulty-pairs", "hybrid-90", 3.8, (1, 4, 2, 3), "P2P4.s2p and P3P4.s2p hold"),
        ("one-path-phase-shifter.s2p", "two-port", 5.5, (1, 2), "one-path"),
        ("coupler-15db.s4p", "other", 2.0, None, "directional coupler"),
        ("patch-array.s4p", "other", 26, None, ""),
    ],
)
def test_parts(reference_data, name, kind, center_ghz, ports, told):
    found = survey(load_measurement(reference_data / "touchstone" / "parts" / name))
    assert (found.kind, found.part and found.part.ports) == (kind, ports)
    assert found.center_hz == pytest.approx(center_ghz * 1e9, rel=0.025)
    assert told in " ".join(found.warnings)


def test_gaps_are_simulated_and_the_slip_is_not(reference_data):
    parts = reference_data / "touchstone" / "parts"
    part = as_hybrid(load_measurement(parts / "hybrid-four-pairs"), 2.45e9)
    assert np.linalg.norm(part.data.s, 2, axis=(1, 2)).max() < 1 + 1e-9
    with pytest.raises(InputError, match=r"not passive.*P2P4\.s2p and P3P4\.s2p"):
        as_hybrid(load_measurement(parts / "hybrid-faulty-pairs"), 3.8e9)


@pytest.mark.parametrize(
    ("name", "antennas", "loss_db", "error_deg"),
    [
        ("4x4-whole.s8p", [5, 6, 7, 8], 0.66, 0.89),
        ("4x4-pairs", [5, 6, 7, 8], 0.66, 0.89),
        ("8x8-shuffled.s16p", [8, 5, 4, 14, 16, 3, 15, 10], 0.99, 3.14),
    ],
)
def test_matrices(reference_data, name, antennas, loss_db, error_deg):
    m = load_measurement(reference_data / "butler" / name)
    found, part, size = survey(m), as_butler(m, 1.5e9), len(antennas)
    assert (found.kind, found.center_hz, found.roles["antenna_ports"]) == (
        "butler",
        1.5e9,
        antennas,
    )
    t = part.data.at([1.5e9])[0, size:, :size]
    residue = t * np.exp(-1j * np.deg2rad(np.outer(np.arange(size), part.steps_deg)))
    errors_deg = np.angle(residue / residue[0], deg=True)
    assert -20 * np.log10(np.linalg.norm(t, axis=0)).mean() == pytest.approx(loss_db, abs=0.01)
    assert np.sqrt(errors_deg.var(axis=0).mean()) == pytest.approx(error_deg, abs=0.05)
