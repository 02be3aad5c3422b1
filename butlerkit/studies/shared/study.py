"""What a running study works with, and how its function is made public."""

import inspect
import re
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, ParamSpec, Protocol, TypeVar, get_args, overload

from butlerkit._arrays import Real
from butlerkit._errors import InputError, Notes
from butlerkit._wording import listed
from butlerkit.execution.provenance import Provenance, Record, strict
from butlerkit.execution.runner import Runner
from butlerkit.measured.assemble.load import InputFiles
from butlerkit.report.folder import checked_folder
from butlerkit.report.result import Result
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.options import Options, RunOptions, shown_default

# The design file's schema is imported on first use, since `inspect` needs none.
if TYPE_CHECKING:
    from butlerkit.design import Design
    from butlerkit.hardware.loader import Loader
    from butlerkit.report.candidates import CandidatesResult

_MOST_CANDIDATES = 16
_Arguments = ParamSpec("_Arguments")
_Options = TypeVar("_Options", bound=Options)
_Result = TypeVar("_Result", bound=Result)
_One = TypeVar("_One", bound=Result, covariant=True)


class Study:
    """A study holds what one run needs: its design, seed, notes and input files.

    With several designs, `candidates` holds a study for each of them.
    """

    def __init__(self, name: str, design: "Design | None", options: Options) -> None:
        self.candidates: dict[str, Study] = {}
        self._design, self.notes, self.files = design, Notes(), InputFiles()
        self._name, self._swept = name, list(getattr(options, "sweep", None) or ())
        run = options if isinstance(options, RunOptions) else RunOptions(workers=1)
        self.seed = arguments.whole("seed", run.seed, 0, 2**53)
        self.provenance = self._provenance()
        out = None if options.out is None else checked_folder(options.out)
        self.runner = Runner(run.workers, run.client, out, run.progress, self._fingerprint)
        if design and design._origin.empty_file:
            self.loader.warn_of(design)

    def _provenance(self) -> Provenance:
        if (design := self._design) is None:
            return Provenance(self._name, self.files.hashes)
        from butlerkit.design.schema import plain

        given = plain(design, given_only=True)
        return Provenance(self._name, self.files.hashes, self.seed, plain(design), given)

    def _fingerprint(self) -> Any:
        return [each.provenance.header() for each in (self, *self.candidates.values())]

    @property
    def design(self) -> "Design":
        assert self._design is not None
        return self._design

    @cached_property
    def loader(self) -> "Loader":
        from butlerkit.hardware.loader import Loader

        return Loader(self.notes, self.files)

    def aside(self) -> "Study":
        """Return the study without its warnings, for the values that a search only tries."""
        quiet = self._with_own_notes()
        quiet.notes.verdicts = self.notes.verdicts
        return quiet

    def add_candidates(self, designs: Sequence["Design"]) -> None:
        self.notes.warnings.clear()  # each candidate gives its own
        for name, design in zip(_names(designs), designs, strict=True):
            self.candidates[name] = own = self._with_own_notes()
            own._design = design
            own.provenance = own._provenance()
            if design._origin.empty_file:
                own.loader.warn_of(design)

    def _with_own_notes(self) -> "Study":
        other = copy(self)
        vars(other).pop("loader", None)
        other.notes, other.candidates = Notes(), {}
        return other

    def record(self, results: Mapping[str, Any], arrays: dict[str, Real] | None = None) -> Record:
        rows = strict(results.get("sweep") or results.get("rows") or []) if self._swept else []
        if self._design is not None and not self.candidates:
            self._warn_of_idle_keys(rows)
        data = {**self.provenance.header(), **results}
        if self.candidates and "candidates" not in results:  # they have no records of their own
            for name, each in self.candidates.items():
                each._warn_of_idle_keys([row for row in rows if row["candidate"] == name])
            data["candidates"] = [
                {"candidate": name, "design": each.provenance.design}
                | {"design_given": each.provenance.design_given}
                for name, each in self.candidates.items()
            ]
        notes = {kind: self._notes(kind) for kind in ("warnings", "assumptions")}
        return Record(strict(data | notes), arrays or {})

    def joint_record(self, found: Mapping[str, Any], results: Mapping[str, Result]) -> Record:
        """Return the record of what a comparison `found`, with each candidate's own result."""
        self.provenance.options = next(iter(results.values())).options
        own = [{"candidate": name, **result.data} for name, result in results.items()]
        arrays = {
            f"{place}.{name}": array
            for place, result in enumerate(results.values())
            for name, array in result._arrays.items()
        }
        return self.record({**found, "candidates": own}, arrays)

    def _notes(self, kind: str) -> list[str]:
        """Return the study's own notes, and the candidates' with their names unless all agree."""
        said: dict[str, list[str]] = {}
        for name, each in self.candidates.items():
            for note in getattr(each.notes, kind):
                said.setdefault(note, []).append(name)
        named = (
            note if len(names) == len(self.candidates) else f"{listed(names)}: {note}"
            for note, names in said.items()
        )
        return list(dict.fromkeys([*getattr(self.notes, kind), *named]))

    def _warn_of_idle_keys(self, rows: list[dict[str, Any]]) -> None:
        from butlerkit.hardware.effects import no_effect_warnings
        from butlerkit.studies.shared.sweeps import idle_sweeps

        verdicts = self.notes.verdicts | idle_sweeps(self._swept, rows, self.notes.verdicts)
        self.notes.warn(*no_effect_warnings(self.design, verdicts, self._name))


