"""What a column's title says: which quantity it holds, of which ports, and in which form.

Every word of a title must be known. That keeps out delays, mixed modes and formulas, whose titles
also name an S-parameter.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

UNITS_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}

# A "level" may be linear or in dB, a "modulus" such as mag(S21) is linear unless it is negative,
# and an "angle" has no stated unit. "r" and "x" are the halves of an input impedance.
Form = Literal["re", "im", "db", "linear", "level", "modulus", "deg", "rad", "angle", "r", "x"]
Variables = tuple[tuple[str, str], ...]

PAIRS: dict[str, tuple[Form, Form]] = {
    "ri": ("re", "im"),
    "ma": ("linear", "deg"),
    "db": ("db", "deg"),
}
MAX_TITLE_CHARS = 1000

_SPELLINGS: dict[Form, str] = {
    "re": "re real",
    "im": "im imag imaginary",
    "db": "db db20 log logmag logm mlog",
    "linear": "lin linear linmag linm mlin",
    "level": "mag magnitude abs amplitude",
    "deg": "deg degree degrees",
    "rad": "rad radian radians phaserad",
    "angle": "phase ang angle arg cang angu pha phas uphase",
}
_FORMS = {word: form for form, words in _SPELLINGS.items() for word in words.split()}
_FILLERS = {"in", "of", "part", "u", "unwrap", "unwrapped", "val", "ohm", "ohms"}
# What several words mean together: a unit settles what a function leaves open.
_TOGETHER: dict[frozenset[str], Form] = {
    frozenset({"level", "db"}): "db",
    frozenset({"level", "linear"}): "linear",
    frozenset({"angle", "deg"}): "deg",
    frozenset({"angle", "rad"}): "rad",
}

# HFSS adds a mode or a terminal to a port, and CST a mode.
_PORT = r"(?:(?:wave|lump)?p(?:ort)?[ _]?)?(\d{1,4})(?::1|_t1|\(1\))?"
_ENTRY = re.compile(
    rf"(?<![a-z0-9])(?:st?[(\[] ?{_PORT} ?(?:,|\]\[) ?{_PORT} ?[)\]]"
    rf"|(?:re|im|db|mag|ang)?s(?:{_PORT}[,_]{_PORT}|_?(\d)(\d))(?!\d))"
)
_IMPEDANCE = re.compile(
    rf"(?<![a-z0-9])(?:(?:portz|z[o0])(?:[(\[]{_PORT}[)\]])?|ref\. ?imp\.?|z_?ref|reference)"
)
# The name of a trace or of a data set, as in Trc1_S21 or SP1.SP.S(2,1).
_OWNER = re.compile(r"(?:[a-z0-9]+[_.]+)+$|\btrc? ?\d+[ :]+$")
_FREQUENCY = re.compile(r"(?:\w+\.+)*(?:f|freq|frequency|stimulus)(?:[\W_]*(?:in )?(\w?hz))?\W*")


@dataclass(frozen=True)
class Title:
    quantity: Literal["s", "ohm"]  # an S-parameter, or a port's reference impedance
    entry: tuple[int, int] | None  # out and in, from 0; None if the title names no port
    form: Form | None  # None for a whole complex number
    variables: Variables = ()
    is_line: bool = (
        False  # a line's own impedance, which is the reference only if no other is given
    )


def frequency_unit_hz(text: str) -> float | None:
    """Return the unit in a frequency's title, 0 if it gives none, or None for another title."""
    found = len(text) < 100 and _FREQUENCY.fullmatch(text.strip().lower())
    if not found:
        return None
    return UNITS_HZ.get(found[1]) if found[1] else 0.0


@lru_cache(maxsize=4096)
def parse_title(text: str) -> Title | None:
    """Parse the title of an S-parameter or a reference impedance. Return None for any other."""
    if len(text) > MAX_TITLE_CHARS:
        return None
    text, variables = _without_variables(" ".join(text.split()))
    text = text.lower()
    found = _ENTRY.search(text) or _IMPEDANCE.search(text)
    if found is None:
        form = _form(text)
        return Title("s", None, form, variables) if form and "ohm" not in text else None
    ports = [int(number) - 1 for number in found.groups() if number]
    if -1 in ports:
        return None
    before = text[: found.start()]
    if (owner := _OWNER.search(before)) and not _is_meaningful(owner[0]):
        before = before[: owner.start()]
    joined = found[0].partition("s")[0] if found.re is _ENTRY else ""
    rest = f"{before} {joined} {text[found.end() :]}"
    form = _form(rest)
    if form is None and rest.strip(" []()"):
        return None
    entry = (ports[0], ports[-1]) if ports else None
    if found.re is _IMPEDANCE:
        return Title("ohm", entry, form, variables, found[0].startswith(("z0", "zo")))
    if "ohm" in rest:
        is_impedance = form in ("re", "im") and ports[0] == ports[-1]
        return Title("s", entry, "r" if form == "re" else "x", variables) if is_impedance else None
    if form == "level" and re.search(r"(?:mag|abs)[(\[:]|\||/abs", text):
        form = "modulus"
    return Title("s", entry, form, variables)


def is_unit(text: str) -> bool:
    """Tell whether a cell could stand in a row of units under the titles."""
    word = text.strip(" []()").lower()
    return word in UNITS_HZ or word in ("", "-", "u") or _form(word) is not None


def assignments(text: str) -> Variables:
    """Read variables and their values, as in "a=20; w='3mm'"."""
    found = re.findall(r"""(?<![\w$])([\w$]+) ?= ?('[^']*'|"[^"]*"|[^\s;,{}()]+)""", text)
    return tuple((name, value.strip("'\"")) for name, value in found)


def _without_variables(text: str) -> tuple[str, Variables]:
    """Split a title into its own text and the variables that a solver added to it.

    HFSS ends a title with its variation. CST puts that, or its run's number, in brackets.
    """
    if found := re.search(r" - [\w$]+=.*| \([\w$][\w$ ]*=[^()]*\)", text):
        return text[: found.start()] + text[found.end() :], assignments(found[0])
    if found := re.search(r"(?<=[\d)]) \((\d+)\)", text):
        return text[: found.start()] + text[found.end() :], (("run", found[1]),)
    return text, ()


def _is_meaningful(owner: str) -> bool:
    return any(word in _FORMS or word.startswith("mem") for word in re.split("[_.]", owner))


def _form(text: str) -> Form | None:
    # A degree sign comes in many encodings, most of them broken.
    text = re.sub(r"[°º˚]|(?<=\()[^\x00-\x7f]{1,3}(?=\))|(?<=\()\?(?=\))", " deg ", text)
    text = text.replace("â deg", "deg")
    if re.search(r"[^\w\s()\[\]|:,./-]|(?:^|\()\s*-", text):
        return None
    words = [word for word in re.findall(r"[^\W_]+", text) if word not in _FILLERS]
    if not all(word in _FORMS for word in words):
        return None
    forms = [_FORMS[word] for word in words] + ["level"] * (text.count("|") == 2)
    if {"deg", "rad"} <= set(forms):
        # HFSS names the function first, and then the unit in which it wrote the numbers.
        last = [form for form in forms if form in ("deg", "rad")][-1]
        forms = [last if form in ("deg", "rad") else form for form in forms]
    if len(set(forms)) == 1:
        return forms[0]
    return _TOGETHER.get(frozenset(forms))
