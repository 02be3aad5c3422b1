"""The self-contained HTML report, and the tables that a notebook shows."""

import base64
from functools import cache
from typing import Any

from butlerkit._wording import printable
from butlerkit.report.plotting import Plot
from butlerkit.report.tables import TextTable, verdict_and_reason

_SHORT = 6  # plots and tables that need no table of contents


def report(
    title: str,
    summary: str,
    pictures: list[tuple[Plot, bytes]],
    tables: list[TextTable],
    data: dict[str, Any],
) -> bytes:
    from butlerkit.design.syntax import toml_text

    design, given = (
        None if data.get(key) is None else toml_text(data[key]).splitlines()
        for key in ("design", "design_given")
    )
    verdict, reason = verdict_and_reason(summary)
    tables = [table for table in tables if table.rows]
    page: str = (
        _templates()
        .get_template("report.html")
        .render(
            title=title,
            verdict=verdict,
            reason=reason,
            is_long=len(pictures) + len(tables) > _SHORT,
            given=given,
            pictures=[(plot, base64.b64encode(png).decode()) for plot, png in pictures],
            tables=tables,
            data=data,
            design=design,
        )
    )
    return page.encode()


def sheet(title: str, lead: str, tables: list[TextTable]) -> bytes:
    """Return a page of tables alone, which can go to someone who is not to see the design."""
    page: str = (
        _templates().get_template("sheet.html").render(title=title, lead=lead, tables=tables)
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
