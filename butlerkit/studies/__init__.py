"""The studies. Each is a folder NAME with the modules `options`, `run` and `result`.

They hold the class NameOptions, the function `name` and the class NameResult. A study's command,
its flags and the loading of its results follow from its name in `STUDIES`.
"""

from importlib import import_module
from typing import Any, Literal

STUDIES = (
    "trade",
    "build",
    "layout",
    "inspect",
    "compare",
    "screen",
    "tolerance",
    "budget",
    "optimize",
    "paper",
)


def study_class(study: str, module: Literal["options", "result", "candidates"]) -> Any:
    return getattr(import_module(f"{__name__}.{study}.{module}"), study.title() + module.title())
