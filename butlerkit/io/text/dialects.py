"""How each tool writes its tables of S-parameters or of an antenna's pattern.

A new dialect is one row of `DIALECTS`. All regular expressions here ignore letter case.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

OTHER_SWEEP = "time or distance"  # the title of an axis whose traces are not over frequency

_FLAGS = re.IGNORECASE | re.MULTILINE
_GAP = r"[\s,;:=|]+"  # a spreadsheet may have put any separator between a key and its value
_NUMBER = r"[-+]?(?>\d*[.,]\d+|\d+\.?)(?:e[-+]?\d+)?"
_FREQUENCY = (
    rf"[#\s]*frequency{_GAP}(?P<frequency>{_NUMBER})(?:{_GAP})?(?P<frequency_unit>[kmg]?hz)?.*"
)
_HFSS_GAIN = r"(?:realizedgain|gain|dir)(?:total|theta|phi|[lr]hcp|l3[xy]|[xyz])"
_HORIZONTAL = r'^[ \t"]*horizontal[ \t,;"]+\d+[ \t,;"]*$'
_FIELDS = ("re(etheta) [V]", "im(etheta) [V]", "re(ephi) [V]", "im(ephi) [V]")


@dataclass(frozen=True)
class Dialect:
    """This describes one tool's way of writing a table.

    `mark` is searched for in the start of a file. Each of `keys` matches a whole header line, and
    its named groups take the line's values, which start as `defaults`. The readers act on
    "titles", "reference", "variables", "frequency", "peak" and "grid". `titles` respell a column's
    title, with its units, as the readers know it; they may quote any value as {name}. A value
    may list an item for each trace: titles with the same group "trace" are one trace, and each
    title with an empty one is its own. Where the file has no usable titles, `columns` stand for
    them in the rows that follow a line with `begin`.
    """

    holds: Literal["network", "pattern"]
    mark: str
    keys: tuple[str, ...] = ()
    defaults: Mapping[str, str] = field(default_factory=dict)
    titles: tuple[tuple[str, str], ...] = ()
    begin: str = ""
    columns: tuple[str, ...] = ()
    # A header's list of numbers for each table in turn: where it stands, and the keys of one set.
    listed: tuple[str, tuple[str, ...]] = ("", ())
    guess: str = ""  # what to tell the user, if `mark` could fit another tool's file too

    def listed_for(self, table: int, text: str) -> dict[str, str]:
        """Return the values that the header lists for the table with this number, from 0."""
        place, keys = self.listed
        found = re.search(place, text[:100_000], re.IGNORECASE) if keys else None
        numbers = re.findall(_NUMBER, found[1]) if found else []
        own = zip(keys, numbers[table * len(keys) :], strict=False)
        return {key: value for key, value in own if key and float(value.replace(",", ".")) > 0}


DIALECTS = {
    "any table": Dialect(
        "network",
        mark="",
        keys=(
            r"[!#%\s]*(?:r(?!\s*=)|z[o0]|zref|(?:ref\.?|reference|system|port)[ _](?:imp\.?|z0?)"
            r"|(?:(?:ref\.?|reference|system|port)[ _])?impedance)(?: ?[(\[]ohms?[)\]])?"
            rf"{_GAP}(?P<reference>{_NUMBER}(?:{_GAP}{_NUMBER})*)[\s,;]*(?:ohms?|Ω)?",
        ),
    ),
    "Keysight PNA": Dialect(
        "network",
        mark=r"\b(?:smith|polar) (?:real|imag)",
        titles=((r"(.*) smith (\w+ ?\(ohms?\))", r"\1 \2"), (r"(.*) polar (.*)", r"\1 \2")),
    ),
    "Keysight FieldFox": Dialect(
        "network",
        mark=rf'^"?!{_GAP}data{_GAP}freq',
        keys=(
            rf"!{_GAP}data{_GAP}(?P<titles>freq.*)",
            rf"!{_GAP}freq{_GAP}unit{_GAP}(?P<frequency_unit>\w+)",
            rf"!{_GAP}data{_GAP}unit(?:{_GAP}|$)(?P<unit>.*)",
        ),
        titles=((r"freq\w*", "Freq({frequency_unit})"), ("(?P<trace>).+", r"\g<0> ({unit})")),
    ),
    "Anritsu": Dialect(
        "network",
        mark=r"\bfreq\d+\.[kmg]?hz",
        keys=(rf"!\s*parameter{_GAP}(?P<entry>.+)",),
        titles=(
            (r"freq\d+\.([kmg]?hz)", r"Freq(\1)"),
            (r"(?:time|dist)\d+\.\w+", OTHER_SWEEP),
            (r"([a-z]+)(?P<trace>\d+)(?:\.(\w+))?", r"{entry} \1 \3"),
        ),
    ),
    "Siglent": Dialect(
        "network",
        mark=r'^"?meas type\b',
        keys=(rf"meas type{_GAP}(?P<entry>.+)", rf"format{_GAP}(?P<format>.+)"),
        titles=(("frequency", "Freq(Hz)"), ("formatted data", "{entry} {format}")),
    ),
    # The separator at the end of its titles tells it from a script's table of linear magnitudes.
    "LibreVNA": Dialect(
        "network",
        mark=r'^"?frequency"?[,;\t].*_magnitude\b.*[,;\t]"*$',
        titles=(
            ("frequency", "Freq(Hz)"),
            (r".*_magnitude", r"\g<0> (dB)"),
            (r".*_(?:unwrapped )?phase", r"\g<0> (deg)"),
        ),
        guess="its titles are LibreVNA's, so Magnitude was read as dB. If it is a ratio, title it "
        "as S21_linear.",
    ),
    "AWR": Dialect(
        "network",
        mark=r"s\(\d+,\d+\)[|)].* : \w",
        titles=(
            (r"(freq.*?) : .*", r"\1"),
            (r"(.*?)(?:\[[\w,*]+\])? : (.*)", r"\1 - document='\2'"),
        ),
    ),
    "Sonnet": Dialect(
        "network",
        mark=r"sonnet data file|\b(?:re|mag|db)\[s\d",
        keys=(
            rf"(?P<termination>f?term){_GAP}(?P<reference>.+)",
            r"(?:.*\.sonx? (?:[^=]* )?)?(?P<variables>\w+ ?= ?[-+.\d].*)",
        ),
        titles=((r"ang\[s.*\]", r"\g<0> (deg)"),),
    ),
    "CST": Dialect(
        "network", mark=r"#\s*parameters\s*=", keys=(r"#\s*parameters\s*=(?P<variables>.*)",)
    ),
    "any pattern": Dialect(
        "pattern", mark="", keys=(_FREQUENCY, r"#\s*parameters\s*=(?P<variables>.*)")
    ),
    "HFSS report": Dialect(
        "pattern",
        mark=_HFSS_GAIN,
        titles=(
            (rf"((?:(?:mag|abs)\()?{_HFSS_GAIN}\)?)(?:_\d+)? ?(?:\[\])?( - .*)?", r"\1 ratio\2"),
        ),
    ),
    "HFSS .ffd": Dialect(
        "pattern",
        mark=rf"\A\s*(?:(?:{_NUMBER}[ \t]+){{2}}\d+\s*\n\s*){{2}}(?:frequenc|(?:\S+[ \t]+){{3}}\S)",
        keys=(rf"(?P<grid>{_NUMBER}\s+{_NUMBER}\s+\d+)",),
        defaults={"frequency_unit": "Hz", "power_w": "1"},
        columns=_FIELDS,
    ),
    "CST far field": Dialect(
        "pattern",
        mark=r"abs\(.*\)\s*\[",
        titles=((r"abs\(e ?\) ?\[ ?\]", "field_v"), (r"(abs\(.*\)) ?\[ ?\]", r"\1 ratio")),
    ),
    "CST .ffs": Dialect(
        "pattern",
        mark=r"^// cst farfield source",
        listed=(r"stimulated power.*\n([^/]*)", ("", "", "power_w", "frequency")),
        begin=r">> phi",
        columns=("phi_deg", "theta_deg", *_FIELDS),
    ),
    "NEC": Dialect(
        "pattern",
        mark=r"-[- ]+radiation patterns[- ]+-|numerical electromagnetics code",
        begin=r"-[- ]+radiation patterns[- ]+-",
        columns=("theta_deg", "phi_deg", "skip", "skip", "gain_db"),
    ),
    "MSI": Dialect(
        "pattern",
        mark=_HORIZONTAL,
        keys=(rf"gain{_GAP}(?P<peak>{_NUMBER})(?:{_GAP})?\(?(?P<peak_unit>db[id])?.*",),
        defaults={"frequency_unit": "MHz", "variables": "elevation=0deg"},
        begin=_HORIZONTAL,
        columns=("azimuth_deg", "attenuation_db"),
    ),
}


class Header:
    """This keeps what a file's header lines have said so far, in the dialects that they match."""

    def __init__(self, holds: str, head: str) -> None:
        # Short lines bound the time that the search for a mark takes.
        head = re.sub(r"(?m)^(.{600}).+(.{20})$", r"\1\2", head[:100_000])
        self.dialects = [
            dialect
            for dialect in DIALECTS.values()
            if dialect.holds == holds and re.search(dialect.mark, head, _FLAGS)
        ]
        self.values = {k: v for dialect in self.dialects for k, v in dialect.defaults.items()}

    def read(self, line: str) -> dict[str, str]:
        """Return the values that the line gives, if it is a header key, and keep them."""
        line = line[:1000].replace('"', "").strip(" \t,;|")
        for key in (key for dialect in self.dialects for key in dialect.keys):
            if found := re.fullmatch(key, line, _FLAGS):
                given = {name: text for name, text in found.groupdict().items() if text is not None}
                self.values |= given
                return given
        return {}

    def respelt(self, titles: Sequence[str]) -> tuple[str, ...]:
        """Return the titles as the first rule that fits each one spells it."""
        fits: dict[int, tuple[re.Match[str], str]] = {}
        for pattern, spelling in (rule for dialect in self.dialects for rule in dialect.titles):
            for place, title in enumerate(titles):
                if found := re.fullmatch(pattern, " ".join(title[:1000].split()), _FLAGS):
                    fits.setdefault(place, (found, spelling))
        traces = {
            place: found["trace"] or place
            for place, (found, _) in sorted(fits.items())
            if "trace" in found.groupdict()
        }
        order, result = list(dict.fromkeys(traces.values())), list(titles)
        for place, (found, spelling) in fits.items():
            for name in re.findall(r"\{(\w+)\}", spelling):
                text = self.values.get(name, "").replace("\\", "/")
                items = re.split(r"\s*[,;\t|]\s*" if re.search(r"[,;\t|]", text) else " +", text)
                if place in traces and len(items) == len(order):
                    text = items[order.index(traces[place])]
                spelling = spelling.replace(f"{{{name}}}", text)
            result[place] = found.expand(spelling).strip()
        return tuple(result)
