"""How often `compare` is right, and how long it and `screen` take.

    python benchmarks/compare.py [BOARDS [FIRST_SEED]]

The 4×4s are those of faulty_boards.py. The 8×8s are butlerkit's own, on a stack-up, with 0.5° of
spread on every line, connectors and −55 dB of noise. A faulty one has one or two lines 8° to 25°
off. Its diagnosis is right if it has one finding for each, within 3.5° of its error, and no other.
"""

import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import butlerkit
from butlerkit._errors import Notes
from butlerkit._networks import as_network
from butlerkit.hardware.loader import Loader

STACKUP = {"permittivity": 3.0, "height_mm": 0.127, "loss_tangent": 0.001, "roughness_um": 0.4}
DESIGN = butlerkit.load_design(
    {"center_ghz": 28, "band_ghz": [27, 29], "stackup": STACKUP, "crossover": {}}
)


def solved(design, points):
    frequency_hz = np.linspace(27e9, 29e9, points)
    return Loader(Notes()).hardware(design, frequency_hz, "band_ghz").beamformer(8)


LINES = [each for each in solved(DESIGN, 1).netlist.instances if each.ports == 2]


def board(rng, errors_deg, points=21, values=None):
    errors = {
        f"parts.{line.name}.phase_error_deg": errors_deg.get(line.name, rng.normal(0, 0.5))
        for line in LINES
    }
    matrix = solved(DESIGN.with_values(errors | (values or {})), points)
    s = matrix.solve()[0] * 0.97 * np.exp(-2j * np.pi * matrix.frequency_hz * 45e-12)[:, None, None]
    noise = rng.normal(0, 10 ** (-55 / 20) / 2**0.5, (2, *s.shape))
    return as_network(matrix.frequency_hz, s + noise[0] + 1j * noise[1], "board")


def planted(rng):
    """Two faults on one track would be one."""
    while True:
        lines = rng.choice(LINES, rng.integers(1, 3), replace=False)
        if len({track(line) for line in lines}) == len(lines):
            return {line.name: rng.choice([-1, 1]) * rng.uniform(8, 25) for line in lines}


def track(line, netlist=solved(DESIGN, 1).netlist):  # noqa: B008
    """The hybrid's port that feeds it."""
    pin = netlist.partners[line.name, 1]
    while pin[0][0] != "H":
        pin = netlist.partners[pin[0], pin[1] - (2 if pin[0][0] == "X" else 1)]
    return pin


def trial(seed, is_faulty):
    """Whether the diagnosis is right, and for each fault whether its interval holds it."""
    rng = np.random.default_rng([seed, is_faulty])
    faults = planted(rng) if is_faulty else {}
    findings = butlerkit.compare(DESIGN, board(rng, faults)).findings
    matched = [
        (finding, error)
        for name, error in faults.items()
        for finding in findings
        if name in finding["parts"] and abs(finding["value"] - error) < 3.5
    ]
    covered = [f["value_ci"][0] <= error <= f["value_ci"][1] for f, error in matched]
    return len(matched) == len(findings) == len(faults), covered


def four_by_fours(seeds):
    from faulty_boards import DESIGN, FAULTS, faulty_board, verdict

    named, covered, false, seconds = Counter(), [], 0, []
    for seed in seeds:
        network, truth = faulty_board(seed)
        start = time.process_time()
        result = butlerkit.compare(DESIGN, network)
        seconds.append(time.process_time() - start)
        is_named, wrong = verdict(result.findings, truth)
        named[truth.fault] += is_named
        false += len(wrong)
        if wrong or not (is_named or truth.fault in (FAULTS[0], *FAULTS[-5:])):
            print(f"  {'False' if wrong else 'Missed'}, seed {seed}: {truth}. {result.summary}")
        if truth.value and is_named and not wrong:
            first = result.findings[0]
            if any(key in first["key"] for key in truth.keys):
                covered.append(first["value_ci"][0] <= truth.value <= first["value_ci"][1])
    print(f"{len(seeds)} 4×4s: {false} false findings. The true cause is named in {dict(named)}")
    print(f"{sum(covered)} of {len(covered)} intervals hold the planted value")
    print(f"Seconds for one: median {np.median(seconds):.1f}, longest {max(seconds):.1f}")


def eight_by_eights(boards):
    measured = board(np.random.default_rng(0), {"P9": 14, "P2": -9}, 201)
    start = time.process_time()
    summary = butlerkit.compare(DESIGN, measured).summary
    print(f"8×8 at 201 points: {time.process_time() - start:.1f} s. {summary}")
    right, covered = zip(*(trial(seed, True) for seed in range(boards)), strict=True)
    print(f"Faulty 8×8s: {sum(right)} of {boards} right, but for", np.flatnonzero(~np.array(right)))
    print(f"Their 95 % intervals hold the fault in {np.concatenate(covered).mean():.0%}")
    alarms = sum(not trial(seed, False)[0] for seed in range(boards))
    print(f"Sound 8×8s: {alarms} of {boards} get a finding")


def lot():
    folder, start = Path(__file__).parents[1] / "tests/faults", time.process_time()
    result = butlerkit.screen(folder / "boards/fr4.toml", folder / "lot/*.s8p", workers=1)
    print(f"A lot of {len(result.units)} 4×4s: {time.process_time() - start:.1f} s on one core")


if __name__ == "__main__":
    boards, first = (*map(int, sys.argv[1:]), *(100, 0)[len(sys.argv) - 1 :])
    with threadpool_limits(1):
        lot()
        four_by_fours(range(first, first + max(boards, 3)))
        eight_by_eights(max(boards // 4, 1))
