"""Solve a netlist exactly, with every reflection and leak, for many trials and frequencies."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from butlerkit._arrays import Complex, Integers
from butlerkit._jit import is_compiled
from butlerkit.circuit import growth
from butlerkit.circuit.growth import grow
from butlerkit.circuit.netlist import Netlist
from butlerkit.circuit.tracks import Groups, Passage, find_tracks

# By number of ports: s[trial, frequency, instance, out, in], in the netlist's order. A trial or
# frequency axis of length 1 is shared.
Stacks = dict[int, Complex]


def solve(netlist: Netlist, stacks: Stacks) -> Complex:
    """Return the whole network s[trial, frequency, out, in], beam ports first.

    Two-ports and four-ports on tracks, behind at most one whole matrix, go to the compiled kernel.
    """
    counts = Counter(instance.ports for instance in netlist.instances)
    shapes = {ports: stack.shape[2:] for ports, stack in stacks.items()}
    # The kernel does not check its indices.
    if shapes != {ports: (count, ports, ports) for ports, count in counts.items()}:
        raise ValueError(f"The netlist has {dict(counts)} parts by ports, but got {shapes}.")
    if (plan := _plan(netlist)) is None:
        return grow(netlist, netlist.by_name(stacks))
    four, two = (_in_turn(stacks.get(ports, _none(ports)), plan.picks[ports]) for ports in (4, 2))
    start = None
    if plan.head:
        ports = np.array(plan.head.ports)[np.argsort(plan.head.tracks) + np.c_[0, netlist.size].T]
        start = stacks[2 * netlist.size][:, :, 0][..., ports.ravel(), :][..., ports.ravel()]
    return _run(plan.steps, plan.antenna_tracks, four, two, start)


# Which instance of a stack comes at each turn, and the order of its ports; None for as they stand.
_Picks = tuple[Integers, Integers] | None


@dataclass(frozen=True)
class _Plan:
    steps: Integers
    antenna_tracks: tuple[int, ...]
    head: Passage | None
    picks: dict[int, _Picks]


@lru_cache(maxsize=32)
def _plan(netlist: Netlist) -> _Plan | None:
    if (found := find_tracks(netlist)) is None:
        return None
    passages = list(found.passages)
    head = passages.pop(0) if len(passages[0].tracks) == netlist.size > 2 else None
    if any(len(passage.tracks) > 2 for passage in passages):
        return None
    picks: dict[int, _Picks] = {}
    for ports in (4, 2):
        alike = [passage for passage in passages if len(passage.ports) == ports]
        slots = netlist.slots[[passage.place for passage in alike]]
        orders = np.array([passage.ports for passage in alike], int).reshape(-1, ports)
        is_plain = (np.diff(slots) > 0).all() and (np.diff(orders) > 0).all()
        picks[ports] = None if is_plain else (slots, orders)
    steps = _steps(netlist.size, [passage.tracks for passage in passages], head is not None)
    return _Plan(steps, found.antenna_tracks, head, picks)


def _in_turn(stack: Complex, picks: _Picks) -> Complex:
    if picks is None:
        return stack
    slots, orders = picks
    return stack[:, :, slots[:, None, None], orders[:, :, None], orders[:, None, :]]


def _none(ports: int) -> Complex:
    return np.zeros((1, 1, 0, ports, ports), complex)


def _steps(size: int, parts: Sequence[tuple[int, ...]], dense: bool) -> Integers:
    """Return the ports that each part joins, and the range of ports that it can change.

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
    """Connect the parts, behind the network `start` [beam ports, tracks] if there is one."""
    size = len(antenna_tracks)
    ports = np.array([*range(0, 2 * size, 2), *(2 * t + 1 for t in antenna_tracks)], np.uint64)
    if start is None:
        start = np.zeros((1, 1, 0, 0), complex)
    elif list(antenna_tracks) != sorted(antenna_tracks):
        order = [*range(size), *(size + track for track in antenna_tracks)]
        start = start[..., order, :][..., order]
    four, two, first = (np.require(a, complex, ["C", "W"]) for a in (four_ports, two_ports, start))
    batch = np.broadcast_shapes(four.shape[:2], two.shape[:2], first.shape[:2])
    result = np.empty((*batch, 2 * size, 2 * size), complex)
    if not is_compiled.get():
        growth.connect_all(steps, ports, four, two, first, result)
        return result
    from butlerkit.circuit import kernel, transfer  # Numba takes a second to load

    done = np.zeros(batch, bool)
    if not first.size:
        transfer.connect_clear(steps, ports, four, two, result, done)
    if not done.all():
        kernel.connect_all(steps, ports, four, two, first, result, done)
    return result
