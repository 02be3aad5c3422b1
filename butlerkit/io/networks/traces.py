"""Titled columns of numbers, as CITI, MDIF and tables hold them, and the sweeps that they make.

CITI, MDIF and tables differ only in how they lay out such traces.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from butlerkit._arrays import Complex, Integers, Real
from butlerkit._errors import InputError
from butlerkit._wording import GIVE_COLUMNS, GIVE_OPTION_LINE, entry, ghz, listed, quoted
from butlerkit.io.networks.measurement import Measurement
from butlerkit.io.networks.sweep import by_reciprocity, in_order, measured_entries, one_way_blanks
from butlerkit.io.networks.touchstone_header import OptionLine, parse_options
from butlerkit.io.networks.touchstone_scan import lines_of, too_many_ports
from butlerkit.io.text.files import MAX_ENTRIES, MAX_MAGNITUDE, MAX_PORTS, MAX_TRACES, Source
from butlerkit.io.text.titles import Form, Title, Variables

_AGREEMENT = 0.01  # between two columns for one number, each rounded in its own form
_PASSIVE_RATIO = 1.05  # allows for a poor calibration
_LEVELS, _ANGLES = ("db", "linear", "level", "modulus"), ("deg", "rad", "angle")
_EXPORT_BOTH = (
    "Export real and imaginary parts, or magnitude and phase, or save a Touchstone file. Separate "
    "files of magnitudes and phases are read if you give their folder."
)
_MAX_LINE_CHARS = 1_000_000
# Editors bring in hard spaces and minus signs, and East Asian keyboards full-width forms.
_PLAIN = {0xA0: 0x20, 0x2212: 0x2D} | {code + 0xFEE0: code for code in range(0x21, 0x7F)}


@dataclass(frozen=True, eq=False)
class Trace:
    title: Title  # its form is never None
    frequency_hz: Real
    values: Real
    lines: Integers  # of each value
    file: str
    block: str = ""  # the name of the part of the file that holds it

    @property
    def name(self) -> str:
        if self.title.quantity == "ohm":
            return "the reference impedance"
        return entry(*self.title.entry) if self.title.entry else "a trace"

    def at_entry(self, out: int, into: int) -> "Trace":
        return replace(self, title=replace(self.title, entry=(out, into)))


def port_total(traces: Iterable[Trace]) -> int:
    return 1 + max((max(t.title.entry) for t in traces if t.title.entry), default=0)


def by_entry(traces: Iterable[Trace], quantity: str) -> dict[tuple[int, int] | None, list[Trace]]:
    groups = defaultdict(list)
    for trace in traces:
        if trace.title.quantity == quantity:
            groups[trace.title.entry].append(trace)
    return groups


def is_complex(traces: Iterable[Trace]) -> bool:
    """Tell whether the traces of one entry give its phase as well as its size."""
    forms = {trace.title.form for trace in traces}
    is_polar = bool(forms & {*_LEVELS} and forms & {*_ANGLES})
    return is_polar or {"re", "im"} <= forms or {"r", "x"} <= forms


def same_grid(first_hz: Real, second_hz: Real) -> bool:
    return first_hz is second_hz or (
        len(first_hz) == len(second_hz) and np.allclose(first_hz, second_hz, rtol=1e-9, atol=0)
    )


def as_sweep(traces: Sequence[Trace], source: Source, port_count: int | None = None) -> Measurement:
    """Return the network that the titled traces of one state describe."""
    groups = by_entry(_with_level_units(traces, source), "s")
    if groups.pop(None, None) and not groups:
        raise source.error(
            None,
            "its titles do not say which S-parameter it holds. Give a folder of files that are "
            f"named as in S21.csv, or name the entry in {GIVE_COLUMNS}.",
        )
    ports = port_total(traces)
    if ports > (port_count or ports):
        raise source.error(
            None, f"its titles name port {ports}, but the port count is {port_count}. Leave it out."
        )
    ports = port_count or ports
    if ports > MAX_PORTS:
        raise too_many_ports(source, None, ports)
    groups, has_phase = _usable(groups, ports, source)
    first = next(iter(groups.values()))[0]
    if len(first.values) * ports**2 > MAX_ENTRIES:
        raise source.error(
            None, f"the data pass the limit of {MAX_ENTRIES:,} entries. Export fewer points."
        )
    s = np.zeros((len(first.values), ports, ports), dtype=complex)
    known = np.zeros((ports, ports), dtype=bool)
    with np.errstate(all="ignore"):
        reference_ohm = _reference(by_entry(traces, "ohm"), first, ports, source)
        for index, group in groups.items():
            group = _as_reflection(group, first, reference_ohm, source)
            s[:, *index], known[index] = _combined(group, first, source), True  # type: ignore[misc]
    filler = ""
    if known.all():
        known, filler = measured_entries(s), "zeros"
    else:
        known &= ~one_way_blanks(s)
    s = by_reciprocity(s, known)
    sweep = Measurement(source.name, first.frequency_hz, s, known, reference_ohm)
    sweep = replace(sweep, filler=filler, has_phase=has_phase)
    return in_order(sweep, first.lines, source, remedy="Correct the unit of its frequencies.")


def _with_level_units(traces: Sequence[Trace], source: Source) -> list[Trace]:
    """Settle the magnitudes that have no unit. They share one, so all of them decide."""
    levels = [trace.values for trace in traces if trace.title.form == "level"]
    if not levels:
        return list(traces)
    form: Form = "db"
    if any((values < 0).any() for values in levels):
        guess = "are negative, and were read as dB."
    elif all(np.median(values) > _PASSIVE_RATIO for values in levels):
        guess = "are above 1, and were read as dB. If they are ratios, title them as S21_linear."
    else:
        form, guess = "linear", "were read as ratios. If they are in dB, title them as S21_db."
    source.note(None, f"magnitudes without a unit {guess}")
    return [
        replace(trace, title=replace(trace.title, form=form))
        if trace.title.form == "level"
        else trace
        for trace in traces
    ]


def _as_reflection(
    group: list[Trace], first: Trace, reference_ohm: Complex, source: Source
) -> list[Trace]:
    """Turn an input impedance, as a Smith chart's export gives it, into its reflection."""
    halves = {trace.title.form: trace for trace in group if trace.title.form in ("r", "x")}
    others = [trace for trace in group if trace.title.form not in halves]
    if len(halves) < 2:
        return others
    trace = halves["r"]
    ohm = _plain(trace, first, source)[1] + 1j * _plain(halves["x"], first, source)[1]
    own_ohm = reference_ohm[:, max(trace.title.entry or (0,))]
    reflection = (ohm - own_ohm.conj()) / (ohm + own_ohm)
    return [
        *others,
        replace(trace, title=replace(trace.title, form="re"), values=reflection.real),
        replace(trace, title=replace(trace.title, form="im"), values=reflection.imag),
    ]


