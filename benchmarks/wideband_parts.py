"""Wideband parts against openEMS, and the cost of an octave matrix's tolerance trial.

    python benchmarks/wideband_parts.py cost
    python benchmarks/wideband_parts.py fields OUT [CASE ...]

Finished runs of the field solver are kept in OUT. Its metal is a perfect sheet, so the stripline
cases are designed for that.
"""

import sys
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import ezdxf
import numpy as np
import shapely

import butlerkit as bk
from butlerkit import metrics
from butlerkit._errors import Notes
from butlerkit.hardware.loader import Loader
from butlerkit.hardware.matrices import band_hz
from butlerkit.media import Microstrip, Stripline
from butlerkit.parts import structures
from butlerkit.parts.sizing import sized
from butlerkit.parts.synthesis import HybridForm
from butlerkit.pcb import openems
from butlerkit.pcb.artwork import Artwork, Port, merged, part_artwork
from butlerkit.pcb.coupled import LOWER, UPPER, coupled_artwork
from butlerkit.pcb.fields import FieldSolver
from butlerkit.pcb.mesh import Resolution, mesh_over, metal_boxes
from butlerkit.studies.shared.matrix import Production
from butlerkit.studies.shared.options import BAND_POINTS

PRESETS, TRIALS = ("microstrip-28ghz", "stripline-octave"), 1000
SHEET = {"metal": "perfect", "thickness_um": 0.01}
KEYS = ("permittivity", "height_mm", "loss_tangent", "thickness_um")
BOARDS = {
    "fr4": (2.45, dict(zip(KEYS, (4.4, 1.6, 0.02, 35), strict=True))),
    "ro4350b": (5.8, dict(zip(KEYS, (3.66, 0.762, 0.0037, 35), strict=True))),
    "duroid": (10.0, dict(zip(KEYS, (2.2, 0.508, 0.0009, 17), strict=True))),
}
RATIOS = np.linspace(0.6, 1.4, 321)


def cost():
    """Time the trials alone, and a whole study, which also redraws each tolerance in turn."""
    jobs = {}
    for preset in PRESETS:
        design = bk.load_design(preset)
        hardware = Loader(Notes()).hardware(design, band_hz(design, BAND_POINTS), "band_ghz")
        jobs["trial", preset] = partial(
            run_trials, Production(hardware.beamformer(8), design.spec, 0)
        )
        jobs["study", preset] = partial(bk.tolerance, preset, size=8, trials=TRIALS, workers=1)
    seconds = dict.fromkeys(jobs, np.inf)
    for _ in range(3):
        for key, job in jobs.items():
            started = time.process_time()
            job()
            seconds[key] = min(seconds[key], time.process_time() - started)
    for what in ("trial", "study"):
        old, new = (seconds[what, preset] / TRIALS * 1e3 for preset in PRESETS)
        print(
            f"8×8, {what}: octave {new:.2f} ms a trial, microstrip {old:.2f} ms: {new / old:.2f}×"
        )
    print(jobs["study", PRESETS[1]]().summary)


def run_trials(production):
    for first in range(0, TRIALS, production.trials_per_job):
        trials = range(first, min(first + production.trials_per_job, TRIALS))
        sample = production.sample(trials)
        production.judged(sample, production.solve(sample, len(trials)))


@dataclass(frozen=True)
class StriplineRun(openems.Run):
    """A run between two grounds. Its source drives both sides of the strip."""

    def xml(self):
        root = ElementTree.fromstring(super().xml())
        root.find("FDTD/BoundaryCond").set("zmax", "PEC")
        things = root.find("ContinuousStructure/Properties")
        above = ElementTree.fromstring(ElementTree.tostring(things.find("Excitation")))
        below_mm, above_mm = self.source[5], self.height_mm - self.source[5]
        above.attrib |= {"Name": "above", "Excite": f"0,0,{below_mm / above_mm}"}
        above.find("Primitives/Box/P1").set("Z", str(self.height_mm))
        things.append(above)
        return ElementTree.tostring(root)


