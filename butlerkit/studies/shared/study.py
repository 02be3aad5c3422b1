"""What a running study works with, and how its function is made public."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, get_args

from butlerkit._arrays import Real
from butlerkit._errors import Notes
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

_Arguments = ParamSpec("_Arguments")
_Options = TypeVar("_Options", bound=Options)
_Result = TypeVar("_Result", bound=Result)


class Study:
    def __init__(self, name: str, design: "Design | None", options: Options) -> None:
        self._design, self.notes, self.files = design, Notes(), InputFiles()
        self._name, self._swept = name, list(getattr(options, "sweep", None) or ())
        run = options if isinstance(options, RunOptions) else RunOptions(workers=1)
        self.seed = arguments.whole("seed", run.seed, 0, 2**53)
        self.provenance = Provenance(name, self.files.hashes)
        if design is not None:
            from butlerkit.design.schema import plain

            given = plain(design, given_only=True)
            self.provenance = Provenance(name, self.files.hashes, self.seed, plain(design), given)
        out = None if options.out is None else checked_folder(options.out)
        self.runner = Runner(run.workers, run.client, out, run.progress, self.provenance.header)
        if design and design._origin.empty_file:
            self.loader.warn_of(design)

    @property
    def design(self) -> "Design":
        assert self._design is not None
        return self._design

    @cached_property
    def loader(self) -> "Loader":
        from butlerkit.hardware.loader import Loader

        return Loader(self.notes, self.files)

    def record(self, results: Mapping[str, Any], arrays: dict[str, Real] | None = None) -> Record:
        if self._design is not None:
            self._warn_of_idle_keys(strict(results.get("sweep") or results.get("rows") or []))
        notes = {"warnings": [*self.notes.warnings], "assumptions": [*self.notes.assumptions]}
        return Record(strict({**self.provenance.header(), **results, **notes}), arrays or {})

    def _warn_of_idle_keys(self, rows: list[dict[str, Any]]) -> None:
        from butlerkit.hardware.effects import no_effect_warnings
        from butlerkit.studies.shared.sweeps import idle_sweeps

        verdicts = self.notes.verdicts | idle_sweeps(self._swept, rows, self.notes.verdicts)
        self.notes.warn(*no_effect_warnings(self.design, verdicts, self._name))


def public(
    kind: Callable[_Arguments, _Options],
) -> Callable[[Callable[[_Options, Study], _Result]], Callable[_Arguments, _Result]]:
    """Give a study its options as arguments, and their meanings as its docstring's parameters."""

    def publish(run: Callable[[_Options, Study], _Result]) -> Callable[_Arguments, _Result]:
        signature = _signature(kind, run)

        @wraps(run)
        def function(*given: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
            options = kind(*given, **named)
            design = None
            if "design" in signature.parameters:
                from butlerkit.design import load_design

                source = vars(options)["design"]
                design = load_design(options.no_design if source is None else source)
            study = Study(run.__name__, design, options)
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
