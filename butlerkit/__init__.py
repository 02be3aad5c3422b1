"""Trade Butler-matrix hardware against cluster size in a jammed mmWave massive-MIMO link.

The public interface is the names listed here, and those that `parts` and `link` list. All other
modules are internal and may change.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from butlerkit._aliases import EarlierModules
from butlerkit._errors import InputError, InputWarning
from butlerkit._version import __version__
from butlerkit.studies import STUDIES

if TYPE_CHECKING:
    from butlerkit import link, parts
    from butlerkit.circuit.networks import beam_patterns, butler_matrix, matrix_figures
    from butlerkit.design import Design, load_design
    from butlerkit.io.networks.formats import read_touchstone
    from butlerkit.measured.assemble.load import read_network
    from butlerkit.report.candidates import CandidatesResult
    from butlerkit.report.result import Result
    from butlerkit.studies.budget.result import BudgetResult
    from butlerkit.studies.budget.run import budget
    from butlerkit.studies.build.result import BuildResult
    from butlerkit.studies.build.run import build
    from butlerkit.studies.compare.result import CompareResult
    from butlerkit.studies.compare.run import compare
    from butlerkit.studies.inspect.result import InspectResult
    from butlerkit.studies.inspect.run import inspect
    from butlerkit.studies.layout.result import LayoutResult
    from butlerkit.studies.layout.run import layout
    from butlerkit.studies.optimize.result import OptimizeResult
    from butlerkit.studies.optimize.run import optimize
    from butlerkit.studies.paper.result import PaperResult
    from butlerkit.studies.paper.run import paper
    from butlerkit.studies.saved import load_result
    from butlerkit.studies.screen.result import ScreenResult
    from butlerkit.studies.screen.run import screen
    from butlerkit.studies.simulate import LinkResult, simulate_link
    from butlerkit.studies.tolerance.result import ToleranceResult
    from butlerkit.studies.tolerance.run import tolerance
    from butlerkit.studies.trade.result import TradeResult
    from butlerkit.studies.trade.run import trade

__all__ = [
    "BudgetResult",
    "BuildResult",
    "CandidatesResult",
    "CompareResult",
    "Design",
    "InputError",
    "InputWarning",
    "InspectResult",
    "LayoutResult",
    "LinkResult",
    "OptimizeResult",
    "PaperResult",
    "Result",
    "ScreenResult",
    "ToleranceResult",
    "TradeResult",
    "__version__",
    "beam_patterns",
    "budget",
    "build",
    "butler_matrix",
    "compare",
    "inspect",
    "layout",
    "link",
    "load_design",
    "load_result",
    "matrix_figures",
    "optimize",
    "paper",
    "parts",
    "read_network",
    "read_touchstone",
    "screen",
    "simulate_link",
    "tolerance",
    "trade",
]

# Loaded on first use, so that `butlerkit --help` does not wait for NumPy.
_HOMES = {
    "Design": "design",
    "load_design": "design",
    "read_touchstone": "io.networks.formats",
    "read_network": "measured.assemble.load",
    "beam_patterns": "circuit.networks",
    "butler_matrix": "circuit.networks",
    "matrix_figures": "circuit.networks",
    "LinkResult": "studies.simulate",
    "simulate_link": "studies.simulate",
    "Result": "report.result",
    "CandidatesResult": "report.candidates",
    "load_result": "studies.saved",
    **{study: f"studies.{study}.run" for study in STUDIES},
    **{f"{study.title()}Result": f"studies.{study}.result" for study in STUDIES},
}
sys.meta_path.append(EarlierModules())


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'butlerkit' has no attribute {name!r}")
    if name not in _HOMES:
        return import_module(f"butlerkit.{name}")
    return getattr(import_module(f"butlerkit.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
