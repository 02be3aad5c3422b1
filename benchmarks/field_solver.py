"""Solve the DXF of a whole board in openEMS, as the formulas draw it and after --refine.

    python benchmarks/field_solver.py OUT [CASE ...]

A case is a stack-up's name, for its 4×4, or `8x8`. Finished runs are kept in OUT.
"""

import sys
import time
from pathlib import Path

import ezdxf
import numpy as np
import shapely

import butlerkit as bk
from butlerkit import metrics
from butlerkit.media import Microstrip
from butlerkit.pcb.artwork import Artwork, Port, merged
from butlerkit.pcb.fields import FieldSolver

KEYS = ("permittivity", "height_mm", "loss_tangent", "thickness_um")
STACKUPS = {
    "fr4": (2.45, dict(zip(KEYS, (4.4, 1.6, 0.02, 35), strict=True))),
    "ro3003": (28.0, dict(zip(KEYS, (3.0, 0.127, 0.001, 17), strict=True))),
    "ro4350b": (10.0, dict(zip(KEYS, (3.66, 0.508, 0.0037, 35), strict=True))),
    "duroid": (18.0, dict(zip(KEYS, (2.2, 0.254, 0.0009, 17), strict=True))),
    "ro4003c": (12.0, dict(zip(KEYS, (3.55, 0.305, 0.0027, 35), strict=True))),
    "megtron6": (24.0, dict(zip(KEYS, (3.4, 0.2, 0.004, 17), strict=True))),
    "alumina": (15.0, dict(zip(KEYS, (9.9, 0.381, 0.0001, 5), strict=True))),
}


def read_back(result):
    shapes = ezdxf.readfile(result.dxf).modelspace().query('LWPOLYLINE[layer=="COPPER"]')
    ports = [
        Port(port["x_mm"], port["y_mm"], port["width_mm"], 1 if port["x_mm"] else -1)
        for port in result.ports
    ]
    return Artwork(merged([shapely.Polygon(each.get_points("xy")) for each in shapes]), (*ports,))


def solve(out, name, size, beams, *, refine):
    center_ghz, stackup = STACKUPS[name]
    design = {"center_ghz": center_ghz, "stackup": stackup, "crossover": {}}
    folder, started = out / f"{name}-{size}", time.perf_counter()
    result = bk.layout(design, size=size, refine=refine, out=folder, workers=1)
    refined = time.perf_counter()
    solver = FieldSolver(Microstrip(center_ghz * 1e9, **stackup), folder / "openems")
    (s,) = solver.solve(read_back(result), np.array([center_ghz * 1e9]), "the board", beams)
    ideal = metrics.steered(beam["step_deg"] for beam in bk.build("ideal", size=size).beams)[beams]
    paths, leaks = s[beams, size:], np.where(np.eye(size), 0, s[:size, :size])[beams]
    errors = metrics.phase_errors_deg(paths, ideal)
    print(
        f"{name} {size}×{size}, {stackup['height_mm'] / solver.line_mm[1]:.3f} wavelengths thick, "
        f"{'refined' if refine else 'formulas'}: "
        f"RMS {metrics.rms(errors):.1f}°, peak {abs(errors).max():.1f}°, "
        f"imbalance {metrics.imbalance_db(paths):.2f} dB "
        f"(model {result.figures['amplitude_imbalance_db']:.2f} dB), "
        f"return loss {-metrics.level_db(s[beams, beams]).max():.1f} dB, "
        f"isolation {-metrics.level_db(leaks).max():.1f} dB, "
        f"loss {metrics.excess_loss_db(paths):.2f} dB "
        f"(model {result.figures['excess_loss_db']:.2f} dB); "
        f"layout {refined - started:.0f} s, board {time.perf_counter() - refined:.0f} s\n"
        f"  {solver.line_check}",
        flush=True,
    )


def main(out, *cases):
    for case in cases or (*STACKUPS, "8x8"):
        if case == "8x8":
            solve(Path(out), "ro3003", 8, [0], refine=True)
            continue
        # The alumina is slow to solve, and only shows what too thick a substrate does.
        for refine in (False,) if case == "alumina" else (False, True):
            solve(Path(out), case, 4, [0, 1, 2, 3], refine=refine)


if __name__ == "__main__":
    main(*sys.argv[1:])
