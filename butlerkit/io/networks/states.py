"""Tell apart the states in a file, and choose among them."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from butlerkit._wording import listed
from butlerkit.io.networks.traces import Trace, same_grid
from butlerkit.io.text.files import MAX_STATES, Source

Choice = str | float | None
GIVE_STATE = "state (an argument or design-file key) or --state on butlerkit inspect"


@dataclass(frozen=True, eq=False)
class State:
    variables: dict[str, str]
    traces: list[Trace]
    label: str  # the variables that differ from state to state; empty if there is only one


def states_of(traces: Sequence[Trace], source: Source) -> list[State]:
    """Group a file's traces into states.

    Blocks with the same variables are one state, unless they give one trace differently.
    """
    groups: dict[frozenset[tuple[str, str]], list[Trace]] = defaultdict(list)
    for trace in traces:
        groups[frozenset(trace.title.variables)].append(trace)
    # HFSS gives a variation in the titles of its S-parameters only.
    shared = groups.get(frozenset(), [])
    if len(groups) > 1 and all(trace.title.quantity == "ohm" for trace in shared):
        groups = {key: group + shared for key, group in groups.items() if key}
    found: list[tuple[dict[str, str], list[Trace]]] = []
    for group in groups.values():
        variables = dict(group[0].title.variables)
        if len({trace.block for trace in group}) > 1 and _clash(group):
            blocks = defaultdict(list)
            for trace in group:
                blocks[trace.block].append(trace)
            found += [(variables | {"block": name}, own) for name, own in blocks.items()]
        else:
            found.append((variables, group))
    found = [item for item in found if any(trace.title.quantity == "s" for trace in item[1])]
    if len(found) > MAX_STATES:
        raise source.error(None, f"it is past the limit of {MAX_STATES:,} states. Export fewer.")
    names = dict.fromkeys(name for variables, _ in found for name in variables)
    varying = [name for name in names if len({own.get(name) for own, _ in found}) > 1]
    return [
        State(own, group, ", ".join(f"{name}={own[name]}" for name in varying if name in own))
        for own, group in found
    ]


def _clash(traces: list[Trace]) -> bool:
    firsts: dict[object, Trace] = {}
    for trace in traces:
        title = trace.title
        first = firsts.setdefault((title.quantity, title.entry, title.form), trace)
        if not same_grid(first.frequency_hz, trace.frequency_hz):
            return True
        if not np.array_equal(first.values, trace.values):
            return True
    return False


def chosen(states: list[State], choice: Choice, source: Source) -> list[State]:
    """Return the states that match a value such as 25, or named values such as "T=25, bias=3"."""
    if choice is None:
        return states
    if isinstance(choice, bool) or not isinstance(choice, str | int | float | np.number):
        raise source.error(
            None, f'state is {choice!r:.40}. Give a variable\'s value, or text such as "bias=3".'
        )
    if not any(state.variables for state in states):
        raise no_states(source)
    text = str(choice).strip()
    if "=" in text:
        pairs = (item.partition("=") for item in re.split(r"[,;](?=[^,;]*=)", text))
        wanted = {name.strip().lower(): value.strip() for name, _, value in pairs}
    else:
        names = {name for state in states for name in state.variables}
        if len(states) > 1:
            names = {n for n in names if len({state.variables.get(n) for state in states}) > 1}
        # A CST run's number says nothing that its parameters do not.
        names = names - {"run"} or names
        wanted = {name.lower(): text for name in names} if len(names) == 1 else {"": text}
    matches = [
        state
        for state in states
        if all(_equal(_lower(state).get(name), value) for name, value in wanted.items())
    ]
    if not matches:
        own = [state.label or _all_variables(state) for state in states]
        raise source.error(
            None, f"it has no state {text!r:.60}. Choose from {listed(map(repr, own), 12)}."
        )
    return matches


def no_states(source: Source) -> Exception:
    return source.error(None, "state chooses among several states, but it has none. Remove state.")


def _all_variables(state: State) -> str:
    return ", ".join(f"{name}={value}" for name, value in state.variables.items())


def _lower(state: State) -> dict[str, str]:
    return {name.lower(): value for name, value in state.variables.items()}


def _equal(own: str | None, wanted: str) -> bool:
    """Tell whether a variable's value is the wanted one.

    A number matches however it is spelt, and with or without the file's unit.
    """
    if own is None:
        return False
    wanted = wanted.strip("'\"")
    try:
        return math.isclose(float(re.sub(r" ?[a-zA-Zµ]{1,6}$", "", own)), float(wanted))
    except ValueError:
        return own.lower().replace(" ", "") == wanted.lower().replace(" ", "")
