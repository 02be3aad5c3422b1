import numpy as np
import pytest
import skrf

from butlerkit import InputError, build, metrics
from butlerkit._networks import as_network
from butlerkit.antennas import coupling as antennas


def coupled_elements(count=4):
    distance = abs(np.arange(count)[:, None] - np.arange(count))
    return 0.3 * 0.5**distance * np.exp(-2j * distance)


def test_an_ideal_8x8_has_the_textbook_beams():
    beams = sorted(build("ideal", points=2).beams, key=lambda beam: beam["angle_deg"])
    expected = np.degrees(np.arcsin(np.arange(-7, 8, 2) / 8))
    np.testing.assert_allclose([beam["angle_deg"] for beam in beams], expected, atol=0.01)
    np.testing.assert_allclose(
        [beam["first_side_lobe_db"] for beam in beams[1:-1]], -12.8, atol=0.01
    )
    crossover_db = -20 * np.log10(8 * np.sin(np.pi / 16))
    np.testing.assert_allclose(
        [beam["crossover_db"] for beam in beams[:-1]], crossover_db, atol=0.01
    )
    assert beams[0]["side_lobe_db"] == pytest.approx(crossover_db, abs=0.01)
    assert beams[3]["gain_db"] == pytest.approx(10 * np.log10(8))


def test_figures_follow_their_definitions():
    s = np.zeros((4, 4), complex)
    s[:2, 2:] = [[0.5, 0.25 * np.exp(0.2j)], [-0.5j, 0.5j]]
    s[3, 3], s[0, 1], s[2, 3] = 0.1, 0.01, 0.5
    figures = metrics.figures(s, np.array([[1, 1], [1, -1]]))
    assert figures == pytest.approx(
        {
            "excess_loss_db": -5 * np.log10(0.3125 * 0.5),
            "insertion_loss_db": 20 * np.log10(4),
            "amplitude_imbalance_db": 20 * np.log10(2),
            "rms_phase_error_deg": np.degrees(0.1) / 2**0.5,
            "peak_phase_error_deg": np.degrees(0.1),
            "return_loss_db": 20,
            "isolation_db": 40,
            "vswr": 1.1 / 0.9,
            "phase_step_error_deg": np.degrees(0.2),
        }
    )


def test_antennas_and_matrix_are_one_network():
    result, elements = build(size=4, points=2), coupled_elements()
    matrix, e = result.network, antennas.reception(elements)
    # The lossless 8-port between the elements' terminals and free space.
    radiator = np.block([[elements, e], [e.T, -elements.conj().T]])
    np.testing.assert_allclose(radiator.conj().T @ radiator, np.eye(8), atol=1e-12)
    whole = skrf.network.connect(matrix, 4, as_network(matrix.f, radiator, "array"), 0, 4).s
    signal, noise = antennas.behind_antennas(matrix.s, elements, has_lna=False)
    np.testing.assert_allclose(signal, whole[:, :4, 4:], atol=1e-10)
    np.testing.assert_array_equal(noise, signal)
    np.testing.assert_allclose(
        antennas.loaded_network(matrix.s, elements, has_lna=False)[:, :4], whole[:, :4], atol=1e-10
    )


def test_a_lossless_matrix_on_antennas_stays_in_thermal_equilibrium():
    s, elements = (
        build({"hybrid": {"return_loss_db": 12}}, size=4, points=2).network.s[0],
        coupled_elements(),
    )
    signal, _ = antennas.behind_antennas(s, elements, has_lna=False)
    reflection = antennas.loaded_network(s, elements, has_lna=False)[:4, :4]
    np.testing.assert_allclose(
        signal @ signal.conj().T + reflection @ reflection.conj().T, np.eye(4), atol=1e-12
    )


def test_mismatch_and_coupling_reach_the_beams(network):
    mismatched = build({"antennas": {"file": network(0.5 * np.eye(4))}}, points=2)
    assert mismatched.with_antennas["excess_loss_db"] == pytest.approx(-10 * np.log10(0.75))
    # A 90° matrix sends what equal elements reflect to the mirrored beam.
    assert mismatched.with_antennas["isolation_db"] == pytest.approx(20 * np.log10(2))
    assert mismatched.figures["excess_loss_db"] == pytest.approx(0, abs=1e-12)
    design = {"antennas": {"file": network(coupled_elements())}}
    for beam in build(design, points=2).beams:
        weights = np.exp(1j * np.radians(beam["step_deg"]) * np.arange(4)) / 2
        reflected = np.linalg.norm(coupled_elements() @ weights) ** 2
        assert beam["excess_loss_db"] == pytest.approx(-10 * np.log10(1 - reflected))
    with pytest.raises(InputError, match="Build size 4"):
        build(design, size=8)


def test_matrices_side_by_side_keep_their_ports():
    s = np.arange(32.0).reshape(2, 4, 4)
    joined = antennas.side_by_side(s)
    np.testing.assert_array_equal(joined[np.ix_([2, 3, 6, 7], [2, 3, 6, 7])], s[1])
    assert joined.sum() == s.sum()
