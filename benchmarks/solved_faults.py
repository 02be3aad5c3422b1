"""Make the boards in tests/diagnosis/openems: a refined 4×4 on FR-4, solved whole in openEMS.

    python benchmarks/solved_faults.py OUT

One board is as drawn. In the others the copper itself is changed, so no part of butlerkit's
circuit model makes their faults. It takes about 10 minutes on one core.
"""

import sys
from pathlib import Path

import numpy as np
import shapely
from field_solver import STACKUPS, read_back

import butlerkit as bk
from butlerkit._networks import as_network
from butlerkit.io.networks.touchstone import touchstone_file
from butlerkit.media import Microstrip
from butlerkit.pcb.artwork import Artwork
from butlerkit.pcb.fields import FieldSolver

# By how many millimetres the corners at x, y move.
CHANGES = {
    "sound": lambda x, y: np.zeros((len(x), 2)),
    # The top of P1's bump rises, so the line gets 3 mm longer.
    "long-line": lambda x, y: np.outer((x > 45) & (x < 72) & (y > 83), [0, 1.5]),
    # H1's first shunt arm moves towards the second, so both series arms get 1.5 mm shorter.
    "short-arms": lambda x, y: np.outer((x > 1) & (x < 19) & (y > 50), [1.5, 0]),
}


def main(out):
    center_ghz, stackup = STACKUPS["fr4"]
    design = {"center_ghz": center_ghz, "stackup": stackup, "crossover": {}}
    drawn = read_back(bk.layout(design, size=4, refine=True, out=out, workers=1))
    solver = FieldSolver(Microstrip(center_ghz * 1e9, **stackup), out / "openems")
    frequency_hz = np.linspace(2.2e9, 2.7e9, 21)
    for name, change in CHANGES.items():
        copper = shapely.transform(drawn.copper, lambda xy: xy + change(*xy.T))  # noqa: B023
        s = solver.solve(Artwork(copper, drawn.ports), frequency_hz, name, range(4))
        s = np.where(np.isnan(s), complex(np.nan, np.nan), s.round(4))
        file_name, text = touchstone_file(as_network(frequency_hz, s, name), name)
        (out / file_name).write_text(f"! Simulated in openEMS, from the beam ports only.\n{text}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
