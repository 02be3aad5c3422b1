from collections import Counter

import numpy as np
import pytest
from scipy.linalg import dft, hadamard

from butlerkit import InputError
from butlerkit.circuit.tracks import find_tracks
from butlerkit.metrics import transmission
from butlerkit.parts.crossovers import Crossover
from butlerkit.parts.shifters import PhaseShifter

LAYOUTS = {
    "no crossings": {},
    "planar": {"crossover": {"delay_deg": 130}},
    "lines": {name: {"model": "tem"} for name in ("hybrid", "phase_shifter", "crossover")},
}


def without_beam_phases(paths):
    return paths * np.exp(-1j * np.angle(paths[:, :1]))


def same_rows(a, b):
    distances = abs(a[:, None] - b[None]).max(axis=-1)
    return distances.min(axis=0).max() < 1e-10 and distances.min(axis=1).max() < 1e-10


@pytest.mark.parametrize("size", range(2, 17))
@pytest.mark.parametrize("kind", ["quadrature", "180"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_ideal_parts_give_a_dft_at_every_size(hardware, size, kind, layout):
    design = LAYOUTS[layout] | {"hybrid": LAYOUTS[layout].get("hybrid", {}) | {"kind": kind}}
    made = hardware(design)
    matrix = made.beamformer(size)
    s = matrix.solve()[0, 0]
    np.testing.assert_allclose(s.conj().T @ s, np.eye(2 * size), atol=1e-10)
    expected = dft(size, scale="sqrtn")
    if kind == "quadrature" and size % 2 == 0:
        expected = expected * np.exp(1j * np.pi * np.arange(size) / size)
    paths = without_beam_phases(transmission(s))
    assert same_rows(paths, expected)
    np.testing.assert_allclose(
        paths[:, 1] * size**0.5, np.exp(1j * np.radians(matrix.topology.steps_deg)), atol=1e-10
    )


@pytest.mark.parametrize(
    ("size", "counts"),
    [
        (2, {"hybrid": 1}),
        (3, {"coupler": 3, "shifter": 9}),
        (4, {"hybrid": 4, "shifter": 4, "crossover": 2}),
        (8, {"hybrid": 12, "shifter": 16, "crossover": 16}),
        (16, {"hybrid": 32, "shifter": 48, "crossover": 88}),
    ],
)
def test_part_counts(hardware, size, counts):
    netlist = hardware({"crossover": {}}).beamformer(size).netlist
    assert Counter(instance.kind.name for instance in netlist.instances) == counts


def test_size_four_has_the_textbook_phase_shifters(hardware):
    assert [round(e.lag_deg, 9) for e in hardware().beamformer(4).netlist.of(PhaseShifter)] == [
        45,
        0,
        0,
        45,
    ]


@pytest.mark.parametrize("size", range(2, 17))
def test_a_planar_layout_joins_only_neighbours(hardware, size):
    netlist, order = hardware({"crossover": {}}).beamformer(size).netlist, list(range(size))
    tracks = find_tracks(netlist)
    for passage in tracks.passages:
        if len(passage.tracks) == 2:
            upper, lower = map(order.index, passage.tracks)
            assert lower == upper + 1
            if netlist.instances[passage.place].kind is Crossover:
                order[upper], order[lower] = order[lower], order[upper]
    assert tuple(order) == tracks.antenna_tracks


@pytest.mark.parametrize(("size", "layout"), [(2, {}), (8, {}), (128, {}), (32, {"crossover": {}})])
def test_hadamard_network(hardware, size, layout):
    made = hardware({"matrix": {"topology": "hadamard"}} | layout)
    matrix = made.beamformer(size)
    netlist = matrix.netlist
    paths = without_beam_phases(transmission(matrix.solve()[0, 0]))
    assert same_rows(paths, hadamard(size) / size**0.5)
    np.testing.assert_allclose(paths, without_beam_phases(matrix.topology.ideal), atol=1e-10)
    assert all(element.lag_deg == 0 for element in netlist.of(PhaseShifter))


def test_what_cannot_be_built_is_refused(hardware):
    with pytest.raises(InputError, match="2 to 16"):
        hardware().beamformer(17)
    with pytest.raises(InputError, match="powers of two"):
        hardware({"matrix": {"topology": "hadamard"}}).beamformer(12)
    with pytest.raises(InputError, match="180° hybrids"):
        hardware({"matrix": {"topology": "hadamard"}, "hybrid": {"kind": "quadrature"}})