def in_stripline(stackup, layers, ports, port_layers, cell_mm, kept):
    """Return the waves [frequency, port] from the first port, at the ports' planes."""
    height, core = stackup.height_mm, stackup.core_mm or 0.0
    wavelength = stackup.wavelength_mm(1.0)
    levels = {UPPER: (height + core) / 2, LOWER: (height - core) / 2}
    shapes = {name: [copper] for name, copper in layers.items()}
    for (x, y, width, side), layer in zip(ports, port_layers, strict=True):
        far = x + side * 9 * wavelength
        shapes[layer].append(shapely.box(x - side * 1e-3, y - width / 2, far, y + width / 2))
    copper = {name: merged(each) for name, each in shapes.items()}
    first, second, source = (height + wavelength * share for share in (0, 1 / 8, 1 / 3))
    planes = [port.x_mm for port in ports]
    step = core / max(round(core / cell_mm), 2) if core else cell_mm
    mesh = mesh_over(
        shapely.GeometryCollection([p for c in copper.values() for p in shapely.get_parts(c)]),
        min(planes) - source - height,
        max(planes) + second + height,
        Resolution(cell_mm, wavelength / 40, 3 * min(step, cell_mm), 2 * height),
    )
    outer = np.cumsum(np.minimum(step * 1.25 ** np.arange(99), height / 10))
    outer = outer[: np.searchsorted(outer, levels[LOWER]) + 1]
    half = np.r_[np.arange(core / 2, -1e-9, -step), core / 2 + outer / outer[-1] * levels[LOWER]]
    mesh = mesh._replace(z=np.unique((height / 2 + np.r_[half, -half]).round(9)))
    levels = {name: mesh.z[abs(mesh.z - z).argmin()] for name, z in levels.items()}

    def line(port, beyond):
        return mesh.x[abs(mesh.x - port.x_mm - port.side * beyond).argmin()]

    probes = [
        openems.Probe(False, (x, y, low, x, y, high))
        for port, layer in zip(ports, port_layers, strict=True)
        for x, y in ((line(port, at), port.y_mm) for at in (first, second))
        for low, high in ((0, levels[layer]), (levels[layer], height))
    ]
    x, (_, y, width, _) = line(ports[0], source), ports[0]
    boxes = {name: metal_boxes(each, mesh) for name, each in copper.items()}
    run = StriplineRun(
        mesh, stackup.center_hz, height, stackup.permittivity, 0.0,
        [(a, b, levels[n], c, d, levels[n]) for n in copper for a, b, c, d in boxes[n]],
        (x, y - width / 2, 0, x, y + width / 2, levels[port_layers[0]]), probes, periods=14,
    )  # fmt: skip
    times, values = openems.signals(run, kept, 1, lambda done: None).swapaxes(0, 1)
    turns = np.exp(-2j * np.pi * times[..., None] * RATIOS * stackup.center_hz)
    below, above = np.einsum("pt,ptf->fp", values, turns).reshape(-1, len(ports), 2, 2).T
    # Two voltages along each line give its two waves.
    beyond = np.array([[abs(line(p, at) - p.x_mm) for p in ports] for at in (first, second)])
    outwards = np.exp(-2j * np.pi * beyond[..., None] * RATIOS / wavelength).T
    system = np.stack([outwards, 1 / outwards], axis=-1)
    leaving, entering = np.linalg.solve(system, (below - above).T[..., None])[..., 0].T
    return (leaving / entering[0]).T


def show_hybrid(label, waves, reach):
    """Print the middles of the bands with 20 and 15 dB of match and isolation, and the worst."""
    levels = metrics.level_db(waves)
    stray, imbalance = levels[:, :2].max(axis=1), levels[:, 2] - levels[:, 3]
    bands = (RATIOS[stray < -db] for db in (20, 15))
    centres = (f"{band[[0, -1]].mean() - 1:+.1%}" if band.size else "none" for band in bands)
    inside = abs(RATIOS - 1) <= reach + 1e-9
    quadrature = abs(np.angle(waves[:, 2] / waves[:, 3], deg=True) - 90)
    print(
        f"  {label:7}centre {', '.join(centres)}; within ±{reach:.0%}: imbalance "
        f"{imbalance[inside].min():+.2f} to {imbalance[inside].max():+.2f} dB, "
        f"{quadrature[inside].max():.1f}° off quadrature, return loss and isolation "
        f"{-stray[inside].max():.1f} dB",
        flush=True,
    )


def modelled(structure, stackup):
    return structure.scattering(stackup.as_drawn(stackup.center_hz * RATIOS))[..., 0]


