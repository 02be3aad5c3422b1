from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from butlerkit._errors import InputError
from butlerkit.measured.identify.parts import (
    as_antennas,
    as_butler,
    as_crossover,
    as_hybrid,
    as_two_port,
)

CENTER_HZ = 1.5e9


def coupler(coupling_db):
    k = 10 ** (-coupling_db / 20)
    return np.array([[np.sqrt(1 - k**2), -1j * k], [-1j * k, np.sqrt(1 - k**2)]])


def shape(part):
    t = part.data.at([CENTER_HZ])[0, 2:, :2]
    return t / t[0, 0] / np.sqrt(2)


def largest_gain(part):
    return np.linalg.norm(part.data.s, 2, axis=(1, 2)).max()


@pytest.mark.parametrize("kind", ["quadrature", "180"])
def test_a_hybrid_is_found_under_every_numbering(lab, kind):
    t = lab.quadrature if kind == "quadrature" else lab.rat_race
    for numbering in permutations([1, 2, 3, 4]):
        s = lab.ports(lab.two_sided(t, stray=0.05), numbering)
        part = as_hybrid(lab.measurement(s), CENTER_HZ)
        assert (part.kind, part.data.warnings) == (kind, ())
        assert 1 in part.ports[:2]
        assert_allclose(shape(part), t, atol=1e-12)
        assert_allclose(part.data.s, lab.ports(s, part.ports))


def test_given_ports_choose_the_side_and_may_be_swapped_within_it(lab):
    m = lab.measurement(lab.two_sided(lab.quadrature))
    assert as_hybrid(m, CENTER_HZ, ports=[4, 3, 1, 2]).ports == (4, 3, 2, 1)
    with pytest.raises(InputError, match=r"not a 3 dB hybrid.*ports = \[1, 3, 2, 4\]"):
        as_hybrid(m, CENTER_HZ, ports=[1, 3, 2, 4])
    with pytest.raises(InputError, match="1, 2, 3 and 4"):
        as_hybrid(m, CENTER_HZ, ports=[0, 1, 2, 3])


def test_a_difference_port_may_have_any_phase(lab):
    t = lab.rat_race * [1, np.exp(-1.2j)]
    part = as_hybrid(lab.measurement(lab.two_sided(t)), CENTER_HZ)
    assert part.kind == "180"
    assert_allclose(shape(part), t, atol=1e-12)


@pytest.mark.parametrize("kind", ["quadrature", "180"])
@pytest.mark.parametrize("gaps", [[(1, 2), (1, 3)], [(1, 3)], [(0, 2), (2, 3)], [(0, 3), (1, 3)]])
def test_missing_pairs_follow_from_symmetry(lab, kind, gaps):
    s = lab.two_sided(lab.quadrature if kind == "quadrature" else lab.rat_race)
    known = np.ones((4, 4), dtype=bool)
    for a, b in gaps:
        known[a, b] = known[b, a] = False
    part = as_hybrid(lab.measurement(s, known), CENTER_HZ)
    assert part.kind == kind
    assert_allclose(part.data.s, lab.ports(s, part.ports), atol=1e-12)
    assert part.data.known.sum() == known.sum()
    assert "symmetry" in part.data.warnings[0]


def test_a_three_port_is_a_hybrid_with_its_isolated_port_terminated(lab):
    t = coupler(3.3) * np.exp([[0, 0.1j], [0.1j, 0]])
    s = lab.ports(lab.two_sided(t, 0.99), [3, 1, 4])
    part = as_hybrid(lab.measurement(s), CENTER_HZ)
    assert (part.kind, part.ports) == ("quadrature", (2, 4, 1, 3))
    assert largest_gain(part) < 1 + 1e-9
    assert_allclose(part.data.s[:, 2:, 0], s[:, [0, 2], 1], atol=1e-4)