def _usable(
    groups: dict[tuple[int, int] | None, list[Trace]], ports: int, source: Source
) -> tuple[dict[tuple[int, int] | None, list[Trace]], bool]:
    """Return the entries that have a phase. If none has, a whole matrix still gives its levels."""
    whole = {index: group for index, group in groups.items() if is_complex(group)}
    halves = [group for index, group in groups.items() if index not in whole]
    names = listed(group[0].name for group in halves)
    if whole:
        if halves:
            source.note(None, f"left out {names}, for lack of a phase or of a magnitude.")
        return whole, True
    forms = {trace.title.form for group in halves for trace in group}
    remedy = " ".join([_EXPORT_BOTH, *(note for note in source.notes if "left out" in note)])
    if not forms <= {*_LEVELS}:
        kind = "a phase without a magnitude" if forms <= {*_ANGLES} else "half of a complex number"
        raise source.error(None, f"it holds only {kind} for {names}. {remedy}")
    pairs = {frozenset(index or ()) for index in groups}
    if ports == 1 or len(pairs) < ports * (ports + 1) // 2:
        kind = "a trace" if len(halves) == 1 else "traces"
        raise source.error(
            None, f"it holds only the magnitude of {names}: {kind} without phase. {remedy}"
        )
    return groups, False


def _combined(group: list[Trace], first: Trace, source: Source) -> Complex:
    """Combine one entry's columns into complex values.

    Any columns beyond the two that make the entry must agree with them.
    """
    columns = [_plain(trace, first, source) for trace in group]
    found = dict(reversed(columns))
    values: Complex
    if "re" in found and ("im" in found or "size" not in found):
        values = found["re"] + 1j * found.get("im", 0)
    else:
        values = found.get("size", np.nan) * np.exp(1j * found.get("turn", 0))
    size = np.abs(values)
    if not (usable := size <= MAX_MAGNITUDE).all():
        raise source.error(
            group[0].lines[usable.argmin()],
            f"{group[0].name} is too large for any network. Check the numbers and their titles.",
        )
    for trace, (kind, column) in zip(group, columns, strict=True):
        own = {"re": values.real, "im": values.imag, "size": size, "turn": values}[kind]
        miss = np.abs(own - (size * np.exp(1j * column) if kind == "turn" else column))
        if (wrong := ~(miss <= _AGREEMENT * np.maximum(size, 1))).any():
            files = listed(dict.fromkeys(other.file for other in group), 3)
            raise source.error(
                trace.lines[wrong.argmax()] if files == trace.file else None,
                f"{trace.name} is given twice, with different values at "
                f"{ghz(trace.frequency_hz[wrong.argmax()])} (in {files}). Keep one of the two.",
            )
    return np.asarray(values)