def branch_line(out, board, sections, refine=""):
    """Solve the DXF that `layout` writes."""
    center_ghz, stackup = BOARDS[board]
    design = {"center_ghz": center_ghz, "stackup": stackup, "hybrid": {"sections": int(sections)}}
    result = bk.layout(
        design, size=2, refine=bool(refine), workers=1, out=out / f"{board}-{sections}{refine}"
    )
    shapes = ezdxf.readfile(result.dxf).modelspace().query('LWPOLYLINE[layer=="COPPER"]')
    ports = (
        Port(p["x_mm"], p["y_mm"], p["width_mm"], 1 if p["x_mm"] else -1) for p in result.ports
    )
    artwork = Artwork(
        merged([shapely.Polygon(each.get_points("xy")) for each in shapes]), (*ports,)
    )
    medium = Microstrip(center_ghz * 1e9, **stackup)
    show_hybrid(
        "model", modelled(sized(HybridForm(sections=int(sections)).lines(), medium), medium), 0.1
    )
    solver = FieldSolver(medium, out / "openems")
    show_hybrid("solver", solver.solve(artwork, RATIOS * medium.center_hz, "it")[..., 0], 0.1)


def stripline_tee(out, center_ghz, permittivity, height_mm, sections):
    stackup = Stripline(float(center_ghz) * 1e9, float(permittivity), float(height_mm), **SHEET)
    drawn = sized(HybridForm(sections=int(sections)).lines(), stackup)
    artwork, reach = part_artwork(drawn, stackup), 0.04 if sections == "1" else 0.1
    cell_mm = min(
        stackup.width_mm(1.0) / 10, min(s.row(stackup)["width_mm"] for s in drawn.segments) / 2.7
    )
    show_hybrid("model", modelled(drawn, stackup), reach)
    layers, kept = {UPPER: artwork.copper}, out / "openems"
    show_hybrid(
        "solver", in_stripline(stackup, layers, artwork.ports, [UPPER] * 4, cell_mm, kept), reach
    )


def octave_hybrid(out, sections):
    stackup = Stripline(6e9, 2.2, 3.277, core_mm=0.127, **SHEET)
    lines = HybridForm("coupled-line", int(sections), reach=1 / 3).lines()
    artwork = coupled_artwork(lines, stackup, 2 * stackup.width_mm(1.0))
    show_hybrid("model", modelled(lines, stackup), 1 / 3)
    sides = [UPPER, LOWER, LOWER, UPPER]
    waves = in_stripline(stackup, artwork.layers, artwork.ports, sides, 0.1, out / "openems")
    show_hybrid("solver", waves, 1 / 3)


def c_section(out, medium, lacking_deg):
    """Compare its phase with the model's, over an octave."""
    stackup = (
        Stripline(6e9, 2.2, 3.277, core_mm=0.127, **SHEET)
        if medium == "stripline"
        else Microstrip(3e9, 4.4, 1.6, **SHEET)
    )
    lines = structures.schiffman(np.zeros(1), np.full(1, float(lacking_deg)), np.ones(1), 1 / 3)
    artwork = coupled_artwork(lines, stackup, 3 * stackup.width_mm(1.0))
    cell_mm, kept = min(lines.segments[1].row(stackup)["gap_mm"] / 2.3, 0.25), out / "openems"
    if medium == "stripline":
        waves = in_stripline(stackup, artwork.layers, artwork.ports, [UPPER] * 2, cell_mm, kept)
    else:
        solver = FieldSolver(stackup, kept, cells_per_width=stackup.width_mm(1.0) / cell_mm)
        flat = Artwork(artwork.layers[UPPER], artwork.ports)
        waves = solver.solve(flat, RATIOS * stackup.center_hz, "it")[..., 0]
    fed = structures.delay_line(720 * artwork.feed_mm / stackup.wavelength_mm(1.0))
    model, octave = modelled(lines, stackup), [27, 160, 293]
    late = -np.angle(waves[:, 1] / (model[:, 1] * modelled(fed, stackup)[:, 1]), deg=True)
    losses = (-metrics.level_db(each[27:294, 0]).max() for each in (waves, model))
    print(
        f"  lags the model by {late[octave].round(1)}° at the octave's ends and centre; "
        "return loss {:.1f} dB, and {:.1f} dB by the model".format(*losses),
        flush=True,
    )


CASES = (
    *(f"branch_line:{board}:2" for board in BOARDS),
    *("branch_line:duroid:2:refined", "branch_line:duroid:3"),
    *("stripline_tee:3:2.2:3.15:1", "stripline_tee:6:2.2:3.15:1", "stripline_tee:10:3.55:1.02:1"),
    *("octave_hybrid:1", "octave_hybrid:3"),
    *(f"c_section:stripline:{lacking_deg}" for lacking_deg in (5, 22.5, 45)),
    "c_section:microstrip:22.5",
)


def fields(out, *cases):
    for case in cases or CASES:
        print(case, flush=True)
        name, *arguments = case.split(":")
        globals()[name](Path(out), *arguments)


if __name__ == "__main__":
    {"cost": cost, "fields": fields}[sys.argv[1]](*sys.argv[2:])
