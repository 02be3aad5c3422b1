"""A finding of `compare`, as a colleague would say it."""

from butlerkit._wording import listed
from butlerkit.parts.kinds import KINDS
from butlerkit.report.tables import Row, plus_minus


def finding_text(finding: Row) -> str:
    """With the other places that would explain the data as well."""
    text = claim(finding, (finding["value_ci"][1] - finding["value_ci"][0]) / 2)
    if step := finding["length_mm"]:
        what = "each" if finding["scope"] == "kind" else "it"
        text += f"; {'shorten' if step > 0 else 'lengthen'} {what} by {abs(step):.2f} mm"
    text = f"{text[0].upper() if finding['scope'] != 'part' else text[0]}{text[1:]}."
    same = [row for row in finding["alternatives"] if _is_same(row, finding)]
    if same:
        text += f" The data cannot tell it from {listed(row['parts'][0] for row in same)}."
    if others := [claim(row) for row in finding["alternatives"] if row not in same][:3]:
        text += f" It may also be that {', or that '.join(others)}."
    return text


def claim(row: Row, reach: float | None = None) -> str:
    key, change = row["key"].removeprefix("stackup."), row["value"] - row["nominal"]

    def size(unit: str, digits: int, value: float = abs(change)) -> str:
        if reach is None:
            return f"{value:.{digits}f}{unit}"
        return " ± ".join(each + unit for each in plus_minus(value, reach, digits))

    if key in ("permittivity", "height_mm"):
        name, unit = (
            ("permittivity", "") if key == "permittivity" else ("substrate's height", " mm")
        )
        side = f"{abs(change) / row['nominal'] * 100:.1f} % {'above' if change > 0 else 'below'}"
        found = size(unit, 3, row["value"])
        return f"the {name} is {found}, {side} the design's {row['nominal']:g}{unit}"
    if key == "etch_um":
        return f"the lines are {size(' µm', 1)} too {'narrow' if change > 0 else 'wide'}"
    who = row["parts"][0]
    if row["scope"] == "kind":
        who = f"each of the {KINDS[row['kind']].plural.lower()}"
    elif row["scope"] == "port":
        who = f"the feed at {who}"
    if key == "failed":
        return f"{who} has failed: it passes nothing"
    if key == "loss_db":
        return f"{who} loses {size(' dB', 2)} {'more' if change > 0 else 'less'} than its model"
    if key == "amplitude_imbalance_db":
        path = "through" if change > 0 else "coupled"
        return f"{who} favours its {path} path by {size(' dB', 2)} too much"
    if row["kind"] in ("hybrid", "coupler"):
        return f"{who} has its second output {size('°', 1)} too {'late' if change > 0 else 'early'}"
    return f"{who} is {size('°', 1)} too {'long' if change > 0 else 'short'}"


def _is_same(row: Row, finding: Row) -> bool:
    is_single = row["scope"] == finding["scope"] == "part" and row["key"] == finding["key"]
    return bool(is_single and abs(row["value"] / finding["value"] - 1) < 0.15)
