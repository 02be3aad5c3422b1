import numpy as np
import pytest
import skrf

from butlerkit import InputError, build, parts
from butlerkit.parts.tolerances import draw


def db(wave):
    return -20 * np.log10(abs(wave))


def part(hardware, section, values, size=4, **more):
    matrix = hardware({section: values} | more).beamformer(size)
    return matrix.netlist.by_name(matrix.stacks({}))[{"h": "H1", "p": "P1", "c": "X1"}[section[0]]][
        0, 0
    ]


@pytest.mark.parametrize("model", ["flat", "tem"])
@pytest.mark.parametrize(("kind", "difference_deg"), [("quadrature", 90), ("180", 0)])
def test_a_hybrid_has_its_datasheet_figures(hardware, model, kind, difference_deg):
    values = {
        "model": model,
        "kind": kind,
        "loss_db": 0.5,
        "return_loss_db": 18,
        "isolation_db": 23,
    }
    s = part(hardware, "hybrid", values | {"phase_error_deg": 4})
    np.testing.assert_allclose(db(np.diag(s)), 18)
    np.testing.assert_allclose(db(s[[0, 2], [1, 3]]), 23)
    np.testing.assert_allclose(db(np.linalg.norm(s[2:, :2], axis=0)), 0.5)
    assert np.angle(s[2, 0] / s[3, 0], deg=True) == pytest.approx(difference_deg + 4)
    s = part(hardware, "hybrid", values | {"amplitude_imbalance_db": 0.7})
    assert db(s[3, 0]) - db(s[2, 0]) == pytest.approx(0.7)


def test_crossover_and_phase_shifter_have_their_datasheet_figures(hardware):
    values = {"loss_db": 0.4, "return_loss_db": 20, "phase_error_deg": 3}
    s = part(hardware, "crossover", values | {"isolation_db": 25})
    np.testing.assert_allclose(
        db(s), np.array([20, 25, 0.4, 25])[np.arange(4)[:, None] ^ np.arange(4)], atol=0.1
    )
    s = part(hardware, "phase_shifter", values)
    np.testing.assert_allclose(db(s), [[20, 0.4], [0.4, 20]])
    assert np.angle(s[1, 0], deg=True) == pytest.approx(-48)


def test_a_crossovers_leaks_turn_with_its_reflections(hardware):
    values = {"loss_db": 0.4, "return_loss_db": 20, "isolation_db": 25}
    first, second = (
        part(hardware, "crossover", values | {"reflection_phase_deg": x}) for x in (0, 30)
    )
    np.testing.assert_allclose(abs(second), abs(first))
    np.testing.assert_allclose(np.angle(second / first, deg=True)[:, 0], [90, 30, 0, 60], atol=1e-9)


def test_no_loss_with_a_finite_return_loss_is_lossless_and_says_so(hardware):
    s = part(hardware, "hybrid", {"return_loss_db": 10})
    np.testing.assert_allclose(s.conj().T @ s, np.eye(4), atol=1e-12)
    assert "already costs 0.46 dB" in build({"hybrid": {"return_loss_db": 10}}, size=2).warnings[0]
    with pytest.raises(InputError, match="leave no power"):
        build({"hybrid": {"return_loss_db": 0}})


@pytest.mark.parametrize(("size", "stages"), [(2, 1), (4, 2), (8, 3), (16, 4)])
def test_losses_add_along_a_path(size, stages):
    figures = build(
        {"hybrid": {"loss_db": 0.5}, "phase_shifter": {"loss_db": 0.2}}, size=size, points=2
    ).figures
    assert figures["excess_loss_db"] == pytest.approx(0.5 * stages + 0.2 * (stages - 1))
    assert figures["insertion_loss_db"] == pytest.approx(
        figures["excess_loss_db"] + 10 * np.log10(size)
    )
    assert figures["amplitude_imbalance_db"] == pytest.approx(0, abs=1e-10)


def test_lines_that_cross_nothing_do_not_get_the_crossovers_loss():
    paths = build({"crossover": {"loss_db": 1}}, size=4, points=2).network.s[0, 4:, :4]
    np.testing.assert_allclose(db(paths[:, 0] * 2), [0, 2, 1, 1], atol=1e-10)


def test_a_nominal_error_is_not_trimmed_away():
    figures = build({"hybrid": {"phase_error_deg": 6}}, size=2).figures
    assert figures["rms_phase_error_deg"] == pytest.approx(3)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 3, 1), (3, 0, 2, 1)])
@pytest.mark.parametrize("reference_ohm", [50, 75])
def test_a_hybrid_from_a_network_in_any_port_order(network, quadrature, order, reference_ohm):
    hybrid = network((quadrature(0.3) * np.exp(0.7j))[np.ix_(order, order)])
    hybrid.renormalize(reference_ohm)
    figures = build({"hybrid": {"file": hybrid, "loss_db": 0.1}}, size=8, points=3).figures
    assert figures["excess_loss_db"] == pytest.approx(1.2, abs=1e-5)
    assert figures["rms_phase_error_deg"] < 1e-4


