"""The diagnosis's own solver, against the circuit solver, scikit-rf and finite differences."""

import numpy as np
import pytest
import skrf

from butlerkit.diagnosis.faults import (
    LUMPED,
    RESISTORS,
    SERIES,
    SHUNT,
    Fault,
    possible_faults,
    sizes,
)
from butlerkit.diagnosis.network import FaultyMatrix

BOARD = {"center_ghz": 28, "stackup": {"permittivity": 3, "height_mm": 0.127}, "crossover": {}}
GHZ = [26, 28, 30]


def faulty(matrix):
    names = [f"port {k + 1}" for k in range(len(matrix.netlist.ports))]
    return FaultyMatrix(matrix, names, np.ones((len(GHZ), len(names)), complex))


@pytest.mark.parametrize("size", [2, 4, 6, 8])
def test_without_faults_it_is_the_circuit_solvers_matrix(hardware, size):
    matrix = hardware(BOARD | {"hybrid": {"return_loss_db": 15, "loss_db": 1}}, GHZ).beamformer(
        size
    )
    np.testing.assert_allclose(faulty(matrix).solve({}).s, matrix.solve()[0], atol=1e-9)


@pytest.mark.parametrize(
    ("key", "angle_deg", "element", "value"),
    [
        (SERIES, 45, "inductor", 100 / (2 * np.pi * 28e9)),
        (SERIES, -45, "capacitor", 1 / (100 * 2 * np.pi * 28e9)),
        (SHUNT, 45, "shunt_capacitor", 1 / (25 * 2 * np.pi * 28e9)),
        (SHUNT, -45, "shunt_inductor", 25 / (2 * np.pi * 28e9)),
        (RESISTORS[0], 30, "resistor", 100),
        (RESISTORS[1], 30, "shunt_resistor", 25),
    ],
)
def test_an_element_behind_some_line_is_scikit_rfs(hardware, key, angle_deg, element, value):
    matrix = hardware(BOARD, GHZ).beamformer(4)
    frequency = skrf.Frequency.from_f(GHZ, unit="GHz")
    medium = skrf.media.DefinedGammaZ0(frequency, gamma=1j * np.radians(frequency.f / 28e9))
    feed = medium.line(70, "m") ** getattr(medium, element)(value) ** medium.line(-70, "m")
    whole = skrf.Network(frequency=frequency, s=matrix.solve()[0])
    found = faulty(matrix).solve({Fault(key, "port", ("port 8",)): (angle_deg, 70.0)})
    np.testing.assert_allclose(found.s, skrf.network.connect(whole, 7, feed, 0).s, atol=1e-8)


def test_every_faults_slope_is_its_finite_difference(hardware):
    model = faulty(hardware(BOARD, GHZ).beamformer(4))
    faults = {(f.key, f.scope): f for f in possible_faults(model.matrix, model.ports)}
    base = {faults[SERIES, "part"]: (20.0, 30.0), faults["permittivity", "board"]: (0.1,)}
    solution = model.solve(base)
    assert len(faults) > 25
    for fault in faults.values():
        value, *shape = base.get(fault, fault.zero)
        step = 1e-4 * (1 if fault.key in LUMPED else sizes(model.matrix, fault).typical)
        change = (model.solve(base | {fault: (value + step, *shape)}).s - solution.s) / step
        assert abs(change).max() > 0
        assert abs(solution.slope(fault) - change).max() < 0.01 * abs(change).max(), fault
