"""Checks of single values. Each raises a ValueError whose text follows the value's name."""

import difflib
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from butlerkit._errors import InputError

_Checked = TypeVar("_Checked")


def named(name: str, check: Callable[..., _Checked], *arguments: Any, **more: Any) -> _Checked:
    """Check a function's argument."""
    try:
        return check(*arguments, **more)
    except ValueError as error:
        raise InputError(sentence(name, str(error))) from None


def sentence(name: str, fault: str) -> str:
    text = f"{name} {fault}".strip()
    text = text if text.endswith((".", "?")) else text + "."
    if name.endswith(("loss_db", "isolation_db")) and text.endswith("at least 0."):
        return f"{text} Losses are written as positive dB."
    return text


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Name the nearest choice, or all of them when none is near."""
    choices = list(choices)
    near = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.6)
    near = near or [choice for choice in choices if word and choice.startswith(word.lower())]
    return f"Did you mean {near[0]}?" if near else f"Choose from {', '.join(choices)}."


def checked_number(value: Any, low: float, high: float, *, infinite: bool = False) -> float:
    # Strict JSON has no infinity, so a resolved design spells it as text.
    if isinstance(value, str) and value.lower().lstrip("+-") in ("inf", "infinity"):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
        raise ValueError(
            f"is {value!r:.60}, but must be a plain number. Write it without quotes or a unit, "
            "and with a decimal point"
        )
    try:
        result = float(value)
    except OverflowError:
        raise ValueError("has too many digits. Check it") from None
    if not low <= result <= high:
        rule = f"at least {low:g}" if result < low else f"at most {high:g}"
        raise ValueError(f"is {result:g}, but must be {rule}")
    if math.isinf(result) and not infinite:
        raise ValueError(f"is {result:g}, but must be finite")
    return result


def checked_whole(value: Any, low: int, high: int) -> int:
    result = checked_number(value, low, high)
    if not result.is_integer():
        raise ValueError(f"is {result:g}, but must be a whole number")
    return int(result)


def checked_choice(value: Any, names: Iterable[str], aliases: Mapping[str, str] = {}) -> str:
    """Return the one of `names` that the value spells, in any case and with or without hyphens."""
    known = {name.lower().replace("-", ""): name for name in names}
    word = f"{value:g}" if isinstance(value, float) else str(value)
    found = (known | dict(aliases)).get(word.lower().replace("-", "").strip())
    if found is None:
        raise ValueError(f"is {word!r:.60}, which is not known. {suggestion(word, known.values())}")
    return found
