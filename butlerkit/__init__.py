"""Trade Butler-matrix hardware against cluster size in a jammed mmWave massive-MIMO link.

The names listed here are the public interface. The subpackages are internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from butlerkit._errors import InputError, InputWarning
from butlerkit._version import __version__

if TYPE_CHECKING:
    from butlerkit._api import budget, build, inspect, paper, tolerance, trade
    from butlerkit.design import Design, load_design
    from butlerkit.measured import read_touchstone
    from butlerkit.report.result import Result
    from butlerkit.report.saved import load_result

__all__ = [
    "Design",
    "InputError",
    "InputWarning",
    "Result",
    "__version__",
    "budget",
    "build",
    "inspect",
    "load_design",
    "load_result",
    "paper",
    "read_touchstone",
    "tolerance",
    "trade",
]

# Loaded on first use, so that `butlerkit --help` does not wait for NumPy.
_HOMES = {
    "Design": "design",
    "load_design": "design",
    "read_touchstone": "measured",
    "Result": "report.result",
    "load_result": "report.saved",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'butlerkit' has no attribute {name!r}")
    return getattr(import_module(f"butlerkit.{_HOMES.get(name, '_api')}"), name)


def __dir__() -> list[str]:
    return __all__