def _names(designs: Sequence["Design"]) -> list[str]:
    """Name each design after its file. Equal names get their folder, or else their place."""
    paths = [design._origin.path for design in designs]
    found = [path.stem if path else "design" for path in paths]
    for place, path in enumerate(paths):
        if path and any(other and other != path and other.stem == path.stem for other in paths):
            found[place] = f"{path.resolve().parent.name}/{path.stem}".lstrip("/")
    while max((counts := Counter(found)).values()) > 1:
        found = [f"{name} {k}" if counts[name] > 1 else name for k, name in enumerate(found, 1)]
    return found


@contextmanager
def blamed(candidate: str | None) -> Iterator[None]:
    """Put a candidate's name ahead of its error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{candidate}: {error}") if candidate else error from None


def _started(name: str, options: Options) -> Study:
    if "design" not in options.described():
        return Study(name, None, options)
    from butlerkit.design import load_design

    source = vars(options)["design"]
    if not isinstance(source, list | tuple):
        return Study(name, load_design(options.no_design if source is None else source), options)
    if options.described()["design"].reads != "designs":
        raise InputError(f"{name} takes one design. Only build, tolerance and trade take a list.")
    if not 1 <= len(source) <= _MOST_CANDIDATES:
        raise InputError(
            f"{name} takes 1 to {_MOST_CANDIDATES} designs, not {len(source)}. Change the list."
        )
    designs = [*map(load_design, source)]
    study = Study(name, designs[0], options)
    study.add_candidates(designs)
    return study


class _ForCandidates(Protocol[_Arguments, _One]):
    """This is the type of a study that returns another class of result for a list of designs."""

    @overload
    def __call__(
        self, design: list[Any] | tuple[Any, ...], **options: Any
    ) -> "CandidatesResult": ...
    @overload
    def __call__(self, *given: _Arguments.args, **named: _Arguments.kwargs) -> _One: ...


def public_for_candidates(
    kind: Callable[_Arguments, _Options],
    side_by_side: Callable[[dict[str, _Result], Study], "CandidatesResult"],
) -> Callable[[Callable[[_Options, Study], _Result]], _ForCandidates[_Arguments, _Result]]:
    """Make a study public as `public` does, and let it take several designs.

    The study then runs on each design, and `side_by_side` joins the results.
    """

    def publish(run: Callable[[_Options, Study], _Result]) -> Any:
        @wraps(run)
        def each(options: _Options, study: Study) -> Result:
            if not study.candidates:
                return run(options, study)
            results = {}
            for name, own in study.candidates.items():
                with blamed(name):
                    results[name] = run(options, own)
            return side_by_side(results, study)

        return public(kind)(each)

    return publish


def public(
    kind: Callable[_Arguments, _Options],
) -> Callable[[Callable[[_Options, Study], _Result]], Callable[_Arguments, _Result]]:
    """Give a study its options as arguments, and their meanings as its docstring's parameters."""

    def publish(run: Callable[[_Options, Study], _Result]) -> Callable[_Arguments, _Result]:
        signature = _signature(kind, run)

        @wraps(run)
        def function(*given: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
            options = kind(*given, **named)
            study = _started(run.__name__, options)
            result = run(options, study)
            if study.runner.out:
                result.save(study.runner.out)
                study.runner.finish()
            return result

        function.__signature__ = signature  # type: ignore[attr-defined]
        function.__annotations__ = {"return": signature.return_annotation}
        function.__doc__ = inspect.cleandoc(run.__doc__ or "").replace(
            "Returns\n", f"{_parameters(kind, signature)}\n\nReturns\n", 1
        )
        return function

    return publish


def _signature(kind: Any, run: Callable[..., Any]) -> inspect.Signature:
    found = inspect.signature(kind).parameters
    parameters = [
        found[n].replace(annotation=get_args(found[n].annotation)[0]) for n in kind.described()
    ]
    return inspect.signature(run).replace(parameters=parameters)


def _parameters(kind: Any, signature: inspect.Signature) -> str:
    lines = ["Parameters", "----------"]
    for name, about in kind.described().items():
        written = inspect.formatannotation(signature.parameters[name].annotation)
        written = re.sub(r"collections\.abc\.| \| None$|ForwardRef\('|'\)$", "", written)
        default = shown_default(kind, name)
        is_required = signature.parameters[name].default is inspect.Parameter.empty
        remark = f", default {default}" if default else "" if is_required else ", optional"
        lines.append(f"{name} : {written}{remark}")
        lines.append(textwrap.indent(about.text, "    "))
    return "\n".join(lines)
