"""The ways in which tools and locales spell a row of numbers."""

import re

REPAIRS = {
    "commas": "commas inside numbers were read as decimal points.",
    "separators": "commas, semicolons or quotes between numbers were read as spaces.",
    "fortran": "Fortran exponents (1D+3) were read as 1E+3.",
}

_PLAIN = str.maketrans({";": " ", '"': " ", "\u2212": "-", "\x1a": " ", "\ufeff": " "})
_FORTRAN = re.compile(r"(?<=[\d.])[dD](?=[-+]?\d)")
# A decimal comma touches a digit, and no number holds it beside a point or another comma.
_SEPARATING_COMMA = re.compile(r"(?<!\d),(?!\d)|\d,(?![\deEdD])|,[^\s.,]*[.,]|\.[^\s.,]*,")


def respelt(row: str) -> tuple[str, list[str]]:
    """The row as `float` reads it, and the keys of the `REPAIRS` that this took."""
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
    """Whether the text ends in a number that lacks part of the exponent which its row uses."""
    words = tail.rpartition("\n")[2].lower().split()[1:]
    if len(words) < 2 or tail[-1].isspace() or not all(map(is_number, words)):
        return False
    *others, last = (len(word.partition("e")[2]) for word in words)
    return len(others) > 2 and len(set(others)) == 1 and others[0] > max(last, 2)