def test_an_in_phase_three_port_needs_the_users_word(lab):
    m = lab.measurement(lab.ports(lab.two_sided(lab.rat_race), [1, 3, 4]))
    with pytest.raises(InputError, match=r"power divider.*ports = \[1, 4, 2, 3\]"):
        as_hybrid(m, CENTER_HZ)
    assert_allclose(shape(as_hybrid(m, CENTER_HZ, ports=[1, 4, 2, 3])), lab.rat_race, atol=1e-12)


@pytest.mark.parametrize(
    ("use", "t", "message"),
    [
        (as_hybrid, coupler(15), r"-0\.8 and -15\.6 dB"),
        (as_hybrid, coupler(6), "not both near"),
        (as_hybrid, np.eye(2), "not a 3 dB hybrid"),
        (as_hybrid, np.diag([1, np.exp(0.8j)]) @ coupler(3) @ np.diag([1, 1j**0.5]), "phases"),
        (as_hybrid, np.eye(1), "2-port"),
        (as_crossover, coupler(3), "leak"),
        (as_crossover, coupler(15), "directional coupler"),
        (as_two_port, np.eye(2), "4-port"),
        (as_two_port, np.eye(1) * 1e-3, "passes only"),
        (as_antennas, coupler(3), "not an antenna array"),
        (as_butler, np.eye(4), "not a Butler matrix"),
        (as_butler, np.kron(coupler(3), coupler(3)), "RMS from evenly spaced"),
        (as_butler, np.eye(17), "N from 2 to 16"),
    ],
)
def test_another_device_is_refused(lab, use, t, message):
    with pytest.raises(InputError, match=message):
        use(lab.measurement(lab.two_sided(t)), CENTER_HZ)


def test_a_crossover_is_found_under_every_numbering(lab):
    for numbering in permutations([1, 2, 3, 4]):
        m = lab.measurement(lab.ports(lab.two_sided(coupler(25), stray=0.03), numbering))
        s = as_crossover(m, CENTER_HZ).data.s
        assert_allclose(np.abs(s[:, [2, 3], [0, 1]]), 0.93 * coupler(25)[0, 0].real)


def test_crossover_ports_and_gaps(lab):
    s = lab.two_sided(np.eye(2))
    assert as_crossover(lab.measurement(s), CENTER_HZ, ports=[4, 1, 2, 3]).ports == (4, 1, 2, 3)
    with pytest.raises(InputError, match="a main path"):
        as_crossover(lab.measurement(s), CENTER_HZ, ports=[1, 2, 4, 3])
    known = np.eye(4, dtype=bool)
    known[0] = True
    m = lab.measurement(s, known | known.T)
    assert_allclose(as_crossover(m, CENTER_HZ).data.s, s)


def test_a_one_path_phase_shifter_is_completed_without_losing_transmission(lab):
    s = lab.two_sided(np.eye(1), 0.9) + np.diag([0.3, 0])
    part = as_two_port(lab.measurement(s, np.array([[True, False], [True, False]])), CENTER_HZ)
    assert_allclose(part.data.s[:, :, 0], s[:, :, 0], atol=1e-4)
    assert largest_gain(part) < 1 + 1e-9


def test_slight_gain_is_repaired_and_gross_gain_refused_only_in_band(lab):
    s = lab.two_sided(lab.quadrature, 1.0)
    gains = np.array([1.5, 1, 1, 1, 0.9, 1.02, 1, 1, 1, 1, 1])[:, None, None]
    m = lab.measurement(s * gains)
    part = as_hybrid(m, CENTER_HZ, band_hz=(1.1e9, 2e9))
    assert_allclose(part.data.s, s * np.minimum(gains, 1), atol=1e-12)
    assert "slightly non-passive (gain 1.0200 at 1.5 GHz)" in part.data.warnings[0]
    with pytest.raises(InputError, match=r"not passive: at 1 GHz .*1\.500"):
        as_hybrid(m, CENTER_HZ, band_hz=(1.09e9, 2e9))
    with pytest.raises(InputError, match="band_ghz spans"):
        as_hybrid(m, CENTER_HZ, band_hz=(1.4e9, 2.1e9))