def test_couplers_take_a_measured_hybrids_loss(network, quadrature):
    design = {"hybrid": {"file": network(quadrature(0.4))}}
    result = build(design, size=6, points=3)
    numbers = build({"hybrid": {"loss_db": 0.4}}, size=6, points=3)
    np.testing.assert_allclose(abs(result.network.s), abs(numbers.network.s), atol=1e-8)
    assert any("unequal couplers" in warning for warning in result.warnings)
    lossless = build(design | {"coupler": {"loss_db": 0}}, size=6, points=3)
    assert lossless.figures["excess_loss_db"] == pytest.approx(0.4)


def test_a_difference_port_with_its_own_phase_still_gives_the_dft(network):
    through = np.array([[1, 1], [1, -1]]) / np.sqrt(2) * [1, np.exp(1.1j)]
    hybrid = network(np.block([[np.zeros((2, 2)), through.T], [through, np.zeros((2, 2))]]))
    assert build({"hybrid": {"file": hybrid}}, points=3).figures["peak_phase_error_deg"] < 1e-9
    uneven = build({"hybrid": {"file": hybrid, "amplitude_imbalance_db": 1}}, size=2, points=3)
    assert uneven.figures["amplitude_imbalance_db"] == pytest.approx(1)


def test_phase_shifters_absorb_a_measured_crossovers_delay(network):
    crossover = network(np.fliplr(np.eye(4)) * 0.99 * np.exp(-2j))
    shifter = network(np.fliplr(np.eye(2)) * 10 ** (-0.3 / 20) * np.exp(1j))
    design = {"crossover": {"file": crossover}, "phase_shifter": {"file": shifter}}
    result = build(design, points=3)
    numbers = build(
        {"crossover": {"loss_db": db(0.99)}, "phase_shifter": {"loss_db": 0.3}}, points=3
    )
    assert result.figures == pytest.approx(numbers.figures, abs=1e-8)


def test_interpolation_invents_no_loss(quadrature):
    s = quadrature() * np.exp(-1j * np.radians([0, 36]))[:, None, None]
    hybrid = skrf.Network(frequency=skrf.Frequency(59, 61, 2, "GHz"), s=s, name="coarse")
    assert build({"hybrid": {"file": hybrid}}, size=2).figures["excess_loss_db"] == pytest.approx(
        0, abs=1e-9
    )
    with pytest.raises(InputError, match="coarse covers 59–61 GHz, but center_ghz is 28"):
        build({"center_ghz": 28, "hybrid": {"file": hybrid}})
    with pytest.raises(InputError, match="but band_ghz spans"):
        build({"band_ghz": [58, 60], "hybrid": {"file": hybrid}})
    with pytest.raises(InputError, match='holds a "quadrature" hybrid'):
        build({"hybrid": {"file": hybrid, "kind": "180"}})


@pytest.mark.parametrize(
    ("per", "distinct"), [("part", 3 * 5 * 12), ("matrix", 3 * 5), ("array", 3)]
)
def test_a_value_is_shared_as_widely_as_asked(hardware, per, distinct):
    made = hardware({"hybrid": {"loss_db": {"nominal": 1, "sigma": 0.1, "per": per}}})
    (values,) = draw(made.beamformer(8).random_parameters, 0, range(3), matrices=5).values()
    assert len(np.unique(values)) == distinct


def test_a_trials_draws_depend_only_on_seed_index_and_key(hardware):
    def shifters(design, seed, trials):
        made = hardware(design)
        sample = draw(made.beamformer(8).random_parameters, seed, trials, matrices=2)
        return next(values for item, values in sample.items() if item.kind == "shifter")

    design = {"phase_shifter": {"phase_error_deg": {"sigma": 1}}}
    wider = {"phase_shifter": {"phase_error_deg": {"sigma": 3}}, "hybrid": {"failure_rate": 0.1}}
    np.testing.assert_allclose(
        shifters(wider, 5, range(7, 9)), 3 * shifters(design, 5, range(9))[14:]
    )
    assert not np.allclose(shifters(design, 5, range(2)), shifters(design, 6, range(2)))


@pytest.mark.parametrize(("mode", "reflection"), [("dead", 0), ("open", 1)])
def test_parts_fail_at_their_rate(hardware, mode, reflection):
    made = hardware({"hybrid": {"failure_rate": 0.2, "failure_mode": mode}})
    s = made.beamformer(2).solve(draw(made.beamformer(2).random_parameters, 0, range(4000)))[:, 0]
    failed = abs(s[:, 2, 0]) < 0.01
    assert failed.mean() == pytest.approx(0.2, abs=0.02)
    np.testing.assert_allclose(abs(s[failed, 0, 0]), reflection, atol=1e-5)
    np.testing.assert_allclose(abs(s[~failed, 2, 0]), 0.5**0.5)


@pytest.mark.parametrize("kind", ["quadrature", "180"])
def test_lossless_lines_are_solved_where_they_are_whole_half_waves(kind):
    """There a ring has no admittance matrix, so each point is held against its neighbours."""
    ghz = np.add.outer([20.0, 40.0, 60.0], [-1e-4, 0, 1e-4]).ravel()
    frequency = skrf.Frequency.from_f(ghz, unit="GHz")
    s = parts.hybrid(frequency, center_ghz=30, kind=kind, model="tem").s.reshape(3, 3, 4, 4)
    np.testing.assert_allclose(s[:, 1], (s[:, 0] + s[:, 2]) / 2, atol=1e-6)
