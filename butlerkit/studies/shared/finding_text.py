"""A diagnosis's rows as sentences."""

from butlerkit._wording import listed
from butlerkit.parts.kinds import KINDS
from butlerkit.report.tables import Row, fixed, limit, plus_minus

_BOARD = {
    "permittivity": ("permittivity", "", 3),
    "height_mm": ("substrate's height", " mm", 3),
    "core_mm": ("core's thickness", " mm", 3),
    "loss_tangent": ("loss tangent", "", 4),
}
_ELEMENTS = {"nh": " nH", "pf": " pF", "ohm": " Ω"}
_OF_THE_TEST = ("exchanged_ports", "exchanged_sweeps", "cable_difference_deg")


def finding_text(finding: Row, *, has_reflections: bool = True) -> str:
    """Return the finding, its advice, and the other causes that would explain the data as well."""
    text = claim(finding, (finding["value_ci"][1] - finding["value_ci"][0]) / 2)
    text += f"; {finding['advice']}" if finding["advice"] else ""
    # A part's name keeps its case.
    text = f"{text if text.split()[0] in finding['parts'] else text[0].upper() + text[1:]}."
    if "seen_from" in finding:
        delay = (
            "" if finding["delay_ps"] is None else f", {finding['delay_ps']:z.0f} ps in and back"
        )
        level = f"{finding['return_loss_db']:z.1f} dB"
        text += f" From {finding['seen_from']} it shows as a return loss of {level}{delay}."
    same = [row for row in finding["alternatives"] if _is_same(row, finding)]
    if same:
        text += f" The data cannot tell it from {listed(row['parts'][0] for row in same)}."
    if others := [row for row in finding["alternatives"] if row not in same][:3]:
        text += f" It may also be that {', or that '.join(map(claim, others))}."
    if same or others:
        text += f" To tell which, {_deciding([finding, *(others or same)], has_reflections)}."
    return text


def claim(row: Row, reach: float | None = None) -> str:
    key, change = row["key"].removeprefix("stackup."), row["value"] - row["nominal"]

    def size(unit: str, digits: int, value: float = abs(change)) -> str:
        if reach is None:
            return f"{value:.{digits}f}{unit}"
        return " ± ".join(each + unit for each in plus_minus(value, reach, digits))

    def side(more: str, less: str) -> str:
        return more if change > 0 else less

    if key in _BOARD:
        name, unit, digits = _BOARD[key]
        share = f"{abs(change) / row['nominal'] * 100:.1f} % " if row["nominal"] else ""
        against = f"{share}{side('above', 'below')} the design's {row['nominal']:g}{unit}"
        return f"the {name} is {size(unit, digits, row['value'])}, {against}"
    if key == "etch_um":
        return f"the lines are {size(' µm', 1)} too {side('narrow', 'wide')}"
    if key == "registration_um":
        return f"the two layers are {size(' µm', 1)} out of register"
    if row["scope"] == "ports":
        return _ports_claim(row, size("°", 0) if key.endswith("deg") else size(" dB", 1))
    who = f"the feed at {row['parts'][0]}" if row["scope"] == "port" else row["parts"][0]
    if row["scope"] == "kind":
        who = f"each of the {listed(KINDS[kind].plural.lower() for kind in row['kinds'])}"
    first, _, last = key.rpartition("_")
    if key == "failed":
        how = "passes nothing" if row["how"] == "dead" else f"is {row['how']}"
        return f"{who} has failed: it {how}"
    if key == "launch_return_loss_db":
        return f"the launch at {row['parts'][0]} has a return loss of {size(' dB', 1)}"
    if last in _ELEMENTS:
        where = "in series" if first == "series" else "to ground"
        return f"{who} has a discontinuity, like {size(_ELEMENTS[last], 2)} {where}"
    if "between" in row:
        arm = f"the arm of {who} between its ports {row['between']}"
        return f"{arm} is {size(' %', 1)} too {side('long', 'short')}"
    if last == "percent":
        arms, _, what = first.replace("_", " ").rpartition(" ")
        arms = f"{arms}s" if arms.endswith(("arm", "arc")) else f"{arms} arms"
        if what == "length":
            return f"the {arms} of {who} are {size(' %', 1)} too {side('long', 'short')}"
        return (
            f"the {arms} of {who} are too {side('narrow', 'wide')}, by {size(' %', 1)} in impedance"
        )
    if key == "loss_db":
        return f"{who} loses {size(' dB', 2)} {side('more', 'less')} than its model"
    if key == "amplitude_imbalance_db":
        text = f"{who} favours its {row['path']} path by {size(' dB', 2)} too much"
        if "arms" not in row:
            return text
        width = "narrow" if row["impedance_percent"] > 0 else "wide"
        return f"{text}, as {row['arms']} arms do that are too {width}"
    if row["kind"] in ("hybrid", "coupler"):
        return f"{who} has its second output {size('°', 1)} too {side('late', 'early')}"
    return f"{who} is {size('°', 1)} too {side('long', 'short')}"


