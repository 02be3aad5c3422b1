"""What a tolerance study says of its corners."""

from itertools import takewhile

from butlerkit._wording import listed
from butlerkit.report.tables import Row, TextTable, brief, figure, fixed

_SHOWN = 8


def corner_text(corners: list[Row] | None) -> list[str]:
    if not corners:
        return []
    worst, failing = corners[0], sum(row["holds"] is False for row in corners)
    where = listed(f"{key} = {brief(worst[key], 4)}" for key in _keys(corners))
    found = f"The worst of {len(corners)} corners is {where}, where "
    found += f"{worst['figure']} is {figure(worst['value'])}"
    if worst["holds"] is None:
        return [f"{found}."]
    if worst["holds"]:
        return [f"{found}: it holds, by {fixed(worst['margin'])}."]
    return [
        f"{found}: it breaks the spec by {fixed(-worst['margin'])}. Corners that fail: {failing}."
    ]


def corner_tables(corners: list[Row] | None) -> list[TextTable]:
    if not corners:
        return []
    keys, verdicts = _keys(corners), {True: "holds", False: "FAILS", None: ""}
    rows = [
        [
            *(brief(row[key], 4) for key in keys),
            row["figure"],
            figure(row["value"]),
            verdicts[row["holds"]],
        ]
        for row in corners[:_SHOWN]
    ]
    note = "Each corner shows the figure that is worst against its limit. Single parts are nominal."
    title = f"The worst {len(rows)} of {len(corners)} corners"
    return [TextTable(title, [*keys, "Figure", "Value", "Spec"], rows, note)]


def _keys(corners: list[Row]) -> list[str]:
    """Those that tell the corners apart."""
    keys = list(takewhile(lambda key: key != "figure", corners[0]))
    return [key for key in keys if len({row[key] for row in corners}) > 1] or keys