def _plain(trace: Trace, first: Trace, source: Source) -> tuple[str, Real]:
    """Return a trace's form and values as "re", "im", a linear "size" or a "turn" in radians."""
    if not same_grid(trace.frequency_hz, first.frequency_hz):
        raise source.error(
            None,
            f"{trace.name} ({trace.file}, line {trace.lines[0]}) and {first.name} ({first.file}, "
            f"line {first.lines[0]}) have different frequencies. Export both over the same points.",
        )
    form, values = trace.title.form, trace.values
    if form in ("level", "modulus"):
        form = "db" if values.min() < 0 else "linear"
        if form == "db":
            source.note(None, "magnitudes without a unit are negative, and were read as dB.")
    bad = ~np.isfinite(values) & ~((values == -np.inf) & (form == "db"))
    if (bad := bad | ((values < 0) & (form == "linear"))).any():
        raise Source(trace.file).error(
            trace.lines[bad.argmax()],
            f"{trace.name} has no usable value here ({values[bad.argmax()]:g}). Export it again.",
        )
    if form == "angle" and 0 < np.abs(values).max() <= 2 * np.pi + 0.01:
        source.note(
            None,
            "phases without a unit stay within ±2π, and were read as degrees. If they are "
            "radians, add (rad) to their titles.",
        )
    if form in _LEVELS:
        return "size", 10 ** (values / 20) if form == "db" else values
    if form in _ANGLES:
        return "turn", values if form == "rad" else np.deg2rad(values)
    return str(form), values


def _reference(
    groups: dict[tuple[int, int] | None, list[Trace]], first: Trace, ports: int, source: Source
) -> Complex:
    result = np.full((len(first.values), ports), 50, dtype=complex)
    unstated = []
    for port in range(ports):
        if group := groups.get((port, port)) or groups.get(None):
            result[:, port] = _combined(group, first, source)
        else:
            unstated.append(port + 1)
    if not (result.real > 1e-9).all():
        raise source.error(
            None, "a reference impedance is not a positive resistance. Export the data for 50 ohm."
        )
    if unstated:
        which = f" for port {listed(unstated)}" * (len(unstated) < ports)
        source.note(
            None,
            f"it states no reference impedance{which}, so 50 ohm was assumed. For another, give "
            f"{GIVE_OPTION_LINE}.",
        )
    if (np.abs(result.imag) > 0.01 * result.real).any():
        source.note(
            None,
            "the reference is complex and no wave definition is declared, so power waves were "
            "assumed. To remove the doubt, export the data renormalised to 50 ohm.",
        )
    return result


class NoNetworkError(InputError):
    """The file is sound, but holds something else than S-parameters over frequency."""


@dataclass(frozen=True, eq=False)
class Axis:
    """This holds the frequencies of one block of a file, in one state."""

    frequency_hz: Real
    variables: Variables
    block: str


class Collector:
    """This gathers one file's traces, and keeps them within the size limits."""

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

    def options(self, text: str, line: int | None) -> OptionLine:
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
        """Convert a column of frequencies to hertz.

        A `unit_hz` of 0 says that neither title nor option line gives one.
        """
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
        """Add a titled column to the traces. A column that is NaN throughout was not measured."""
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
        """Add the reference impedance, which is one for all ports or one for each port."""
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
