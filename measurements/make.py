"""Make this folder's sample files. They are simulated, not measured.

Run: python measurements/make.py [FOLDER]
"""

import itertools
import sys
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import skrf

import butlerkit

LABEL = " SIMULATED by measurements/make.py of butlerkit. Not a measurement."
BOARD = {
    "center_ghz": 28,
    "band_ghz": [26, 30],
    "stackup": {"permittivity": 3.0, "height_mm": 0.127, "loss_tangent": 0.003, "roughness_um": 1}
    | {"junctions": False},
    "hybrid": {
        "loss_db": 0.15,
        "amplitude_imbalance_db": {"sigma": 0.2},
        "return_loss_db": 24,
        "isolation_db": 26,
    },
    "phase_shifter": {"phase_error_deg": {"sigma": 2.5}},
}
# The board of the guides, with one line 14° too long.
FAULTY_BOARD = {
    "center_ghz": 28,
    "band_ghz": [27, 29],
    "stackup": {"laminate": "RO3003", "height_mm": 0.127, "roughness_um": 0.4},
    "crossover": {},
    "phase_shifter": {"phase_error_deg": {"sigma": 0.5}},
    "parts": {"P4": {"phase_error_deg": 14}},
}
# The same board once corrected, from a board house that does not hold the laminate's tolerance.
LOT_BOARD = FAULTY_BOARD | {
    "stackup": FAULTY_BOARD["stackup"]
    | {"permittivity": {"nominal": 3.0, "offset": 0.02, "sigma": 0.04}, "etch_um": {"sigma": 5}},
    "parts": {},
}
LOT_SIZE, DEAD_UNIT = 16, 5
CONNECTOR_LOSS_DB, CONNECTOR_DELAY_S = 0.3, 40e-12
NOISE_DB = -57


def unit(size: int, board: dict = BOARD, points: int = 17) -> skrf.Network:
    """One manufactured matrix on the board."""
    study = butlerkit.tolerance(board, size=size, trials=1, points=points, seed=size, workers=1)
    return study.trial_network(0)


def write(network: skrf.Network, path: Path, what: str) -> None:
    network.comments = f"{LABEL}\n {what}"
    formats = dict.fromkeys(("format_spec_A", "format_spec_B"), "{:.5f}")
    text = network.write_touchstone(path.stem, return_string=True, skrf_comment=False, **formats)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", newline="\n")


def write_sweeps(whole: skrf.Network, pairs: Iterable[tuple[int, int]], folder: Path) -> None:
    rng = np.random.default_rng(0)
    for a, b in pairs:
        pair = whole.subnetwork([a, b])
        noise = rng.normal(size=(*pair.s.shape, 2)) @ [1, 1j] / np.sqrt(2)
        pair.s = pair.s + noise * 10 ** (NOISE_DB / 20)
        what = f"Two ports of a 4x4 Butler matrix, with {NOISE_DB} dB of noise."
        write(pair, folder / f"P{a + 1}P{b + 1}.s2p", what)


def write_lot(folder: Path) -> None:
    rng = np.random.default_rng(1)
    for number in range(1, LOT_SIZE + 1):
        board = LOT_BOARD | ({"parts": {"P2": {"loss_db": 40}}} if number == DEAD_UNIT else {})
        made = butlerkit.tolerance(board, size=4, trials=1, points=5, seed=number, workers=1)
        whole = made.trial_network(0)
        whole.s = whole.s + rng.normal(size=(*whole.s.shape, 2)) @ [1, 1j] * 1e-3
        write(whole, folder / f"SN{number:02}.s8p", "4x4 Butler matrix: beams 1-4, antennas 5-8.")


def main(folder: Path) -> None:
    write(
        unit(2).subnetwork([0, 2, 3, 1]), folder / "hybrid.s4p", "Branch-line: in 1, 4; out 2, 3."
    )
    write(unit(8), folder / "butler8.s16p", "8x8 Butler matrix: beams 1-8, antennas 9-16.")
    write_sweeps(unit(4), itertools.combinations(range(8), 2), folder / "butler4-pairs")
    faulty = unit(4, FAULTY_BOARD, points=11)
    connector = 10 ** (-CONNECTOR_LOSS_DB / 20) * np.exp(-2j * np.pi * faulty.f * CONNECTOR_DELAY_S)
    faulty.s = faulty.s * connector[:, None, None] ** 2
    write_sweeps(faulty, itertools.product(range(4), range(4, 8)), folder / "butler4-faulty")
    write_lot(folder / "butler4-lot")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
