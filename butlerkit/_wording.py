"""Frequencies, ports, lists and users' own text, as messages spell them."""

import re
from collections.abc import Iterable
from typing import Any

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: Any) -> str:
    """Escape control characters, so that those in a user's file name cannot reach a terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


GIVE_OPTION_LINE = (
    'option_line (an argument or design-file key, such as "# GHz S RI R 50") or --option-line '
    "on butlerkit inspect"
)
GIVE_COLUMNS = (
    'columns (an argument or design-file key, such as ["frequency_ghz", "S21_db", "S21_deg"]) or '
    "--columns on butlerkit inspect"
)
GIVE_PORT_COUNT = "port_count (an argument or design-file key) or --port-count on butlerkit inspect"


def ghz(frequency_hz: float) -> str:
    return f"{frequency_hz / 1e9:.7g} GHz"


def span(low_hz: float, high_hz: float) -> str:
    return ghz(low_hz) if low_hz == high_hz else f"{low_hz / 1e9:.7g}–{ghz(high_hz)}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """Return the items as in "1, 2 and 3", cut short after `most` of them."""
    words = [str(item) for item in items]
    if len(words) > most:
        words[most:] = [f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def entry(out: int, into: int) -> str:
    """Return the name of s[out, into], whose indices count from 0."""
    return f"S{out + 1}{',' if max(out, into) > 8 else ''}{into + 1}"


def quoted(text: str) -> str:
    """Return a piece of a user's file, shortened and made printable."""
    text = text.strip()
    return repr(text if len(text) <= 50 else text[:50] + "…")
