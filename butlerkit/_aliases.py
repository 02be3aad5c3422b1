"""Keep each public name importable from the module that held it in an earlier release."""

import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_REPORTS = ("budget", "build", "compare", "inspection", "paper", "saved", "tolerance", "trade")
_GONE = {
    *(f"report.{name}" for name in _REPORTS),
    *("hardware.networks", "io.formats", "measured.load"),
    *("studies.inspection", "studies.link", "studies.paper.study"),
}


def public_name(name: str) -> Any:
    """Serve as the `__getattr__` of a module that no longer defines its public names."""
    if name.startswith("_") or name not in sys.modules["butlerkit"].__all__:
        raise AttributeError(f"{name} is not a public name of butlerkit.")
    return getattr(sys.modules["butlerkit"], name)


class EarlierModules:
    """An import hook that stands in for the modules that are gone."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        is_gone = name.startswith("butlerkit.") and name.removeprefix("butlerkit.") in _GONE
        return ModuleSpec(name, self) if is_gone else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = public_name
