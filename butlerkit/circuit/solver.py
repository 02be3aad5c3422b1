"""Solve a netlist exactly, with every reflection and leak, for many trials and frequencies."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from butlerkit._arrays import Complex, Integers
from butlerkit.circuit.netlist import Groups, Netlist


def solve(
    netlist: Netlist, four_ports: Complex, two_ports: Complex, start: Complex | None = None
) -> Complex:
    """The whole 2N-port, s[trial, frequency, out, in], beam ports first.

    The parts are [trial, frequency, part, out, in], each kind in netlist order. `start` is a
    2N-port that stands ahead of them. A trial or frequency axis of length 1 is shared.
    """
    return _run(_schedule(netlist), netlist.antenna_tracks, four_ports, two_ports, start)


def cascade(*parts: Complex) -> Complex:
    """Connect two-ports, or four-ports ordered [in, in, out, out], one behind the other."""
    first, *others = np.broadcast_arrays(*parts)
    ports = first.shape[-1]
    flat = np.stack(others, axis=-3).reshape(-1, 1, len(others), ports, ports)
    unused = np.zeros((1, 1, 0, 6 - ports, 6 - ports), complex)
    four, two = (flat, unused) if ports == 4 else (unused, flat)
    tracks = tuple(range(ports // 2))
    steps = _steps(len(tracks), [tracks] * len(others), True)
    start = first.copy().reshape(-1, 1, ports, ports)
    return _run(steps, tracks, four, two, start).reshape(first.shape)


@lru_cache(maxsize=32)
def _schedule(netlist: Netlist) -> Integers:
    return _steps(netlist.size, [element.tracks for element in netlist.elements], netlist.measured)


def _steps(size: int, parts: Sequence[tuple[int, ...]], dense: bool) -> Integers:
    """For each part: the ports that it joins, and the range of ports that it can change.

    Track t holds port 2t (its beam port) and 2t + 1 (its open end). The FFT's sub-matrices lie on
    neighbouring tracks, so early parts touch only a small block of the S-matrix.
    """
    groups = Groups(size)
    groups.join(range(size) if dense else ())
    steps = []
    for tracks in parts:
        reach = groups.join(tracks)
        steps.append((2 * tracks[0] + 1, 2 * tracks[-1] + 1, 2 * min(reach), 2 * max(reach) + 2))
    return np.array(steps, np.uint64).reshape(-1, 4)


def _run(
    steps: Integers,
    antenna_tracks: Sequence[int],
    four_ports: Complex,
    two_ports: Complex,
    start: Complex | None,
) -> Complex:
    from butlerkit.circuit.kernel import connect_all  # Numba takes a while to import

    size = len(antenna_tracks)
    ports = np.array([*range(0, 2 * size, 2), *(2 * t + 1 for t in antenna_tracks)], np.uint64)
    if start is None:
        start = np.zeros((1, 1, 0, 0), complex)
    four, two, first = (np.require(a, complex, ["C", "W"]) for a in (four_ports, two_ports, start))
    expected = (np.sum(steps[:, 0] != steps[:, 1]), np.sum(steps[:, 0] == steps[:, 1]))
    # The kernel does not check its indices.
    if (four_ports.shape[2:], two_ports.shape[2:]) != ((expected[0], 4, 4), (expected[1], 2, 2)):
        raise ValueError(
            f"The netlist has {expected[0]} four-ports and {expected[1]} two-ports, but the parts "
            f"have the shapes {four_ports.shape} and {two_ports.shape}."
        )
    batch = np.broadcast_shapes(four.shape[:2], two.shape[:2], first.shape[:2])
    result = np.empty((*batch, 2 * size, 2 * size), complex)
    connect_all(steps, ports, four, two, first, result)
    return result
