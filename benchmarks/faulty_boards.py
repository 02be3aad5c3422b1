"""Planar 4×4s on FR-4 with one planted fault, from a simulator that is not butlerkit's.

Only the wiring and the artwork's dimensions come from butlerkit. Each piece of line is a
scikit-rf microstrip, and all are joined by their nodal admittances. Every board has effects that
`compare` cannot fit: a permittivity that falls with frequency and drifts across the board, uneven
widths, capacitance and radiation at the junctions, unequal launches, and an analyser's errors.
"""

from itertools import count
from typing import NamedTuple

import numpy as np
import skrf
from skrf.media import MLine

import butlerkit as bk
from butlerkit._errors import Notes
from butlerkit.hardware.loader import Loader

STACKUP = {
    "permittivity": {"nominal": 4.4, "tolerance": 0.2},
    "height_mm": {"nominal": 1.6, "tolerance_percent": 10},
    "etch_um": {"sigma": 25},
    "loss_tangent": 0.02,
    "thickness_um": 35,
    "roughness_um": 0,
    "junctions": False,
}
DESIGN = bk.load_design(
    {"center_ghz": 2.45, "band_ghz": [2.4, 2.5], "stackup": STACKUP, "crossover": {}}
)
F = skrf.Frequency(2.2, 2.7, 26, "GHz")
MATRIX = Loader(Notes()).hardware(DESIGN, np.array([2.45e9]), "center_ghz").beamformer(4)
INSTANCES = {each.name: each for each in MATRIX.netlist.instances}
LINES, HYBRIDS = ([n for n in INSTANCES if n[0] in letters] for letters in ("PD", "H"))
# The last five have no model in `compare`. It may find nothing there, or name the right place.
FAULTS = (
    *("sound", "long line", "void", "crack", "solder blob", "open", "permittivity", "loss"),
    *("series arms", "one arm", "shunt width", "launches", "cables", "coupling", "ports"),
    *("stub", "resonator", "neck", "nick", "bridge"),
)


class Truth(NamedTuple):
    """A finding is true if its key has one of `keys` in it, and it names one of `places`."""

    fault: str
    keys: tuple[str, ...] = ()
    places: tuple[str, ...] = ()
    value: float | None = None  # where `compare` has the same quantity


class Board:
    def __init__(self, rng):
        self.rng, self.y, self.nodes = rng, {}, count()
        self.permittivity, self.height_mm = rng.uniform(4.25, 4.55), rng.uniform(1.5, 1.7)
        self.tangent, self.drift = rng.uniform(0.019, 0.021), rng.normal(0, 0.003)
        self.etch_mm = rng.normal(0, 0.02)
        self.lengths, self.widths, self.middles = {}, {}, {}  # by instance, or (instance, segment)

    def stamp(self, nodes, y):
        for i, k in np.ndindex(len(nodes), len(nodes)):
            self.y[nodes[i], nodes[k]] = self.y.get((nodes[i], nodes[k]), 0) + y[i][k]

    def series(self, a, b, y):
        self.stamp((a, b), [[y, -y], [-y, y]])

    def line(self, a, b, width_mm, length_mm, column=0):
        width_mm += self.rng.normal(0, 0.01) - self.etch_mm
        medium = MLine(
            F,
            w=width_mm * 1e-3,
            h=self.height_mm * 1e-3,
            t=35e-6,
            ep_r=self.permittivity * (1 + self.drift * (column / 3 - 1)),
            tand=self.tangent,
            rough=0,
            diel="djordjevicsvensson",
            f_epr_tand=2.45e9,
        )
        way, z = medium.gamma * length_mm * 1e-3, medium.z0_characteristic
        own, mutual = 1 / (z * np.tanh(way)), -1 / (z * np.sinh(way))
        self.stamp((a, b), [[own, mutual], [mutual, own]])

    def wire(self):
        """Return the nodes of the matrix's ports."""
        netlist, stackup, pins = MATRIX.netlist, MATRIX.stackup, {}
        for wire in (*netlist.connections, *((pin,) for pin in netlist.ports)):
            pins |= dict.fromkeys(wire, next(self.nodes))
        for name, each in INSTANCES.items():
            nodes = [pins[name, k + 1] if k < each.ports else next(self.nodes) for k in range(6)]
            drawn = MATRIX.parts[name].as_drawn(each.conditions(MATRIX.frequency_hz))
            for place, segment in enumerate(drawn.segments):
                ohm, lag_deg = (np.ravel(value).item() for value in segment[2:4])
                homes = (name, (name, segment.name), (name, place))
                length = stackup.wavelength_mm(ohm) * lag_deg / 360
                length *= np.prod([self.lengths.get(home, 1) for home in homes])
                width = stackup.width_mm(ohm) * np.prod(
                    [self.widths.get(home, 1) for home in homes]
                )
                a, b = (nodes[k] for k in segment.nodes)
                if name in self.middles:
                    share, insert = self.middles[name]
                    self.line(a, a := next(self.nodes), width, share * length, each.column)
                    a, length = insert(a), (1 - share) * length
                self.line(a, b, width, length, each.column)
            for node in nodes[: each.ports * (each.ports == 4)]:
                self.stamp((node,), [[1j * F.w * 0.01e-12 + 4e-5 * (F.f / 2.45e9) ** 2]])
        return [pins[pin] for pin in netlist.ports]

    def solve(self, ports):
        used = sorted({node for pair in self.y for node in pair} | {*ports})
        y = np.zeros((len(F), len(used), len(used)), complex)
        for (i, k), value in self.y.items():
            y[:, used.index(i), used.index(k)] = value
        places = [used.index(node) for node in ports]
        y[:, places, places] += 1 / 50
        return np.linalg.inv(y)[:, places][:, :, places] / 25 - np.eye(len(ports))


