"""One pass over the text that sorts its lines into options, keywords, comments and numbers."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field

from butlerkit._wording import quoted
from butlerkit.io.text.cells import REPAIRS, is_number, respelt, stops_inside_number
from butlerkit.io.text.files import MAX_ENTRIES, MAX_PORTS, Source

_BLOCK_CHARS = 1 << 20
_MAX_LINE_CHARS = 1_000_000
_MAX_HEADER_LINES = 1000
_PORT_IMPEDANCE = re.compile(r"\s*port impedance(?=[\s\d+-])", re.IGNORECASE)
_WAVES = re.compile(r"\b(?:uses the|with) (power|pseudo|traveling)(?:[ -]wave)? definition")
# As analysers write it: "…, S22:CW Time Sweep", "Power Sweep" or "Sweep type: power".
_OTHER_SWEEP = re.compile(
    r"(?:^|:) ?((?:cw time|cw|time|power|phase) sweep)\s*$"
    r"|(sweep ?type ?[:=] ?(?:cw|time|power|phase))",
    re.IGNORECASE,
)
_CONTINUED = ("reference", "mixedmodeorder")


@dataclass
class Keyword:
    line: int
    spelling: str
    argument: str


@dataclass
class Scan:
    """This holds a file's content before any of it is interpreted."""

    values: "array[float]" = field(default_factory=lambda: array("d"))
    row_sizes: "array[int]" = field(default_factory=lambda: array("i"))
    row_lines: "array[int]" = field(default_factory=lambda: array("i"))
    option_lines: list[tuple[int, str]] = field(default_factory=list)
    keywords: dict[str, Keyword] = field(default_factory=dict)  # lower case, letters only
    impedances: list[tuple[int, list[float]]] = field(default_factory=list)  # HFSS comments
    noise_rows: int = 0
    waves: str | None = None
    not_renormalized: bool = False
    decimal_commas: bool = False
    other_sweep: tuple[int, str] | None = None  # the comment that names one not over frequency


def scan(text: str, source: Source) -> Scan:
    scanner = _Scanner(source)
    for number, line in enumerate(lines_of(text), start=1):
        scanner.read(number, line)
    scanner.finish(text[-200:])
    return scanner.found


