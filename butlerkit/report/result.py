"""What every study returns."""

import json
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from butlerkit._checks import suggestion
from butlerkit._errors import InputError
from butlerkit.execution.provenance import Record
from butlerkit.report import html, plotting, tables
from butlerkit.report.folder import Content, OutputFolder, digest, shortened, stored
from butlerkit.report.plotting import Axes, Plot, new_axes, png
from butlerkit.report.tables import Row, TextTable, frame, write_csv

if TYPE_CHECKING:
    import pandas as pd


class _Field:
    """A key of the result's data, as an attribute."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, result: "Result | None", _: type) -> Any:
        if result is not None and self.name not in result.data:
            raise AttributeError(self.name)
        return self if result is None else result.data[self.name]


class Result(ABC):
    """A finished study. Each field is also an item, as in ``result["warnings"]``.

    A key that ends in `_ci` is a 95 % interval, [low, high]. Infinity is the text "inf".

    Attributes
    ----------
    data : dict
        All fields in JSON's types, as `--json` prints them.
    format : int
        The version of the stored form.
    study : str
        Such as "trade".
    version : str
        Of the butlerkit that ran it.
    seed : int or None
        Of the random numbers.
    options : dict
        The study's arguments, with defaults filled in.
    design : dict or None
        The design, with defaults filled in. `load_design` takes it.
    design_given : dict or None
        Only the keys that were set. A result of version 0.1 lacks it.
    inputs : list of dict
        Each input's `file` and `sha256`.
    warnings, assumptions : list of str
        What to know before relying on the numbers.
    report : str
        The HTML report's path, once saved.

    Examples
    --------
    >>> result = butlerkit.build("ideal", size=2)
    >>> result.study, result["warnings"], "figures" in result
    ('build', [], True)
    """

    format: int
    study: str
    version: str
    seed: int | None
    options: dict[str, Any]
    design: dict[str, Any]
    design_given: dict[str, Any]
    inputs: list[dict[str, str]]
    warnings: list[str]
    assumptions: list[str]
    report: str

    _title: ClassVar[str]
    _needs_arrays = False  # whether it cannot be loaded from its JSON alone
    _other_prefixes: ClassVar[tuple[str, ...]] = ()  # of files that are not named after the study

    def __init_subclass__(cls) -> None:
        for name in (*Result.__annotations__, *cls.__annotations__):
            if not name.startswith("_"):
                setattr(cls, name, _Field(name))

    def __init__(self, record: Record) -> None:
        self._record, self.data, self._arrays = record, record.data, record.arrays

    def __getitem__(self, key: str) -> Any:
        return self.data[key]

    def __contains__(self, key: object) -> bool:
        return key in self.data

    def __iter__(self) -> Iterator[str]:
        return iter(self.data)

    if not TYPE_CHECKING:  # so that a misspelt field is found

        def __getattr__(self, key):
            try:
                return self.__dict__["data"][key]
            except KeyError:
                raise AttributeError(f"{type(self).__name__} has no {key!r}") from None

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.data})

    @property
    @abstractmethod
    def summary(self) -> str:
        """The answer, in a sentence or a few."""

    @property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        """The numbers by name, the main table first."""
        return {name: frame(rows) for name, rows in self._rows().items() if rows}

    @property
    def plots(self) -> list[str]:
        """The names that `plot` takes, the main picture first."""
        return list(self._plots())

    def plot(self, name: str | None = None, ax: "Axes | None" = None) -> Axes:
        """Draw one of `plots`.

        Parameters
        ----------
        name : str, optional
            By default the main picture.
        ax : matplotlib.axes.Axes, optional
            By default those of a new figure, which pyplot does not know of.

        Returns
        -------
        matplotlib.axes.Axes
        """
        plots = self._plots()
        name = name or next(iter(plots))
        if name not in plots:
            raise InputError(f"There is no plot {name!r}. {suggestion(str(name), plots)}")
        ax = ax or new_axes(plots[name].inches)
        plots[name].draw(ax)
        plotting.add_fallbacks(ax)
        return ax

    def to_json(self) -> str:
        """The text that `--json` prints."""
        return _json(self.data)

    def save(self, out: str | os.PathLike[str]) -> Path:
        """Write the JSON, tables, plots and HTML report. No file of the user's is overwritten.

        Parameters
        ----------
        out : str or path
            A folder, which is made if need be.

        Returns
        -------
        pathlib.Path
            The JSON file, for `load_result`.
        """
        folder, study = OutputFolder(out), self.data["study"]
        self.data.pop("arrays", None)
        if self._arrays:
            path = folder.write(f"{study}.npz", partial(np.savez, **self._arrays))  # type: ignore[arg-type]
            self.data["arrays"] = {"file": path.name, "sha256": digest(path)}
        for key, (name, content) in self._attachments(folder.path).items():
            path = folder.write(name, content)
            self.data |= {} if key.startswith("_") else {key: str(path)}
        # What people read and send on shows nothing of the user's folders.
        shared = type(self)(Record(shortened(self.data), self._arrays))
        for place, (name, table) in enumerate(shared.tables.items()):
            folder.write(
                f"{study}-{name}.csv" if place else f"{study}.csv", partial(write_csv, table)
            )
        pictures = []
        for name, plot in shared._plots().items():
            pictures.append((plot, png(shared.plot(name).figure)))
            folder.write(f"{study}-{name}.png", pictures[-1][1])
        pictures.sort(key=lambda picture: not picture[0].leads)
        page = html.report(
            self._title, shared.summary, pictures, shared._text_tables(), shared.data
        )
        self.data["report"] = str(folder.write(f"{study}.html", page))
        folder.note_leftovers((f"{study}-", *self._other_prefixes))
        self.data["warnings"] = list(dict.fromkeys(self.data["warnings"] + folder.notes))
        path = folder.write(f"{study}.json", _json(stored(self.data, folder.path)))
        self.data["warnings"] = list(dict.fromkeys(self.data["warnings"] + folder.notes))
        return path

    def __str__(self) -> str:
        return "\n\n".join(filter(None, self._as_text()))

    def _as_text(self) -> tuple[str, str]:
        """Return the answer and the tables. The terminal puts the warnings between them."""
        brief = [table for table in self._text_tables() if table.brief]
        return tables.answer(self.summary), tables.render(brief)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.summary}>"

    def _repr_html_(self) -> str:
        return html.fragment(self.summary, [t for t in self._text_tables() if t.brief], self.data)

    @abstractmethod
    def _rows(self) -> dict[str, list[Row]]: ...

    @abstractmethod
    def _text_tables(self) -> list[TextTable]: ...

    @abstractmethod
    def _plots(self) -> dict[str, Plot]: ...

    def _attachments(self, folder: Path) -> dict[str, tuple[str, Content]]:
        """Other files to save, by the JSON key that gets the path, unless it starts with _."""
        return {}


def _json(data: dict[str, Any]) -> str:
    return json.dumps(data, indent=1, allow_nan=False)
