"""What `compare` says: the spec first, then the findings, then how far they can be trusted."""

from collections.abc import Iterator

import numpy as np

from butlerkit._wording import listed
from butlerkit.report.tables import Row, digits_apart, figure, label
from butlerkit.studies.shared.finding_text import failures_text, finding_text

# By how much a figure must be worse than the fit's to be named, and from where on it never is.
FAR_APART = {
    "excess_loss_db": (0.3, np.inf),
    "amplitude_imbalance_db": (0.5, np.inf),
    "peak_phase_error_deg": (3.0, np.inf),
    "return_loss_db": (-3.0, 20.0),
    "isolation_db": (-3.0, 20.0),
}


def summary(data: Row) -> str:
    faults = [failures_text(data["name"], data["spec"]), *map(_symptom, data["symptoms"])]
    figures = [*_unexplained_figures(data)]
    is_sound = not any([*faults, *figures, data["unproven"], data["unjudged"]])
    told = (finding_text(row, has_reflections=data["has_reflections"]) for row in data["findings"])
    sentences = [*faults, *told, *_fit(data, is_sound=is_sound), *figures, _margin(data)]
    if data["within_tolerances"] is not None:
        where = "within" if data["within_tolerances"] else "outside"
        sentences.append(f"Its paths lie {where} what the design's tolerances predict.")
    if data["explained"] and data["shared"] and abs(loss_db := data["shared"]["loss_db"]) >= 0.1:
        sentences.append(
            f"All paths lose {abs(loss_db):.2f} dB {'more' if loss_db > 0 else 'less'} than the "
            "model's, which may be the connectors or every part alike."
        )
    return " ".join(filter(None, sentences))


def _symptom(row: Row) -> str:
    if row["key"] == "center_ghz":
        return (
            f"It is off centre: it is best at {row['value']:.4g} GHz, and its model at "
            f"{row['nominal']:.4g} GHz."
        )
    return (
        f"It is out of balance: its {row['path']} path is {abs(row['value']):.2f} dB the "
        f"stronger, and its model's imbalance is {abs(row['nominal']):.2f} dB."
    )


def _fit(data: Row, *, is_sound: bool) -> Iterator[str]:
    levels_db = [data["residual_db"]["before"], data["residual_db"]["after"], data["noise_db"]]
    digits = digits_apart(levels_db[0], levels_db[1:2], 0) if data["findings"] else 0
    before, after, noise = (_level(level_db, digits) for level_db in levels_db)
    differs = f"{data['name']} differs from its model by"
    if data["findings"]:
        rest = "" if data["explained"] else ", but no small set of errors explains the rest"
        yield f"The fit takes the difference from the model from {before} to {after}{rest}."
    elif data["explained"]:
        start = "No part is wrong" if data["has_reflections"] else "No error shows in the paths"
        rest = "" if before == after else f", and by {after} with slight errors and tolerances"
        yield f"{start if is_sound else 'The fit names no single cause'}: {differs} {before}{rest}."
    else:
        yield f"No small set of errors explains the data: {differs} {after}."
    yield f"The noise is {noise}."
    if not data["explained"] and data["unexplained"]:
        places = (
            f"{'between' if row['ports'][1:] else 'at'} {listed(row['ports'])} "
            f"({_level(row['level_db'], 0)})"
            for row in data["unexplained"]
        )
        yield f"Most of what is unexplained lies {listed(places)}."
    if not (data["explained"] or data["findings"]):
        yield "Check the port order, the centre frequency and the parts' models."


def _unexplained_figures(data: Row) -> Iterator[str]:
    """Name each figure that is clearly worse than the fit's."""
    for name, (least, harmless) in FAR_APART.items():
        found, fitted = (data[key].get(name, np.nan) for key in ("figures", "fitted_figures"))
        if (found - fitted) / least > 1 and found < harmless:
            yield f"{label(name)} is {figure(found)}, where the fit has {figure(fitted)}."


def _margin(data: Row) -> str:
    """Say what the spec means for the findings, or for a unit that has none."""
    if not data["corrected_fails"]:
        return ""
    names = listed(data["corrected_fails"])
    if data["findings"]:
        return f"Even corrected it would fail {names}, so no change of the board is advised."
    if not data["explained"] or data["unproven"] or not data["fit_fails"]:
        return ""
    values = (f"{key} = {value:.4g}" for key, value in data["fitted"].items())
    board = f" with {listed(values)}" if data["fitted"] else ""
    names = listed(data["fit_fails"])
    return f"The fitted model{board} fails {names} too, so the design has little margin."


def _level(level_db: float, digits: int) -> str:
    return f"{level_db:.{digits}f} dB".replace("-", "−") if level_db > -100 else "under −100 dB"
