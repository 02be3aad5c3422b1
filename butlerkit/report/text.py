"""Tables and sentences as plain text."""

import io
import textwrap

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from butlerkit._printable import printable
from butlerkit.report.tables import TextTable

_WIDTH = 96


def render(tables: list[TextTable], summary: str) -> str:
    return "\n\n".join([*(_table(table) for table in tables if table.rows), _wrapped(summary)])


def _table(shown: TextTable) -> str:
    """Cells go in as `Text`, so that brackets in them are never read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for name, numeric in zip(shown.header, shown.numeric, strict=True):
        table.add_column(Text(printable(name)), justify="right" if numeric else "left")
    for row in shown.rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    buffer = io.StringIO()
    # A number is never cut to fit the terminal.
    Console(file=buffer, width=10_000, color_system=None, force_jupyter=False).print(table)
    lines = [_wrapped(shown.title), *map(str.rstrip, buffer.getvalue().splitlines())]
    return "\n".join([*lines, _wrapped(shown.note)] if shown.note else lines)


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), _WIDTH, break_long_words=False, break_on_hyphens=False)
