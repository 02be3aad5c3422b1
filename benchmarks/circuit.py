"""Time the solver against scikit-rf and SAX on one core. Run: python benchmarks/circuit.py

The circuit is a 16×16 with mismatched parts and no crossovers. Every side starts from the same part
S-matrices, already in its own form, and ends with the whole 32-port. SAX is optional.
"""

import os
import time
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np
from skrf.circuit import Circuit
from threadpoolctl import threadpool_limits

from butlerkit import load_design
from butlerkit.circuit import export
from butlerkit.circuit.sampling import draw
from butlerkit.circuit.solver import solve
from butlerkit.studies.inputs import Inputs

DESIGN = load_design(None, {"crossover": None, "phase_shifter.return_loss_db": 22})


def fastest_s(job, repeats=5):
    job()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def prepare(points, trials):
    frequency_hz = np.linspace(57e9, 63e9, points)
    hardware = Inputs("benchmark", DESIGN, 0).hardware(DESIGN, frequency_hz, "band_ghz")
    netlist = hardware.netlist(16)
    return (
        hardware,
        netlist,
        lambda: hardware.parts(netlist, draw(hardware.varied(netlist), 0, range(trials))),
    )


def show(name, ours_s, theirs_s, gap, note):
    print(
        f"{name:34}{ours_s * 1e6:9.1f} µs {theirs_s * 1e6:11.1f} µs {theirs_s / ours_s:7.1f}×"
        f"  gap {gap:.0e}; {note}"
    )


def against_scikit_rf(points, trials):
    hardware, netlist, make = prepare(points, trials)
    four, two = make()
    parts = export.part_matrices(netlist, four[0], two[0])
    wiring = export.connections(export.wires(netlist), parts, hardware.frequency_hz)
    ours = fastest_s(lambda: solve(netlist, four, two)) / trials
    theirs = min(
        fastest_s(lambda mode=mode: Circuit(wiring, auto_reduce=mode).s_external, 3)
        for mode in (False, True)
    )
    gap = abs(solve(netlist, four, two)[0] - Circuit(wiring).s_external).max()
    with_parts = theirs / (ours + fastest_s(make, 3) / trials)
    show(
        f"scikit-rf {version('scikit-rf')}, {points} frequencies",
        ours,
        theirs,
        gap,
        f"{with_parts:.0f}× if we also draw and make the parts",
    )


def against_sax(trials=2000):
    import jax
    import sax

    _, netlist, make = prepare(1, trials)
    four, two = make()
    parts = export.part_matrices(netlist, four[:, 0], two[:, 0])

    def model(ports):
        default, names = np.eye(ports), {f"p{k + 1}": k for k in range(ports)}
        return lambda s=default: (jax.numpy.asarray(s), names)

    wires = [sorted(wire, key=lambda pin: pin[0] != "port") for wire in export.wires(netlist)]
    description = {
        "instances": {name: f"part{s.shape[-1]}" for name, s in parts.items()},
        "connections": {f"{a},p{i}": f"{b},p{j}" for (a, i), (b, j) in wires if a != "port"},
        "ports": {f"port{i}": f"{b},p{j}" for (a, i), (b, j) in wires if a == "port"},
    }
    circuit, _ = sax.circuit(
        description, {"part2": model(2), "part4": model(4)}, backend="klu", return_type="SDense"
    )
    settings = {name: {"s": jax.numpy.asarray(s)} for name, s in parts.items()}
    places = circuit(**{name: {"s": s[0]} for name, s in parts.items()})[1]
    order = [places[f"port{port}"] for port in range(1, 33)]
    compiled = jax.jit(lambda given: circuit(**given)[0])
    theirs = fastest_s(lambda: compiled(settings).block_until_ready()) / trials
    ours = fastest_s(lambda: solve(netlist, four, two)) / trials
    gap = abs(
        np.asarray(compiled(settings))[:, order][:, :, order] - solve(netlist, four, two)[:, 0]
    ).max()
    show(
        f"SAX {version('sax')}, {trials} trials",
        ours,
        theirs,
        gap,
        "KLU backend, compiled and warm",
    )


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print(f"{'16×16, per trial, against':34}{'butlerkit':>12}{'theirs':>15}{'ratio':>9}")
    with threadpool_limits(1):
        against_scikit_rf(1, 2000)
        against_scikit_rf(101, 20)
        if find_spec("sax"):
            against_sax()
        else:
            print("SAX is not installed, so that comparison is left out.")
