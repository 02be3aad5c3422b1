"""Make one trial of a finished tolerance study again."""

from dataclasses import replace
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._errors import InputError
from butlerkit._networks import as_network
from butlerkit._notes import Notes
from butlerkit.circuit.tolerances import draw
from butlerkit.design import Design
from butlerkit.design.band import band_hz
from butlerkit.design.loader import Loader
from butlerkit.execution.provenance import Record


def trial_network(design: Design, record: Record, trial: int | str) -> Any:
    """As a `skrf.Network` on an even grid."""
    data, loader = record.data, Loader(Notes())
    points = data["options"]["points"]
    matrix = loader.hardware(design, band_hz(design, points), "band_ghz").beamformer(data["size"])
    for name, digest in loader.files.hashes.items():
        if digest not in {entry["sha256"] for entry in data["inputs"]}:
            raise InputError(f"{name} has changed since the study ran. Run it again.")
    if data["version"].startswith("0.1."):  # it scattered reflections by a part's place
        placed = (
            replace(each, serial=place) for place, each in enumerate(matrix.netlist.instances)
        )
        matrix = matrix.rewired(replace(matrix.netlist, instances=tuple(placed)))
    number = int(data.get(f"{trial}_trial", checked_trial(trial, data["trials"])))
    sample = draw(matrix.random_parameters, data["seed"], range(number, number + 1))
    s = matrix.over_grid(matrix.solve(sample))
    saved = dict(
        zip(record.arrays["columns"].tolist(), record.arrays["table"][number], strict=True)
    )
    for name, (value,) in matrix.worst_figures(sample, s).items():
        # Nulls below 100 dB are rounding.
        differs = np.ptp(np.minimum([value, saved.get(name, value)], 100)) > 1e-4
        if differs and not metrics.FIGURES[name].includes_elements:
            raise InputError(
                f"Trial {number} comes out otherwise than in butlerkit {data['version']}, which "
                "ran this study, since a model was corrected. Run the study again."
            )
    # The centre is solved too, but is left out where it would make the grid uneven.
    even = np.arange(s.shape[1]) != (matrix.center if s.shape[1] > points else -1)
    return as_network(
        matrix.frequency_hz[even], s[0, even], f"trial-{number}", matrix.reference_ohm
    )


def checked_trial(trial: int | str, trials: int) -> int | str:
    if trial in ("worst", "best"):
        return trial
    if not str(trial).isdecimal() or int(trial) >= trials:
        raise InputError(
            f"There is no trial {trial!r:.40}. Give worst, best, or a trial from 0 to {trials - 1}."
        )
    return int(trial)
