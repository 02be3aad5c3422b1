"""Load a saved result, and fill in what one of an earlier version lacks."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit.antennas.elements import Array
from butlerkit.antennas.lobes import beam_rows
from butlerkit.antennas.shapes import Shape
from butlerkit.circuit.netlist import Instance, along_tracks
from butlerkit.execution.provenance import RESULT_FORMAT, Record, strict
from butlerkit.io.text.files import read_text
from butlerkit.media.stackup import ROOM_C
from butlerkit.parts.fixed import Matrix
from butlerkit.parts.kinds import KINDS
from butlerkit.report.candidates import own_records
from butlerkit.report.folder import digest, restored
from butlerkit.report.matrix_plots import stored_array
from butlerkit.report.result import Result
from butlerkit.studies import STUDIES, study_class
from butlerkit.studies.build.result import stack_name, stored_wiring
from butlerkit.studies.shared.finding_text import advice

_SIZED = {
    "trade": ("rows", "best", "causes", "levels", "front", "spectrum"),
    "budget": ("rows", "curves"),
}
_OF_CANDIDATES = ("candidates", "differences", "ranking")
_MAX_BYTES = 200_000_000
_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, RecursionError, zipfile.BadZipFile)


def migrate(record: Record) -> None:
    data = record.data
    if data.get("beams") and "phases_deg" not in data["beams"][0]:
        steps = [beam["step_deg"] for beam in data["beams"]]
        found = beam_rows(record.arrays["paths"], steps)
        data["beams"] = [old | new | old for old, new in zip(data["beams"], found, strict=True)]
    if data["study"] == "trade":
        for key in ("causes", "levels", "front", "spectrum", "pad_advice", *_OF_CANDIDATES):
            data.setdefault(key, [])
        for key in ("user_dbm", "power_w", "excess_loss_db"):
            data["rows"] = [row | {key: row.get(key)} for row in data["rows"]]
        for row in data["best"]:
            row.setdefault("user_dbm", None)
            row.setdefault("tied_with", [row["runner_up"]] if row["within_error"] else [])
        for row in data["causes"]:
            row.setdefault("within_error", row["regained_ci"][0] <= 0)
            row.setdefault("leads", row["regained_ci"][1] >= data["causes"][0]["regained"])
        for row in data["front"]:
            row.setdefault("equals", 0)
        for row in data["levels"]:
            for key in ("quantisation_dbm", "phase_noise_dbm", "agc_limit_dbm"):
                row.setdefault(key, None)
        for row in (*data["rows"], *data["front"]):
            for key in ("rate", "rate_ci", "gain_spread_db", "boards", "board_variants"):
                row.setdefault(key, None)
            row.setdefault("pad_db", 0.0)
    _add_shapes(data)
    if data["study"] == "budget":
        for row in data["rows"]:
            row.setdefault("flat", None)
            row.setdefault("missed_at", None)
        _add_joint_limits(data)
    if data["study"] == "compare" and "spec" not in data:
        _add_spec_and_advice(data)
    if crossover := (data.get("design") or {}).get("crossover"):
        crossover.setdefault("compensation", "phase")  # the layout that was studied
    for design in ("design", "design_given"):
        stackup = (data.get(design) or {}).get("stackup")
        if stackup and data["version"].startswith(("0.1.", "0.2.")):
            stackup.setdefault("junctions", False)  # the model that it was computed with
    if data["study"] in ("build", "tolerance"):
        data.setdefault("temperatures_c", [ROOM_C])
    if data["study"] == "tolerance":
        data.setdefault("corners", None)
        data.setdefault("lots", {})
        data.setdefault("counted_units", None)
        for row in data["spec"]:
            row.setdefault("leads", row["figure"] == data["sensitivity_figure"])
        for rows in data["stages_by_figure"].values():
            for row in rows:
                row.setdefault("leads", row is rows[0])
    if data["study"] == "build":
        data.setdefault("reference_ohm", 50.0)
        for key, usual in (("array", stored_array(Array())), ("figures_at", []), ("beams_at", [])):
            data.setdefault(key, strict(usual))
        if "connections" not in data["netlist"]:
            _wire_tracks(record)


def _add_joint_limits(data: dict[str, Any]) -> None:
    """Give a budget of one key against users served what any budget has."""
    for key, usual in (("user_dbm", None), ("measure", "served")):
        data.setdefault(key, usual)
    for key in ("limits", "sets", "sweep_keys"):
        data.setdefault(key, [])
    for row in data["rows"]:
        for key in ("key", "best_value", "worst_value"):
            row.setdefault(key, data[key])
    for row in data["curves"]:
        row.setdefault("key", data["key"])


def _add_spec_and_advice(data: dict[str, Any]) -> None:
    """An earlier comparison fitted the paths alone, and judged no spec."""
    data |= {key: [] for key in ("spec", "symptoms", "unexplained", "unjudged")}
    data |= {"corrected_fails": [], "fit_fails": [], "fitted_ci": {}}
    data |= {key: {} for key in ("figures", "model_figures", "fitted_figures", "fitted")}
    data |= {"has_reflections": False, "unproven": 0}
    for finding in data["findings"]:
        finding["advice"] = advice(finding, would_pass=True) if finding["length_mm"] else None
        for row in (finding, *finding["alternatives"]):
            row["kinds"] = [row["kind"]] if row["kind"] else []
            row |= {"how": "dead"} if row["key"] == "failed" else {}
            if row["key"] == "amplitude_imbalance_db":
                row["path"] = "through" if row["value"] > 0 else "coupled"


def _add_shapes(data: dict[str, Any]) -> None:
    """Give each size the shape of one row, as all had before there were panels."""

    def add(row: dict[str, Any], name: str, size: int | None) -> None:
        row.setdefault(name, size and Shape(size).text)

    if data["study"] in ("build", "tolerance"):
        add(data, "shape", data["size"])
    for name in _SIZED.get(data["study"], ()):
        for row in data[name]:
            add(row, "shape", row["size"])
            for rival in row.keys() & {"runner_up", "against"}:
                add(row, f"{rival}_shape", row[rival])
            if "tied_with" in row:
                row.setdefault("tied_with_shapes", [Shape(size).text for size in row["tied_with"]])
                row.setdefault("rate_leader_shape", None)


def _wire_tracks(record: Record) -> None:
    stored, arrays, size = record.data["netlist"], record.arrays, record.data["size"]
    placed = [
        (Instance(each["name"], KINDS[each["role"]], 2 * len(each["tracks"])), each["tracks"])
        for each in stored["elements"]
    ]
    if stored["measured"]:
        placed.insert(0, (Instance("M", Matrix, 2 * size), range(size)))
        arrays[stack_name(2 * size)] = np.asarray(arrays["measured"])[:, None]
    stored |= stored_wiring(along_tracks(placed, stored["antenna_tracks"]))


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
    if version != RESULT_FORMAT or study not in STUDIES:
        raise InputError(
            f"{file} holds a {study!r:.40} result of format {version!r:.20}, but this butlerkit "
            f"reads format {RESULT_FORMAT}. Upgrade butlerkit."
        )
    try:
        data = restored(data, Path(os.path.abspath(file)).parent)
        is_joint = "best_by_figure" in data  # the candidates of trade share one result
        kind: type[Result] = study_class(study, "candidates" if is_joint else "result")
        record = Record(data, _arrays(file, data) if kind._needs_arrays else {})
        for own in own_records(record) if is_joint else [record]:
            migrate(own)
        result = kind(record)
        str(result)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{file} is damaged ({error!r:.80}). Run the study again.") from None
    return result


def _json_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    found = [file for file in (path / f"{study}.json" for study in STUDIES) if file.is_file()]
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
