"""Find a table's titles, and cut its lines into cells and numbers, however they are spelt."""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from butlerkit.io.text.titles import frequency_unit_hz, parse_title

REPAIRS = {
    "commas": "commas inside numbers were read as decimal points.",
    "separators": "commas, semicolons or quotes between numbers were read as spaces.",
    "fortran": "Fortran exponents (1D+3) were read as 1E+3.",
}

_PLAIN = str.maketrans({";": " ", '"': " ", "\u2212": "-", "\x1a": " ", "\ufeff": " "})
_FORTRAN = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
# A decimal comma touches a digit, and no number holds it beside a point or another comma.
_SEPARATING_COMMA = re.compile(r"(?<!\d),(?!\d)|\d,(?![\deEdD])|,[^\s.,]*[.,]|\.[^\s.,]*,")
# None stands for any white space.
_DELIMITERS = ("\t", ";", ",", "|", "  ", None)
_QUOTED = r'"[^"]*"'
_BRACKETS = r"\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]"
_MAX_CHARS = 500_000
STARTS_WITH_NUMBER = re.compile(r"""[\s"',;|]*[-+]?[.,]?\d""")
SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z][A-Z/0]{1,8}[!?]|N/A|NV\b|#{3,}[,;\t])")
BLANK = " \t,;\"'-=|\f"  # all that an empty row or a rule holds
SKIP = "skip"  # the title of a column to leave out


def respelt(row: str) -> tuple[str, list[str]]:
    """Return the row as `float` can read it, and the keys of the `REPAIRS` that this took."""
    repairs = []
    text = row.replace('","', " ").translate(_PLAIN).strip(" \t,")
    if ";" in row or '"' in row:
        repairs.append("separators")
    if "," in text:
        separating = ";" not in row and '","' not in row and _SEPARATING_COMMA.search(text)
        repairs.append("separators" if separating else "commas")
        text = text.replace(",", " " if separating else ".")
    if "d" in text or "D" in text:
        text, count = _FORTRAN.subn("e", text)
        if count:
            repairs.append("fortran")
    return text, repairs


def is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return "_" not in word


def stops_inside_number(tail: str) -> bool:
    """Tell whether the text ends in a number that lacks part of the exponent that its row uses."""
    words = tail.rpartition("\n")[2].lower().split()[1:]
    if len(words) < 2 or tail[-1].isspace() or not all(map(is_number, words)):
        return False
    *others, last = (len(word.partition("e")[2]) for word in words)
    return len(others) > 2 and len(set(others)) == 1 and others[0] > max(last, 2)


@dataclass(frozen=True)
class Heading:
    titles: tuple[str, ...]
    delimiter: str | None


def heading(
    line: str, respelt: Callable[[Sequence[str]], tuple[str, ...]] = tuple
) -> Heading | None:
    """Return the line as titles if one of them names a frequency or an S-parameter."""
    line = re.sub(r"^\s*[#%]+ *", "", line)
    if len(line) > _MAX_CHARS or line.lstrip().startswith("!") or STARTS_WITH_NUMBER.match(line):
        return None
    if not re.search(r"(?i)\bf\b|f_|freq|stimulus|s[t_]?[\[(\d]", line):
        return None
    found, best = None, (False, 0)
    for delimiter in _DELIMITERS:
        titles = respelt(split_titles(line, delimiter))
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


def split_titles(line: str, delimiter: str | None) -> tuple[str, ...]:
    """Cut a line into titles. A delimiter in quotes or brackets stays, as in dB(S(2,1))."""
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


def title_list(value: Any) -> tuple[str, ...]:
    """Check a user's titles, given as a list or as one text with commas."""
    titles = value.tolist() if hasattr(value, "tolist") else value
    titles = split_titles(titles, ",") if isinstance(titles, str) else titles
    is_list = isinstance(titles, list | tuple) and all(isinstance(t, str) for t in titles)
    if not is_list or len(titles) < 2:
        raise ValueError(
            f"is {value!r:.60}, but must list a title for each column, as in "
            '["frequency_ghz", "S21_db", "S21_deg"]'
        )
    return tuple(SKIP if t.lower().strip(" -_") in ("", SKIP) else t.strip() for t in titles)


def delimiter_of(row: str) -> str | None:
    """Return what separates a row's numbers. Beside another separator, a comma is a decimal one."""
    if found := next((mark for mark in ";\t|" if mark in row.strip()), None):
        return found
    return None if "," not in row or re.search(r'[\d"] +"?[-+.]?\d', row) else ","


def count_numbers(row: Sequence[str]) -> int:
    return sum(is_number(cell.replace(",", ".")) for cell in row)


def with_variations(titles: Sequence[str], line: str) -> tuple[str, ...] | None:
    """Join the titles with a line such as len='1mm', which HFSS prints under all but the first."""
    if not re.fullmatch(r"""(?:[\s,;"]*[\w$]+='[^']*')+[\s,;"]*""", line):
        return None
    variations = re.split(r"(?<=')(?:\s{2}|[\t,;\"])[\s,;\"]*", line.strip(' \t,;"'))
    if not (first := len(titles) - len(variations)) > 0:
        return None
    return (*titles[:first], *map("{} - {}".format, titles[first:], variations))


def as_complex(text: str) -> complex:
    """Read a plain number, or one such as 0.1 - 0.2i, (0.1-0.2j) or 0.1 - j0.2."""
    if is_number(text):
        return complex(text)
    if len(text) > 100 or "_" in text or not re.search("[ij]", text):
        raise ValueError(text)  # brackets alone may be a spreadsheet's minus sign
    text = re.sub(r"i(?=\)?$)", "j", re.sub(r" ?([-+]) ?", r"\1", text))
    return complex(re.sub(r"[ij](\d[\d.]*(?:e[-+]?\d+)?)$", r"\1j", text))
