from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skrf import Network
from skrf.circuit import Circuit

from butlerkit._arrays import cascade
from butlerkit._jit import compiled_if
from butlerkit.circuit import kernel
from butlerkit.circuit.growth import grow
from butlerkit.circuit.netlist import Instance, Netlist, circuit_connections
from butlerkit.circuit.solver import solve
from butlerkit.circuit.topology import around_matrix
from butlerkit.circuit.tracks import find_tracks
from butlerkit.parts.fixed import FixedNetwork
from butlerkit.parts.tolerances import draw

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


def by_scikit_rf(netlist, stacks, trial=0):
    parts = {name: s[trial % len(s)] for name, s in netlist.by_name(stacks).items()}
    frequency_hz = 1e9 + np.arange(max(map(len, parts.values())))
    return Circuit(circuit_connections(netlist, parts, frequency_hz)).s_external


def random_stacks(netlist, rng):
    """Four-ports vary with frequency, and the others from trial to trial."""
    counts = Counter(instance.ports for instance in netlist.instances)
    return {p: one_way(rng, *((1, 3) if p == 4 else (2, 1)), n, p, p) for p, n in counts.items()}


def assert_solved(netlist, seed=0):
    stacks = random_stacks(netlist, np.random.default_rng(seed))
    expected = by_scikit_rf(netlist, stacks, -1)
    for is_compiled in (True, False):
        with compiled_if(is_compiled):
            np.testing.assert_allclose(solve(netlist, stacks)[-1], expected, rtol=0, atol=1e-12)
    np.testing.assert_allclose(
        grow(netlist, netlist.by_name(stacks))[-1], expected, rtol=0, atol=1e-12
    )


def one_way(rng, *shape):
    """Passive parts with no symmetry, which expose any transpose."""
    s = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return s / np.linalg.norm(s, 2, axis=(-2, -1), keepdims=True)


@pytest.mark.parametrize("size", range(2, 17))
def test_mismatched_parts_match_scikit_rf(hardware, size):
    made = hardware(MISMATCHED, [57])
    matrix = made.beamformer(size)
    netlist = matrix.netlist
    sample = draw(matrix.random_parameters, 1, range(2))
    expected = by_scikit_rf(netlist, matrix.stacks(sample), 1)
    assert abs(expected[0, 0, 0]) > 0.01
    np.testing.assert_allclose(matrix.solve(sample)[1], expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("size", "topology"), [(6, "butler"), (8, "hadamard")])
def test_non_reciprocal_parts_match_scikit_rf(hardware, size, topology):
    made = hardware({"crossover": {}, "matrix": {"topology": topology}})
    assert_solved(made.cluster(size, with_rotation=True).netlist)


@pytest.mark.parametrize("steps_deg", [(90.0, -90.0), (0.0, 120.0, -120.0)])
def test_parts_behind_a_measured_matrix_match_scikit_rf(steps_deg):
    assert_solved(
        around_matrix(np.eye(len(steps_deg)), steps_deg, "butler").netlist.with_lines(
            "rotation", "R"
        )
    )


@given(st.integers(2, 6), st.booleans(), st.randoms(use_true_random=False))
def test_the_order_of_instances_and_ports_does_not_matter(hardware, size, is_whole, random):
    netlist = hardware({"crossover": {}}).beamformer(size).netlist
    netlist = around_matrix(np.eye(size), None, "other").netlist if is_whole else netlist
    numbers = {i.name: random.sample(range(1, i.ports + 1), i.ports) for i in netlist.instances}

    def moved(pins):
        return tuple(
            (name, numbers[name][port - 1]) for name, port in random.sample(pins, len(pins))
        )

    shuffled = Netlist(
        tuple(random.sample(netlist.instances, len(numbers))),
        tuple(map(moved, netlist.connections)),
        moved(netlist.beam_ports),
        moved(netlist.antenna_ports),
    )
    assert find_tracks(shuffled) is not None
    assert_solved(shuffled)


