"""Time the solver against scikit-rf and SAX on one core. Run: python benchmarks/circuit.py

The circuit is a 16×16 with mismatched parts and no crossovers. Every side starts from the same part
S-matrices, already in its own form, and ends with the whole 32-port. SAX is optional.
"""

import os
import time
import tomllib
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np
from skrf.circuit import Circuit
from threadpoolctl import threadpool_limits

from butlerkit import build, load_design, tolerance
from butlerkit._errors import Notes
from butlerkit.circuit.netlist import circuit_connections
from butlerkit.circuit.solver import solve
from butlerkit.hardware.loader import Loader
from butlerkit.parts.tolerances import draw

DESIGN = load_design(None, {"crossover": None, "phase_shifter.return_loss_db": 22})


def fastest_s(job, repeats=5):
    job()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def prepare(points, trials):
    frequency_hz = np.linspace(57e9, 63e9, points)
    matrix = Loader(Notes()).hardware(DESIGN, frequency_hz, "band_ghz").beamformer(16)
    return matrix, lambda: matrix.stacks(draw(matrix.random_parameters, 0, range(trials)))


def show(name, ours_s, theirs_s, gap, note):
    print(
        f"{name:34}{ours_s * 1e6:9.1f} µs {theirs_s * 1e6:11.1f} µs {theirs_s / ours_s:7.1f}×"
        f"  gap {gap:.0e}; {note}"
    )


def against_scikit_rf(points, trials):
    matrix, make = prepare(points, trials)
    netlist, stacks = matrix.netlist, make()
    parts = {name: s[0] for name, s in netlist.by_name(stacks).items()}
    wiring = circuit_connections(netlist, parts, matrix.frequency_hz)
    ours = fastest_s(lambda: solve(netlist, stacks)) / trials
    theirs = min(
        fastest_s(lambda mode=mode: Circuit(wiring, auto_reduce=mode).s_external, 3)
        for mode in (False, True)
    )
    gap = abs(solve(netlist, stacks)[0] - Circuit(wiring).s_external).max()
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

    matrix, make = prepare(1, trials)
    netlist, stacks = matrix.netlist, make()
    parts = {name: s[:, 0] for name, s in netlist.by_name(stacks).items()}

    def model(ports):
        default, names = np.eye(ports), {f"p{k + 1}": k for k in range(ports)}
        return lambda s=default: (jax.numpy.asarray(s), names)

    description = {
        "instances": {name: f"part{s.shape[-1]}" for name, s in parts.items()},
        "connections": {f"{a},p{i}": f"{b},p{j}" for (a, i), (b, j) in netlist.connections},
        "ports": {f"port{i}": f"{b},p{j}" for i, (b, j) in enumerate(netlist.ports, 1)},
    }
    circuit, _ = sax.circuit(
        description, {"part2": model(2), "part4": model(4)}, backend="klu", return_type="SDense"
    )
    settings = {name: {"s": jax.numpy.asarray(s)} for name, s in parts.items()}
    places = circuit(**{name: {"s": s[0]} for name, s in parts.items()})[1]
    order = [places[f"port{port}"] for port in range(1, 33)]
    compiled = jax.jit(lambda given: circuit(**given)[0])
    theirs = fastest_s(lambda: compiled(settings).block_until_ready()) / trials
    ours = fastest_s(lambda: solve(netlist, stacks)) / trials
    gap = abs(
        np.asarray(compiled(settings))[:, order][:, :, order] - solve(netlist, stacks)[:, 0]
    ).max()
    show(
        f"SAX {version('sax')}, {trials} trials",
        ours,
        theirs,
        gap,
        "KLU backend, compiled and warm",
    )


def netlist_against_built_in(trials=1000):
    """A whole tolerance study of the default 8×8, and of the same wired from single parts."""
    wired = tomllib.loads(build(size=8, points=2).netlist["design_file"])
    designs = {
        "built in": load_design(),
        "as a netlist": load_design(wired),
        "with a key for each hybrid": load_design(
            wired, {f"parts.H{n + 1}.phase_error_deg": {"sigma": 1} for n in range(12)}
        ),
    }
    times = {
        n: fastest_s(lambda d=d: tolerance(d, size=8, trials=trials, workers=1), 1)
        for n, d in designs.items()
    }
    for name, seconds in times.items():
        print(f"tolerance, 8×8 {name:30}{seconds:6.1f} s {seconds / times['built in']:6.2f}×")


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print(f"{'16×16, per trial, against':34}{'butlerkit':>12}{'theirs':>15}{'ratio':>9}")
    with threadpool_limits(1):
        against_scikit_rf(1, 2000)
        against_scikit_rf(101, 20)
        netlist_against_built_in()
        if find_spec("sax"):
            against_sax()
        else:
            print("SAX is not installed, so that comparison is left out.")