def advice(row: Row, *, would_pass: bool) -> str | None:
    """Return what to do about a finding. A change of the board must make it meet the spec."""
    key, change = row["key"], row["value"] - row["nominal"]
    if key in _OF_THE_TEST:
        check = "calibrate at the board's connectors" if key.endswith("deg") else "check the labels"
        return f"{check}, and compare again"
    if not would_pass:
        return None
    verb = "shorten" if change > 0 else "lengthen"
    if row["length_mm"]:
        return (
            f"{verb} {'each' if row['scope'] == 'kind' else 'it'} by {abs(row['length_mm']):.2f} mm"
        )
    if key.endswith("length_percent"):
        percent = abs(100 / (1 + change / 100) - 100)
        return f"{verb} {'it' if 'between' in row else 'them'} by {percent:.1f} %"
    if row["scope"] == "board":
        return "take that up with the board house"
    if key == "failed" or key.rpartition("_")[2] in _ELEMENTS:
        return "look for a bad joint, a crack or debris there"
    return {
        "launch_return_loss_db": "check the connectors' soldering and their footprint",
        "feed_coupling_db": "move them apart",
    }.get(key)


def failures_text(name: str, spec: list[Row]) -> str:
    """Name every figure that fails the spec, or return nothing."""
    failed = [
        f"{row['figure']} is {fixed(row['value'])} ({limit(row)})"
        for row in spec
        if not row["holds"]
    ]
    return f"{name} fails the spec: {listed(failed, len(failed))}." if failed else ""


def _ports_claim(row: Row, size: str) -> str:
    names = row["parts"]
    numbers = [name.removeprefix("port ") for name in names]
    if row["key"] == "exchanged_sweeps":
        if len(row.get("files", ())) == 2:
            return f"the files {listed(row['files'])} are exchanged"
        first, second = (" and ".join(pair) for pair in (numbers[:2], numbers[2:]))
        return f"the sweep between ports {first} is exchanged with that between ports {second}"
    ports = f"ports {listed(numbers, 32)}"
    if row["key"] == "exchanged_ports":
        return f"{ports} are exchanged"
    if row["key"] == "feed_coupling_db":
        return f"the feeds at {ports} couple by {size}, at their {row['how'].replace('-', ' ')}"
    if row["key"] == "launch_return_loss_db":
        return f"the launches at {ports} have a return loss of {size}"
    longest = names[row["lags_deg"].index(max(row["lags_deg"]))]
    return (
        f"the cables or feeds are unequal, by up to {size} ({row['delay_ps']:.0f} ps), with the "
        f"longest at {longest}"
    )


def _deciding(rows: list[Row], has_reflections: bool) -> str:
    """Return the measurement that would tell these causes apart."""
    keys, scopes = ({row[name] for row in rows} for name in ("key", "scope"))
    if keys & {"stackup.permittivity", "stackup.loss_tangent"}:
        return "measure two plain lines of different lengths from the same panel"
    if keys & {"stackup.height_mm", "stackup.core_mm"}:
        return "measure the substrate with a micrometer"
    if scopes & {"port", "ports"} and scopes - {"port", "ports"}:
        return "measure again with the cables exchanged"
    if not has_reflections and not all(_is_same(row, rows[0]) for row in rows):
        return "measure the reflections and the isolation too"
    if any("seen_from" in row for row in rows):
        return "sweep a wider band, and look at the reflection in the time domain"
    return "measure the copper against the artwork"


def _is_same(row: Row, finding: Row) -> bool:
    is_single = row["scope"] == finding["scope"] == "part" and row["key"] == finding["key"]
    return bool(is_single and abs(row["value"] / finding["value"] - 1) < 0.15)
