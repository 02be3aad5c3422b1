"""Fill in what results of earlier versions lack. Nothing that they hold is changed."""

import numpy as np

from butlerkit.antennas.elements import Array
from butlerkit.antennas.patterns import beam_rows
from butlerkit.circuit.netlist import Instance, along_tracks
from butlerkit.execution.provenance import Record, strict
from butlerkit.parts.microstrip import ROOM_C
from butlerkit.report.beams import stored_array
from butlerkit.report.netlists import stack_name, stored_wiring


def migrate(record: Record) -> None:
    data = record.data
    if data.get("beams") and "phases_deg" not in data["beams"][0]:
        steps = [beam["step_deg"] for beam in data["beams"]]
        found = beam_rows(record.arrays["paths"], steps)
        data["beams"] = [old | new | old for old, new in zip(data["beams"], found, strict=True)]
    if data["study"] == "trade":
        for key in ("causes", "levels", "front", "spectrum"):
            data.setdefault(key, [])
        for key in ("user_dbm", "power_w", "excess_loss_db"):
            data["rows"] = [row | {key: row.get(key)} for row in data["rows"]]
        data["best"] = [row | {"user_dbm": row.get("user_dbm")} for row in data["best"]]
        for row in data["best"]:
            row.setdefault("tied_with", [row["runner_up"]] if row["within_error"] else [])
        for row in data["causes"]:
            row.setdefault("within_error", row["regained_ci"][0] <= 0)
            row.setdefault("leads", row["regained_ci"][1] >= data["causes"][0]["regained"])
        for row in data["front"]:
            row.setdefault("equals", 0)
        for row in data["levels"]:
            row.setdefault("quantisation_dbm", None)
    if data["study"] == "budget":
        for row in data["rows"]:
            row.setdefault("flat", None)
            row.setdefault("missed_at", None)
        data.setdefault("user_dbm", None)
    if crossover := (data.get("design") or {}).get("crossover"):
        crossover.setdefault("compensation", "phase")  # the layout that was studied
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


def _wire_tracks(record: Record) -> None:
    stored, arrays, size = record.data["netlist"], record.arrays, record.data["size"]
    placed = [
        (Instance(each["name"], each["role"], 2 * len(each["tracks"])), each["tracks"])
        for each in stored["elements"]
    ]
    if stored["measured"]:
        placed.insert(0, (Instance("M", "matrix", 2 * size), range(size)))
        arrays[stack_name(2 * size)] = np.asarray(arrays["measured"])[:, None]
    stored |= stored_wiring(along_tracks(placed, stored["antenna_tracks"]))
