"""A Griffe extension: take the studies' signatures and docstrings from the imported functions.

`@public` makes both from a study's options, so the source text has neither.
"""

import inspect
import re
from typing import Any

import griffe

import butlerkit


class LiveStudies(griffe.Extension):
    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        if any(d.callable_path.endswith(".study.public") for d in func.decorators):
            study = getattr(butlerkit, func.name)
            func.docstring.value = inspect.getdoc(study)
            parameters = inspect.signature(study).parameters.values()
            func.parameters = griffe.Parameters(*map(_parameter, parameters))
        if func.docstring:
            func.docstring.value = _for_markdown(func.docstring.value)


def _for_markdown(docstring: str) -> str:
    docstring = docstring.replace("\n::\n", "").replace("::\n", ":\n")
    # Griffe would show the first of the choices in braces as the default, whatever the signature's.
    return re.sub(r"(?<= : )\{(.*?)\}", lambda choices: f"Literal[{choices[1]}]", docstring)


def _parameter(found: inspect.Parameter) -> griffe.Parameter:
    default = None if found.default is found.empty else repr(found.default)
    return griffe.Parameter(
        found.name, kind=griffe.ParameterKind[found.kind.name.lower()], default=default
    )