def faulty_board(seed):
    """Return the measured network, and the truth."""
    rng, fault = np.random.default_rng(seed), FAULTS[seed % len(FAULTS)]
    board, truth, sign = Board(rng), Truth(fault), rng.choice([-1, 1])
    line, hybrid, share = rng.choice(LINES), rng.choice(HYBRIDS), rng.uniform(0.1, 0.9)

    def in_line(y, *, is_series):
        def insert(node):
            if not is_series:
                board.stamp((node,), [[y]])
                return node
            board.series(node, after := next(board.nodes), y)
            return after

        board.middles[line] = share, insert

    lumped = ("series_", "shunt_", "failed")
    if fault == "long line":
        lag_deg = sign * rng.uniform(10, 30)
        board.lengths[line] = 1 + lag_deg / (INSTANCES[line].lag_deg + 90 * (line[0] == "P"))
        truth = Truth(fault, ("phase_error",), (line,), lag_deg)
    elif fault in ("void", "crack", "solder blob", "open"):
        size = rng.uniform(1.5, 3) * {"void": 1, "open": 0.005}.get(fault, 0.4)
        y = 1 / (1j * F.w * size * 1e-9) if fault == "void" else 1j * F.w * size * 1e-12
        in_line(y, is_series=fault != "solder blob")
        truth = Truth(fault, lumped, (line,), None if fault == "open" else size)
    elif fault == "permittivity":
        board.permittivity = 4.4 + sign * rng.uniform(0.3, 0.9)
        truth = Truth(fault, ("permittivity",), (), board.permittivity)
    elif fault == "loss":
        board.tangent = rng.uniform(0.03, 0.04)
        truth = Truth(fault, ("loss_tangent",), (), board.tangent)
    elif fault == "series arms":
        percent = sign * rng.uniform(4, 10)
        board.lengths = {(name, "series arm"): 1 + percent / 100 for name in HYBRIDS}
        truth = Truth(fault, ("series_length",), (*HYBRIDS,), percent)
    elif fault == "one arm":
        percent = sign * rng.uniform(8, 15)
        board.lengths[hybrid, int(rng.integers(4))] = 1 + percent / 100
        truth = Truth(fault, ("one_arm_length",), (hybrid,), percent)
    elif fault == "shunt width":
        board.widths[hybrid, "shunt arm"] = 1 + sign * rng.uniform(0.15, 0.25)
        truth = Truth(fault, ("imbalance",), (hybrid,))
    elif fault == "stub":
        board.middles[line] = share, lambda a: board.line(a, next(board.nodes), 3, 5) or a
        truth = Truth(fault, lumped, (line,))
    elif fault == "resonator":  # a lossy one, near the band
        off = F.f / rng.uniform(2.1e9, 2.8e9)
        in_line(1 / (rng.uniform(60, 150) + 600j * (off - 1 / off)), is_series=False)
        truth = Truth(fault, (*lumped, "loss_db"), (line,))
    elif fault == "neck":
        board.middles[line] = share, lambda a: board.line(a, b := next(board.nodes), 1, 6) or b
        truth = Truth(fault, (*lumped, "phase_error"), (line,))
    elif fault == "nick":  # one arm is etched too narrow
        board.widths[hybrid, int(rng.integers(4))] = rng.uniform(0.6, 0.8)
        truth = Truth(fault, ("",), (hybrid,))
    elif fault == "bridge":
        ends = []
        board.middles = dict.fromkeys(("P2", "P3"), (share, lambda a: ends.append(a) or a))
        truth = Truth(fault, ("",), ("P2", "P3", "X1"))
    ports = board.wire()
    if fault == "bridge":
        board.series(*ends, 1j * F.w * rng.uniform(0.2, 0.5) * 1e-12)
    first = int(rng.choice([0, 1, 2, 4, 5, 6]))
    pair = (f"port {first + 1}", f"port {first + 2}")
    if fault == "coupling":  # 12 mm of coupled lines, whose two modes differ in speed
        outer, k = [next(board.nodes) for _ in ports], rng.uniform(0.08, 0.14)
        modes = [(50 * (1 + s * k), 1j * F.w * 74e-12 * (1 + s * k / 2)) for s in (1, -1)]
        for side, (z, way) in zip((1, -1), modes, strict=True):
            y = np.array(
                [[1 / np.tanh(way), -1 / np.sinh(way)], [-1 / np.sinh(way), 1 / np.tanh(way)]]
            )
            both = np.einsum("ikf,ab->iakbf", y / z / 2, [[1, side], [side, 1]]).reshape(4, 4, -1)
            board.stamp([*ports[first : first + 2], *outer[first : first + 2]], both)
        for port in set(range(8)) - {first, first + 1}:
            way = 1j * F.w * 74e-12
            own, mutual = 1 / (50 * np.tanh(way)), -1 / (50 * np.sinh(way))
            board.stamp((ports[port], outer[port]), [[own, mutual], [mutual, own]])
        ports, truth = outer, Truth(fault, ("coupling",), pair)
    launch_pf = rng.normal(0, 0.03, 8) + (fault == "launches") * rng.uniform(0.35, 0.6)
    for node, pf in zip(ports, launch_pf, strict=True):
        board.stamp((node,), [[1j * F.w * pf * 1e-12]])
    s, delays_ps = board.solve(ports), rng.uniform(20, 300) + rng.normal(0, 0.3, 8)
    if fault == "launches":
        truth = Truth(fault, ("launch",))
    elif fault == "cables":
        delays_ps, truth = delays_ps + rng.uniform(0, 60, 8), Truth(fault, ("cable",))
    elif fault == "ports":
        order = np.arange(8)
        order[[first, first + 1]] = first + 1, first
        s, truth = s[:, order][:, :, order], Truth(fault, ("exchanged_ports",), pair)
    loss_db = (0.1 + rng.normal(0, 0.02, 8)) * np.sqrt(F.f / 2.45e9)[:, None]
    cables = 10 ** (-loss_db / 20) * np.exp(-1j * F.w[:, None] * delays_ps * 1e-12)
    s = cables[:, :, None] * s * cables[:, None]
    # The analyser: directivity that ripples with frequency, tracking, and noise.
    ripple = np.exp(-1j * (F.w[:, None] * 3e-9 + rng.uniform(0, 7, 8)))
    s = (s + 0.005 * ripple[:, None] * np.eye(8)) * (1 + rng.normal(0, 0.003, (8, 8, 2)) @ [1, 1j])
    s += rng.normal(0, 10 ** (rng.uniform(-60, -48) / 20) / 2**0.5, (*s.shape, 2)) @ [1, 1j]
    return skrf.Network(frequency=F, s=s, name=f"board {seed}"), truth


def verdict(findings, truth):
    """Return whether the true cause is named, and the findings that name no true one."""

    def is_true(row):
        is_there = not truth.places or {*truth.places} & {*row["parts"]}
        return bool(is_there) and any(key in row["key"] for key in truth.keys)

    named = [any(map(is_true, (row, *row["alternatives"]))) for row in findings]
    return any(named), [row for row, is_named in zip(findings, named, strict=True) if not is_named]
