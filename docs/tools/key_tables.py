"""Write each key's default, range and better direction into the tables of docs/design-file.md.

A comment above a table names the sections that hold its keys. The other columns are written by
hand. So is a cell in italics, such as a default that is worked out from other keys or a file.
"""

import math
import re
from pathlib import Path
from typing import Any

from butlerkit.design.schema import key_facts, section_at

PAGE = Path(__file__).resolve().parents[1] / "design-file.md"
TABLE = re.compile(r"(<!-- keys of (.+) -->\n\n)((?:\|.*\n)+)")


def updated(page: str) -> tuple[str, set[str]]:
    """Return the page with its tables filled in, and the dotted keys that they describe."""
    described: set[str] = set()

    def filled(table: re.Match[str]) -> str:
        header, _, *rows = (line[1:-1].split("|") for line in table[3].splitlines())
        titles, lines = [title.strip() for title in header], table[3].splitlines()[:2]
        homes = ["" if home == "the top level" else f"{home}." for home in table[2].split(", ")]
        for cells in rows:
            row = dict(zip(titles, map(str.strip, cells), strict=True))
            homes = [f"{home}." for home in re.findall(r"\w+", row.get("Section", ""))] or homes
            found = [
                [home + name for home in homes if _field(home + name)] or [homes[0] + name]
                for name in re.findall(r"`(\w+)`", row["Key"])
            ]
            described.update(*found)
            for title, cell in (("Default", _default), ("Range", _range), ("Better", _better)):
                if not row[title].startswith("*"):
                    row[title] = ", ".join(dict.fromkeys(cell(keys[0]) for keys in found))
            lines.append(f"| {' | '.join(row.values())} |".replace("|  ", "| "))
        return table[1] + "\n".join(lines) + "\n"

    return TABLE.sub(filled, page), described


def _field(key: str) -> Any:
    *parents, name = key.split(".")
    return section_at(tuple(parents)).model_fields.get(name)


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"`[{', '.join(map(_shown, value))}]`"
    if value is None or isinstance(value, str):
        return "None" if value is None else f'`"{value}"`'
    return f"`{value}`" if math.isinf(value) else f"{value:.10f}".rstrip("0").rstrip(".")


def _default(key: str) -> str:
    if (field := _field(key)) is None:
        raise LookupError(f"The page lists {key}, which is no design key.")
    return "Required" if field.is_required() else _shown(field.default)


def _range(key: str) -> str:
    facts = key_facts(key)
    if (facts.low, facts.high) == (-math.inf, math.inf):
        return ""
    return f"{_shown(facts.low)} to {_shown(facts.high)}{', whole' if facts.is_whole else ''}"


def _better(key: str) -> str:
    return (key_facts(key).better or "").capitalize()


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8"))[0], encoding="utf-8")
