"""Load a saved result."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit.execution.provenance import RESULT_FORMAT, Record
from butlerkit.io.text import read_text
from butlerkit.report import paths
from butlerkit.report.budget import BudgetResult
from butlerkit.report.build import BuildResult
from butlerkit.report.compare import CompareResult
from butlerkit.report.folder import digest
from butlerkit.report.inspection import InspectResult
from butlerkit.report.migrations import migrate
from butlerkit.report.paper import PaperResult
from butlerkit.report.result import Result
from butlerkit.report.tolerance import ToleranceResult
from butlerkit.report.trade import TradeResult

_MAX_BYTES = 200_000_000
_KINDS: dict[str, type[Result]] = {
    "trade": TradeResult,
    "build": BuildResult,
    "inspect": InspectResult,
    "compare": CompareResult,
    "tolerance": ToleranceResult,
    "budget": BudgetResult,
    "paper": PaperResult,
}
_NEED_ARRAYS = ("build", "inspect", "compare", "tolerance")


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a result that `--out` or `Result.save` wrote, in this or any earlier version.

    Parameters
    ----------
    path : str or path
        A study's JSON file, or a folder that holds just one.

    Returns
    -------
    Result
        Of the class that the study returned.

    Examples
    --------
    >>> path = butlerkit.build("ideal", size=2, points=3).save("results")
    >>> butlerkit.load_result(path).size
    2
    """
    file = _json_file(Path(path))
    text = read_text(file, max_bytes=_MAX_BYTES)
    try:
        data = json.loads(text)
        version, study = data["format"], data["study"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{file} is not a butlerkit result. Give the JSON that --out wrote."
        ) from None
    if version != RESULT_FORMAT or not isinstance(study, str) or study not in _KINDS:
        raise InputError(
            f"{file} holds a {study!r:.40} result of format {version!r:.20}, but this butlerkit "
            f"reads format {RESULT_FORMAT}. Upgrade butlerkit."
        )
    try:
        data = paths.restored(data, Path(os.path.abspath(file)).parent)
        record = Record(data, _arrays(file, data) if study in _NEED_ARRAYS else {})
        migrate(record)
        result = _KINDS[study](record)
        str(result)
    except InputError:
        raise
    except (
        KeyError,
        TypeError,
        IndexError,
        ValueError,
        AttributeError,
        RecursionError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{file} is damaged ({error!r:.80}). Run the study again.") from None
    return result


def _json_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    found = [file for file in (path / f"{study}.json" for study in _KINDS) if file.is_file()]
    if len(found) != 1:
        held = " and ".join(file.name for file in found) or "no result"
        raise InputError(f"{path} holds {held}. Give the path of one study's JSON file.")
    return found[0]


def _arrays(file: Path, data: dict[str, Any]) -> dict[str, Real]:
    if "arrays" not in data:
        raise InputError(
            f"{file} came from --json, which leaves the long arrays out. Save with --out."
        )
    path = file.with_name(Path(data["arrays"]["file"]).name)
    if not path.is_file() or digest(path) != data["arrays"]["sha256"]:
        raise InputError(
            f"{path.name} is missing, or is not the one saved with {file.name}. Keep the two "
            "files together."
        )
    with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as saved:
        return dict(saved)