@given(st.lists(st.integers(1, 6), min_size=3, max_size=7), st.randoms(use_true_random=False))
def test_any_wiring_matches_scikit_rf(ports, random):
    """With loops, loads, parts that are joined to themselves, and more antennas than beams."""
    instances = tuple(
        Instance(f"N{index}", FixedNetwork, count) for index, count in enumerate(ports)
    )
    pins = [(i.name, port) for i in instances for port in range(1, i.ports + 1)]
    random.shuffle(pins)
    outer = 2 + len(pins) % 2
    wires = tuple(zip(pins[outer::2], pins[outer + 1 :: 2], strict=True))
    assert_solved(Netlist(instances, wires, tuple(pins[:1]), tuple(pins[1:outer])))


def test_too_few_parts_are_caught(hardware):
    stacks = {4: np.zeros((1, 1, 3, 4, 4)), 2: np.zeros((1, 1, 4, 2, 2))}
    with pytest.raises(ValueError, match="The netlist has"):
        solve(hardware().beamformer(4).netlist, stacks)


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
    matrix = made.beamformer(size)
    s = matrix.solve(draw(matrix.random_parameters, 0, range(3)))
    assert np.linalg.norm(s, 2, axis=(-2, -1)).max() <= 1 + 1e-7
    np.testing.assert_allclose(s, s.swapaxes(-1, -2), atol=1e-7)


@pytest.mark.parametrize("ports", [2, 4])
@pytest.mark.parametrize("is_matched", [False, True])
def test_a_cascade_matches_scikit_rf_and_leaves_its_parts_alone(ports, is_matched):
    rng = np.random.default_rng(0)
    parts = [one_way(rng, *batch, ports, ports) for batch in [(2, 1), (3,), ()]]
    if is_matched:
        parts[1][..., : ports // 2, : ports // 2] = 0
    before = [part.copy() for part in parts]
    first, second, third = (
        Network(f=np.arange(1, 7), s=np.broadcast_to(s, (2, 3, ports, ports)).reshape(6, ports, -1))
        for s in parts
    )
    expected = (first**second**third).s.reshape(2, 3, ports, ports)
    np.testing.assert_allclose(cascade(*parts), expected, rtol=0, atol=1e-13)
    np.testing.assert_equal(parts, before)


@pytest.mark.parametrize("size", [2, 5, 8])
def test_transfer_matrices_solve_clear_parts_and_leave_blocking_ones(hardware, monkeypatch, size):
    netlist, rng = hardware({"crossover": {}}).beamformer(size).netlist, np.random.default_rng(0)
    stacks = {}
    for ports, count in Counter(instance.ports for instance in netlist.instances).items():
        through = np.roll(np.eye(ports), ports // 2, axis=0)
        stacks[ports] = 0.97 * through + 0.03 * one_way(rng, 4, 1, count, ports, ports)
    stacks[4][1, 0, 0] *= 1e-7
    stacks[4][2, 0, -1] = np.eye(4)
    left, connect_all = [], kernel.connect_all

    def watched(*arguments):
        left.append(np.flatnonzero(~arguments[-1]).tolist())
        connect_all(*arguments)

    monkeypatch.setattr(kernel, "connect_all", watched)
    found = solve(netlist, stacks)
    assert left == [[1, 2]]
    np.testing.assert_allclose(found, grow(netlist, netlist.by_name(stacks)), rtol=0, atol=1e-13)


def test_redrawn_parts_give_what_a_whole_new_sample_gives(hardware):
    own = {"parts": {"H2": {"phase_error_deg": {"sigma": 3}}}}
    matrix = hardware(MISMATCHED | own, [57, 60]).beamformer(4)
    first, second = (draw(matrix.random_parameters, seed, range(3)) for seed in (1, 2))
    chosen = [{"H1", "H2", "X1"}, {"P2"}, set()]
    redraws = [({item: new}, [matrix.parts]) for item, new in second.items()] + [(second, chosen)]
    samples = [first | {item: new} for item, new in second.items()] + [
        {
            item: np.where([name in names for name in item.instances], new, first[item])
            for item, new in second.items()
        }
        for names in chosen
    ]
    for s, sample in zip(matrix.solve_redrawn(first, redraws), samples, strict=True):
        np.testing.assert_allclose(s, matrix.solve(sample), rtol=0, atol=1e-14)
