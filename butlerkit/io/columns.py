"""What the readers of CITI, MDIF and tables share: numbers, the frequency axis, option lines."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._errors import InputError
from butlerkit._wording import GIVE_COLUMNS, GIVE_OPTION_LINE, listed, quoted
from butlerkit.io.limits import MAX_ENTRIES, MAX_TRACES
from butlerkit.io.source import Source
from butlerkit.io.titles import Title, Variables
from butlerkit.io.touchstone.options import Options, parse_options
from butlerkit.io.touchstone.scan import lines_of
from butlerkit.io.traces import Trace

_MAX_LINE_CHARS = 1_000_000
# Editors bring in hard spaces and minus signs, and East Asian keyboards full-width forms.
_PLAIN = {0xA0: 0x20, 0x2212: 0x2D} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}


class NoNetworkError(InputError):
    """The file is sound, but holds something else than S-parameters over frequency."""


@dataclass(frozen=True, eq=False)
class Axis:
    """The frequencies of one block of a file, in one state."""

    frequency_hz: Real
    variables: Variables
    block: str


class Collector:
    """Gathers one file's traces, within the limits."""

    def __init__(self, source: Source, option_line: str | None) -> None:
        self.source = source
        self.traces: list[Trace] = []
        self.unused: dict[str, None] = {}  # titles
        self.given = None if option_line is None else self.options(option_line, None)
        self._numbers = 0

    def lines(self, text: str) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(lines_of(text), start=1):
            if len(line) > _MAX_LINE_CHARS:
                raise self.source.error(number, "this line is too long. Check that it is the file.")
            plain = line if line.isascii() else line.translate(_PLAIN)
            yield number, plain.strip("\x1a\ufeff")

    def options(self, text: str, line: int | None) -> Options:
        which = "the option line" if line else "the given option line"
        try:
            options = parse_options(text)
        except ValueError as error:
            raise self.source.error(
                line, f'{which} {error}. Write it as in "# GHz S RI R 50".'
            ) from None
        if options.parameter != "s":
            raise self.source.error(
                line,
                f"{which} names {options.parameter.upper()}-parameters, which only a Touchstone "
                "file may hold. Export S-parameters.",
            )
        return options

    def count(self, numbers: int, line: int) -> None:
        self._numbers += numbers
        if self._numbers > 3 * MAX_ENTRIES:
            raise self.source.error(
                line, f"the data pass the limit of {MAX_ENTRIES:,} entries. Export fewer points."
            )

    def frequencies(
        self, values: Real, unit_hz: float, lines: Integers, remedy: str = GIVE_OPTION_LINE
    ) -> Real:
        """A `unit_hz` of 0 says that neither title nor option line gives one."""
        if (bad := ~((values >= 0) & (values < 1e18))).any():
            raise self.source.error(
                lines[bad.argmax()],
                f"{values[bad.argmax()]:g} cannot be a frequency. Export a frequency sweep.",
            )
        if not unit_hz and values.max() < 1e5:
            raise self.source.error(
                lines[0],
                f"the frequencies have no unit, and end at {values.max():g}, too low for Hz. Add "
                f"the unit to their title, as in Freq(GHz), or give {remedy}.",
            )
        return values * (unit_hz or 1)

    def add(self, title: Title, axis: Axis, values: Complex, lines: Integers) -> None:
        """A column that is NaN throughout was not measured."""
        if len(self.traces) >= MAX_TRACES:
            raise self.source.error(
                lines[0], f"it has over {MAX_TRACES:,} traces, the limit. Export fewer states."
            )
        if title.form is None:
            self.add(replace(title, form="re"), axis, values.real, lines)
            self.add(replace(title, form="im"), axis, values.imag, lines)
        elif not np.isnan(values).all():
            title = replace(title, variables=tuple(dict(axis.variables + title.variables).items()))
            trace = Trace(title, axis.frequency_hz, values, lines, self.source.name, axis.block)
            self.traces.append(trace)

    def add_reference(self, reference_ohm: Sequence[complex], axis: Axis, lines: Integers) -> None:
        """One impedance for all ports, or one for each."""
        for port, ohm in enumerate(reference_ohm):
            title = Title("ohm", (port, port) if len(reference_ohm) > 1 else None, None)
            self.add(title, axis, np.broadcast_to(complex(ohm), len(lines)), lines)

    def finished(self) -> list[Trace]:
        unused = listed(map(quoted, self.unused), 4)
        if not any(trace.title.quantity == "s" for trace in self.traces):
            raise NoNetworkError(
                f"{self.source.name} holds {unused or 'no data'}, and no S-parameter over "
                "frequency that can be used. Export single-ended S-parameters, with numbers for "
                "ports, as real and imaginary parts or as magnitude and phase. If a table holds "
                f"them under other titles, give {GIVE_COLUMNS}."
            )
        # Simulators write Y and Z beside S, and they say nothing more.
        if odd := [text for text in self.unused if not re.match(r"[YZ][\[(]\d", text)]:
            self.source.note(
                None, f"left out {listed(map(quoted, odd), 4)}, which is no plain S-parameter."
            )
        stated = {
            t.title.entry for t in self.traces if t.title.quantity == "ohm" and not t.title.is_line
        }
        return [t for t in self.traces if not (t.title.is_line and stated & {t.title.entry, None})]

    def numbers(self, words: Sequence[str], line: int) -> list[float]:
        try:
            if "_" not in "".join(words):
                return list(map(float, words))
        except ValueError:
            pass
        return [self.number(word, line) for word in words]

    def number(self, word: str, line: int) -> float:
        try:
            return float(word.lower().replace("d", "e").replace("_", "?"))
        except ValueError:
            raise self.source.error(
                line, f"{quoted(word)} is not a number. Correct it, or export the file again."
            ) from None