def lines_of(text: str) -> Iterator[str]:
    """Yield a text's lines block by block, since a list of all lines would double the memory."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARS)
        end = len(text) if end < 0 else end
        yield from text[start:end].split("\n")
        start = end + 1


class _Scanner:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.found = Scan()
        self.section = "data"
        self.impedance: list[float] | None = None  # the HFSS comment that may still continue
        self.titles: list[tuple[int, str]] = []
        self.doubtful_title: tuple[int, str] | None = None
        self.footer: tuple[int, str] | None = None
        self.first_point = 0
        self.first_repair: dict[str, int] = {}

    def read(self, number: int, line: str) -> None:
        if len(line) > _MAX_LINE_CHARS:
            raise self.source.error(
                number, "this line is too long for Touchstone data. Check that it is that file."
            )
        body, mark, comment = line.partition("!")
        if self.section == "data" and self._numbers(number, body):
            self.impedance = None
        elif body.strip(" \t,;\"'\x1a\ufeff\xa0\f"):
            self.impedance = None
            self._other(number, body.strip().lstrip("\ufeff"))
        if mark:
            self._comment(number, comment)

    def _numbers(self, number: int, body: str) -> bool:
        """Take a row of plain numbers, or leave everything as it was."""
        words = body.split()
        if not words or "_" in body:
            return False
        found = self.found
        before = len(found.values)
        try:
            found.values.extend(map(float, words))
        except ValueError:
            del found.values[before:]
            return False
        found.row_sizes.append(len(words))
        found.row_lines.append(number)
        if before > 3 * MAX_ENTRIES:
            raise self.source.error(
                number, f"the data pass the limit of {MAX_ENTRIES:,} entries. Export fewer points."
            )
        if not self.first_point and "." in body:
            self.first_point = number
        return True

    def _other(self, number: int, body: str) -> None:
        bare = body.lstrip('"')
        if self.section == "information":
            if re.match(r"\[\s*end[\s_]*information", bare, re.IGNORECASE):
                self.section = "data"
        elif self.section == "end":
            if bare[0] in "[#" or is_number(bare.split()[0]):
                raise self.source.error(number, "data follow [End]. Keep one network in a file.")
        elif bare.startswith("#"):
            if len(self.found.option_lines) >= _MAX_HEADER_LINES:
                raise self._not_touchstone(number)
            self.found.option_lines.append((number, bare))
        elif bare.startswith("[") and "]" in bare:
            self._keyword(number, bare)
        elif self.section in _CONTINUED:
            keyword = self.found.keywords[self.section]
            keyword.argument += " " + body
            if len(keyword.argument) > 100 * MAX_PORTS:
                raise self.source.error(
                    keyword.line, f"{keyword.spelling} never ends. Put [Network Data] after it."
                )
        elif self.section == "noise":
            self.found.noise_rows += 1
        else:
            self._respelt(number, body)

    def _keyword(self, number: int, body: str) -> None:
        spelling, _, argument = body.partition("]")
        key = re.sub(r"[^a-z]", "", spelling.lower())
        if key == "begininformation":
            self.section = "information"
            return
        argument = argument.replace(";", " ").replace('"', " ").strip(" \t,")
        if key in self.found.keywords:
            raise self.source.error(
                number, f"{quoted(spelling + ']')} appears twice. Keep one network in a file."
            )
        if len(self.found.keywords) >= _MAX_HEADER_LINES:
            raise self._not_touchstone(number)
        self.found.keywords[key] = Keyword(number, spelling + "]", argument)
        sections = {"noisedata": "noise", "end": "end"} | {name: name for name in _CONTINUED}
        self.section = sections.get(key, "data")
        if key == "numberofports" and argument.isdecimal() and float(argument) > MAX_PORTS:
            raise too_many_ports(self.source, number, argument[:20])
        if key == "networkdata" and argument:
            self.read(number, argument)

    def _respelt(self, number: int, body: str) -> None:
        """Handle a row that is not plain numbers. It may be another spelling, a title or damage."""
        text, repairs = respelt(body)
        first_point = self.first_point
        if self._numbers(number, text):
            if "." not in body:
                self.first_point = first_point
            for repair in repairs:
                self.first_repair.setdefault(repair, number)
        else:
            self._text(number, body, text.split())

    def _text(self, number: int, body: str, words: list[str]) -> None:
        numeric = [is_number(word) for word in words]
        if not words:
            return
        word = words[numeric.index(False)]
        like_data = bool(re.match(r"[-+.]?\d", words[0])) or 2 * sum(numeric) > len(words)
        if not self.found.row_lines:
            if not (like_data and self.found.option_lines):
                if len(self.titles) >= _MAX_HEADER_LINES:
                    raise self._not_touchstone(number)
                self.titles.append((number, body))
                self.doubtful_title = (number, word) if like_data else self.doubtful_title
                return
        elif any(body == title for _, title in self.titles[-8:]):
            return
        elif not (like_data or any(numeric) or self.footer):
            self.footer = (number, body)
            return
        raise self._not_a_number(number, word)

    def _comment(self, number: int, comment: str) -> None:
        found = self.found
        if not found.row_lines:
            if waves := _WAVES.search(comment):
                found.waves = waves[1]
            found.not_renormalized |= "not renormalized" in comment.lower()
            if sweep := _OTHER_SWEEP.search(comment):
                found.other_sweep = (number, sweep[1] or sweep[2])
            return
        start = _PORT_IMPEDANCE.match(comment)
        if not start and self.impedance is None:
            return
        try:
            rest = comment[start.end() :] if start else comment
            values = [float(word) for word in rest.replace(",", ".").split()]
        except ValueError:
            values = []
            if start and re.match(r"\s*[-+\d.,]+\s+[-+\d.]", rest):
                raise self.source.error(
                    number, "the port impedances are damaged. Export the file again."
                ) from None
        if not values:
            self.impedance = None
        elif start:
            self.impedance = values
            found.impedances.append((number, values))
        elif self.impedance is not None:
            self.impedance.extend(values)

    def finish(self, tail: str) -> None:
        source, rows = self.source, self.found.row_lines
        if self.section == "information":
            raise source.error(None, "[Begin Information] is never closed. Add [End Information].")
        if self.section in _CONTINUED and not rows:
            keyword = self.found.keywords[self.section]
            raise source.error(
                keyword.line,
                f"there is no data after {keyword.spelling}. Is [Network Data] missing?",
            )
        # Only an option line after it shows that a line of mostly numbers is a title.
        if self.doubtful_title and rows and not self.found.option_lines:
            raise self._not_a_number(*self.doubtful_title)
        if self.footer and rows[-1] > self.footer[0]:
            raise self._not_a_number(*self.footer)
        self.found.decimal_commas = "commas" in self.first_repair
        if self.found.decimal_commas and self.first_point:
            raise source.error(
                self.first_repair["commas"],
                f"numbers here hold commas and those on line {self.first_point} hold points, so "
                "one of the two may group thousands. Export the file with decimal points only.",
            )
        if rows and stops_inside_number(tail):
            raise source.error(
                rows[-1], "the file stops inside its last number. Copy or export it again."
            )
        for number, body in self.titles[:1] + ([self.footer] if self.footer else []):
            source.note(number, f"text that is not a comment was skipped ({quoted(body)}).")
        for repair, number in self.first_repair.items():
            source.note(number, REPAIRS[repair])

    def _not_a_number(self, number: int, word: str) -> Exception:
        return self.source.error(
            number,
            f"{quoted(word)} is not a number. Correct it, or start the line with ! if it is "
            "a comment.",
        )

    def _not_touchstone(self, number: int) -> Exception:
        return self.source.error(
            number, "there is still no data, so this is not a Touchstone file. Check the path."
        )


def too_many_ports(source: Source, line: int | None, ports: object) -> Exception:
    return source.error(
        line, f"{ports} ports are past the limit of {MAX_PORTS}. Export only the ports you need."
    )
