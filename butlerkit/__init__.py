"""Trade Butler-matrix hardware against cluster size in a jammed mmWave massive-MIMO link.

The public interface is the names listed here, and those that `parts` and `link` list. All other
modules are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from butlerkit._errors import InputError, InputWarning
from butlerkit._version import __version__

if TYPE_CHECKING:
    from butlerkit import link, parts
    from butlerkit.design import Design, load_design
    from butlerkit.hardware.networks import beam_patterns, butler_matrix, matrix_figures
    from butlerkit.io.formats import read_touchstone
    from butlerkit.measured.load import read_network
    from butlerkit.report.budget import BudgetResult
    from butlerkit.report.build import BuildResult
    from butlerkit.report.compare import CompareResult
    from butlerkit.report.inspection import InspectResult
    from butlerkit.report.paper import PaperResult
    from butlerkit.report.result import Result
    from butlerkit.report.saved import load_result
    from butlerkit.report.tolerance import ToleranceResult
    from butlerkit.report.trade import TradeResult
    from butlerkit.studies.budget import budget
    from butlerkit.studies.build import build
    from butlerkit.studies.compare import compare
    from butlerkit.studies.inspection import inspect
    from butlerkit.studies.link import LinkResult, simulate_link
    from butlerkit.studies.paper.study import paper
    from butlerkit.studies.tolerance import tolerance
    from butlerkit.studies.trade import trade

__all__ = [
    "BudgetResult",
    "BuildResult",
    "CompareResult",
    "Design",
    "InputError",
    "InputWarning",
    "InspectResult",
    "LinkResult",
    "PaperResult",
    "Result",
    "ToleranceResult",
    "TradeResult",
    "__version__",
    "beam_patterns",
    "budget",
    "build",
    "butler_matrix",
    "compare",
    "inspect",
    "link",
    "load_design",
    "load_result",
    "matrix_figures",
    "paper",
    "parts",
    "read_network",
    "read_touchstone",
    "simulate_link",
    "tolerance",
    "trade",
]

# Loaded on first use, so that `butlerkit --help` does not wait for NumPy.
_HOMES = {
    "Design": "design",
    "load_design": "design",
    "read_touchstone": "io.formats",
    "read_network": "measured.load",
    "beam_patterns": "hardware.networks",
    "butler_matrix": "hardware.networks",
    "matrix_figures": "hardware.networks",
    "LinkResult": "studies.link",
    "simulate_link": "studies.link",
    "Result": "report.result",
    "load_result": "report.saved",
    "BudgetResult": "report.budget",
    "BuildResult": "report.build",
    "CompareResult": "report.compare",
    "InspectResult": "report.inspection",
    "PaperResult": "report.paper",
    "ToleranceResult": "report.tolerance",
    "TradeResult": "report.trade",
    "budget": "studies.budget",
    "build": "studies.build",
    "compare": "studies.compare",
    "inspect": "studies.inspection",
    "paper": "studies.paper.study",
    "tolerance": "studies.tolerance",
    "trade": "studies.trade",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'butlerkit' has no attribute {name!r}")
    if name not in _HOMES:
        return import_module(f"butlerkit.{name}")
    return getattr(import_module(f"butlerkit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
