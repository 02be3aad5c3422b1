import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skrf.circuit import Circuit

from butlerkit.circuit import export
from butlerkit.circuit.netlist import around_measurement
from butlerkit.circuit.sampling import draw
from butlerkit.circuit.solver import solve

ROUGH = {
    "loss_db": {"nominal": 0.3, "sigma": 0.2},
    "phase_error_deg": {"sigma": 8},
    "return_loss_db": {"nominal": 14, "sigma": 3},
    "reflection_phase_deg": {"tolerance": 180},
}
MISMATCHED = {
    "hybrid": ROUGH | {"model": "tem", "isolation_db": 17, "amplitude_imbalance_db": {"sigma": 1}},
    "phase_shifter": ROUGH | {"model": "tem"},
    "crossover": ROUGH | {"isolation_db": 20, "delay_deg": 70},
}


def by_scikit_rf(netlist, four_ports, two_ports, frequency_hz, **others):
    parts = export.part_matrices(netlist, four_ports, two_ports) | others
    return Circuit(export.connections(export.wires(netlist), parts, frequency_hz)).s_external


def one_way(rng, *shape):
    """Passive parts with no symmetry, which expose any transpose."""
    s = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return s / np.linalg.norm(s, 2, axis=(-2, -1), keepdims=True)


@pytest.mark.parametrize("size", range(2, 17))
def test_mismatched_parts_match_scikit_rf(hardware, size):
    made = hardware(MISMATCHED, [57])
    netlist = made.netlist(size)
    sample = draw(made.varied(netlist), 1, range(2))
    four_ports, two_ports = made.parts(netlist, sample)
    expected = by_scikit_rf(netlist, four_ports[1], two_ports[-1], made.frequency_hz)
    assert abs(expected[0, 0, 0]) > 0.01
    np.testing.assert_allclose(made.solve(netlist, sample)[1], expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("size", "topology"), [(6, "butler"), (8, "hadamard")])
def test_non_reciprocal_parts_match_scikit_rf(hardware, size, topology):
    netlist = (
        hardware({"crossover": {}, "matrix": {"topology": topology}}).netlist(size).with_rotation()
    )
    rng, pairs = np.random.default_rng(0), sum(len(e.tracks) == 2 for e in netlist.elements)
    four_ports = one_way(rng, 1, 3, pairs, 4, 4)
    two_ports = one_way(rng, 2, 1, len(netlist.elements) - pairs, 2, 2)
    expected = by_scikit_rf(netlist, four_ports[0], two_ports[1], np.array([1e9, 2e9, 3e9]))
    np.testing.assert_allclose(
        solve(netlist, four_ports, two_ports)[1], expected, rtol=0, atol=1e-12
    )


def test_parts_behind_a_measured_matrix_match_scikit_rf():
    rng, netlist = (
        np.random.default_rng(0),
        around_measurement((0.0, 120.0, -120.0)).with_rotation(),
    )
    start, two_ports, none = (
        one_way(rng, 1, 1, 6, 6),
        one_way(rng, 1, 1, 6, 2, 2),
        np.zeros((1, 1, 0, 4, 4)),
    )
    expected = by_scikit_rf(netlist, none[0], two_ports[0], np.array([1e9]), M=start[0])
    np.testing.assert_allclose(
        solve(netlist, none, two_ports, start)[0], expected, rtol=0, atol=1e-12
    )


def test_too_few_parts_are_caught(hardware):
    with pytest.raises(ValueError, match="has 4 four-ports"):
        solve(hardware().netlist(4), np.zeros((1, 1, 3, 4, 4)), np.zeros((1, 1, 4, 2, 2)))


@given(
    size=st.integers(2, 16),
    kind=st.sampled_from(["quadrature", "180"]),
    model=st.sampled_from(["flat", "tem"]),
    loss_db=st.sampled_from([0, 0.01, 1]),
    return_loss_db=st.floats(0, 60),
    isolation_db=st.floats(0, 60),
    spread=st.floats(0, 30),
    failure_mode=st.sampled_from(["dead", "open"]),
)
def test_any_matrix_is_passive_and_reciprocal(
    hardware, size, kind, model, loss_db, return_loss_db, isolation_db, spread, failure_mode
):
    common = {
        "model": model,
        "loss_db": loss_db,
        "return_loss_db": {"nominal": return_loss_db, "sigma": spread},
        "phase_error_deg": {"sigma": spread},
        "failure_rate": 0.05,
        "failure_mode": failure_mode,
    }
    leaky = common | {"isolation_db": isolation_db}
    hybrid = leaky | {"kind": kind, "amplitude_imbalance_db": {"sigma": spread}}
    made = hardware({"hybrid": hybrid, "phase_shifter": common, "crossover": leaky}, [41, 60])
    netlist = made.netlist(size)
    s = made.solve(netlist, draw(made.varied(netlist), 0, range(3)))
    assert np.linalg.norm(s, 2, axis=(-2, -1)).max() <= 1 + 1e-7
    np.testing.assert_allclose(s, s.swapaxes(-1, -2), atol=1e-7)
