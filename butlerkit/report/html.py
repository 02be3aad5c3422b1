"""The self-contained HTML report, and the tables that a notebook shows."""

import base64
from functools import cache
from typing import Any

import tomli_w

from butlerkit._printable import printable
from butlerkit.report.plotting import Plot
from butlerkit.report.tables import TextTable


def report(
    title: str,
    summary: str,
    pictures: list[tuple[Plot, bytes]],
    tables: list[TextTable],
    data: dict[str, Any],
) -> bytes:
    design = tomli_w.dumps(data["design"]).splitlines() if data["design"] else []
    page: str = (
        _templates()
        .get_template("report.html")
        .render(
            title=title,
            summary=summary,
            pictures=[(plot, base64.b64encode(png).decode()) for plot, png in pictures],
            tables=tables,
            data=data,
            design=design,
        )
    )
    return page.encode()


def fragment(summary: str, tables: list[TextTable], data: dict[str, Any]) -> str:
    page: str = (
        _templates().get_template("notebook.html").render(summary=summary, tables=tables, data=data)
    )
    return page


@cache
def _templates() -> Any:
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader("butlerkit.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=printable,
        trim_blocks=True,
        lstrip_blocks=True,
    )
