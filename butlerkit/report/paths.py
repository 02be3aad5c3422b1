"""The paths in a result: absolute in memory, relative in its folder, and short in its report."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import Any

_Data = dict[str, Any]
_PROSE = ("warnings", "assumptions", "name")


def stored(data: _Data, folder: Path) -> _Data:
    """With every path starting at `folder`, so that the project can move as a whole."""
    return _mapped(data, lambda text: _relative(text, folder) if os.path.isabs(text) else text)


def stored_design(text: str, folder: Path) -> str:
    """The same for the text of a design file."""
    return _in_design(text, lambda tables: stored(tables, folder))


def restored(data: _Data, folder: Path) -> _Data:
    """Undo `stored`. An absolute path that is gone is looked for where the folder has moved to."""
    files = {entry["file"] for entry in data["inputs"]}
    top = [value for key, value in data.items() if isinstance(value, str) and key not in _PROSE]
    # A swept path that was typed as relative is only a label.
    known = {*files, *map(os.path.dirname, files), *top, *_texts(data["design"])}
    origin = os.path.dirname(data.get("report", ""))

    def restore(text: str) -> str:
        if text in known and text.startswith(("./", "../")):
            return os.path.abspath(folder / text)
        if os.path.isabs(text) and os.path.isabs(origin) and not os.path.exists(text):
            moved = os.path.abspath(folder / _relative(text, Path(origin)))
            return moved if os.path.exists(moved) else text
        return text

    return _mapped(data, restore)


def shortened(data: _Data) -> _Data:
    """With no more of each path than tells it from the others, for a report that is sent on."""
    paths = {PurePath(text) for text in _texts(data) if os.path.isabs(text)}
    names: dict[PurePath, str] = {}
    depth = 0
    while left := paths - names.keys():
        depth += 1
        ends: dict[tuple[str, ...], list[PurePath]] = {}
        for path in left:
            ends.setdefault(path.parts[-depth:], []).append(path)
        names |= {alike[0]: "/".join(end) for end, alike in ends.items() if len(alike) == 1}
    return _mapped(data, lambda text: names.get(PurePath(text), text))


def _in_design(text: str, change: Callable[[_Data], _Data]) -> str:
    import tomllib

    from butlerkit.design.syntax import toml_text  # `inspect` starts sooner without the schema

    return toml_text(change(tomllib.loads(text)))


def _relative(text: str, folder: Path) -> str:
    try:
        path = PurePath(os.path.relpath(text, folder)).as_posix()
    except ValueError:  # on another Windows drive
        return text
    return path if path.startswith("../") else f"./{path}"


def _mapped(data: _Data, change: Callable[[str], str]) -> _Data:
    def walk(value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {k: item if k in _PROSE else walk(item, k) for k, item in value.items()}
        if isinstance(value, list):
            return [walk(item) for item in value]
        if key == "design_file":
            return _in_design(value, walk)
        return change(value) if isinstance(value, str) else value

    result: _Data = walk(data)
    return result


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