def test_non_reciprocity_is_kept_and_told(lab):
    s = lab.two_sided(np.eye(1)) * [[1, 0.8], [1, 1]]
    part = as_two_port(lab.measurement(s), CENTER_HZ, ports=[2, 1])
    assert_allclose(part.data.s, s[:, ::-1, ::-1])
    assert "not reciprocal" in part.data.warnings[0]


def test_antennas_keep_their_order(lab, rng):
    s = lab.passive(rng, 5, gain=0.4, reciprocal=True)
    part = as_antennas(lab.measurement(s), CENTER_HZ)
    assert part.ports == (1, 2, 3, 4, 5)
    assert_allclose(part.data.s, s)


@pytest.mark.parametrize("half_step", [0, 1])
@pytest.mark.parametrize("size", range(2, 17))
def test_a_matrix_in_the_usual_numbering_keeps_it_despite_errors(lab, rng, size, half_step):
    t, steps_deg = lab.butler(rng, size, half_step, phase_deg=10, ripple_db=3)
    part = as_butler(lab.measurement(lab.two_sided(t, stray=0.05)), CENTER_HZ)
    assert part.ports == tuple(range(1, 2 * size + 1))
    assert_allclose(part.steps_deg, steps_deg, atol=1e-9)


@pytest.mark.parametrize("size", [8, 16])
def test_shuffled_antennas_are_put_in_array_order(lab, rng, size):
    for _ in range(5):
        t, steps_deg = lab.butler(rng, size, 1, phase_deg=10, ripple_db=3)
        numbering = rng.permutation(2 * size) + 1
        m = lab.measurement(lab.ports(lab.two_sided(t, stray=0.05), numbering))
        part = as_butler(m, CENTER_HZ)
        true = numbering[np.array(part.ports) - 1] - 1
        sign = 1 if true[size] == size else -1
        assert true[size:][::sign].tolist() == list(range(size, 2 * size))
        assert_allclose(part.steps_deg, sign * steps_deg[true[:size]])


@pytest.mark.parametrize("size", [3, 5, 8, 16])
def test_a_shuffled_dft_gets_one_of_its_equivalent_orders(lab, rng, size):
    t, _ = lab.butler(rng, size, 0)
    m = lab.measurement(lab.ports(lab.two_sided(t), rng.permutation(2 * size) + 1))
    part = as_butler(m, CENTER_HZ)
    found = part.data.s[5, size:, :size]
    ideal = np.exp(1j * np.deg2rad(np.outer(np.arange(size), part.steps_deg)))
    assert_allclose(found / found[0], ideal, atol=1e-9)
    assert "several antenna orders" in part.data.warnings[0]


def test_the_files_numbering_settles_a_symmetric_dft(lab):
    m = lab.measurement(lab.two_sided(np.fft.fft(np.eye(4)) / 2))
    part = as_butler(m, CENTER_HZ)
    assert (part.ports, part.steps_deg) == ((1, 2, 3, 4, 5, 6, 7, 8), (0, -90, 180, 90))
    assert part.data.warnings == ()


def test_given_butler_ports_are_followed_or_refused(lab, rng):
    t, steps_deg = lab.butler(rng, 4, 1)
    m = lab.measurement(lab.two_sided(t))
    part = as_butler(m, CENTER_HZ, beam_ports=[2, 1, 4, 3], antenna_ports=[8, 7, 6, 5])
    assert_allclose(part.steps_deg, -steps_deg[[1, 0, 3, 2]])
    assert as_butler(m, CENTER_HZ, beam_ports=[4, 3, 2, 1]).ports == (4, 3, 2, 1, 5, 6, 7, 8)
    with pytest.raises(InputError, match=r"The data fit antenna_ports = \[5, 6, 7, 8\]"):
        as_butler(m, CENTER_HZ, antenna_ports=[5, 7, 6, 8])
    with pytest.raises(InputError, match="both hold 5"):
        as_butler(m, CENTER_HZ, beam_ports=[1, 2, 3, 5], antenna_ports=[5, 6, 7, 8])
