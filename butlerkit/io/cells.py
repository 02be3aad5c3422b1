"""Find a table's row of titles, and cut its lines into cells."""

import csv
import re
from dataclasses import dataclass

from butlerkit.io.titles import frequency_unit_hz, parse_title

# None stands for any white space.
_DELIMITERS = ("\t", ";", ",", "|", "  ", None)
_QUOTED = r'"[^"]*"'
_BRACKETS = r"\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]"
_MAX_CHARS = 500_000
STARTS_WITH_NUMBER = re.compile(r"""[\s"',;|]*[-+]?[.,]?\d""")


@dataclass(frozen=True)
class Heading:
    titles: tuple[str, ...]
    delimiter: str | None


def heading(line: str) -> Heading | None:
    """The line as titles, if one of them is a frequency's or an S-parameter's."""
    line = re.sub(r"^\s*[#%]+ *", "", line)
    if len(line) > _MAX_CHARS or line.lstrip().startswith("!") or STARTS_WITH_NUMBER.match(line):
        return None
    if not re.search(r"(?i)\bf\b|f_|freq|stimulus|s[t_]?[\[(\d]", line):
        return None
    found, best = None, (False, 0)
    for delimiter in _DELIMITERS:
        titles = _titles(line, delimiter)
        has_frequency = any(frequency_unit_hz(text) is not None for text in titles)
        parsed = [title for text in titles if (title := parse_title(text))]
        named = sum(title.entry is not None and title.form is not None for title in parsed)
        merit = (has_frequency, 2 * named + len(parsed))
        if len(titles) > 1 and (has_frequency or named) and (not found or merit > best):
            found, best = Heading(titles, delimiter), merit
            # Only bars and spaces may be either delimiters or parts of titles.
            if has_frequency and delimiter in ("\t", ";", ","):
                break
    return found


def _titles(line: str, delimiter: str | None) -> tuple[str, ...]:
    """A delimiter inside quotes or brackets is part of a title, as in dB(S(2,1))."""
    if delimiter and delimiter not in line:
        return ()
    spaces = {None: r"(?<!\s)\s++(?![(\[])", "  ": r"\s{2,}"}
    cut = spaces.get(delimiter) or re.escape(delimiter or "")
    line = line if delimiter in ("\t", ";", ",") else line.strip()
    titles, start = [], 0
    for match in re.finditer(rf"{_QUOTED}|{_BRACKETS}|(?<=[Ss]\d),\d|({cut})", line):
        if match[1]:
            titles.append(line[start : match.start()])
            start = match.end()
    titles = [text.strip().strip("\"'").strip() for text in (*titles, line[start:])]
    while titles and not titles[-1]:
        titles.pop()
    return tuple(titles)


def cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter in (None, "  ") or (delimiter == "\t" and "\t" not in line.strip()):
        return re.sub(r"(?i) (?=[kmgt]?hz)", "", line).replace('"', " ").split()
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter or ",", skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(delimiter)
