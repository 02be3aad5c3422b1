"""An output folder, in which nothing is half written or lost, and the paths of a result in it."""

import hashlib
import itertools
import json
import os
from collections.abc import Callable, Iterator
from pathlib import Path, PurePath
from typing import Any

from butlerkit._errors import InputError

_Data = dict[str, Any]
_PROSE = ("warnings", "assumptions", "name")
Content = bytes | str | Callable[[Path], None]
_LEDGER = ".butlerkit-files.json"


def stored(data: _Data, folder: Path) -> _Data:
    """Return the data with paths relative to `folder`, so that the project can move as a whole."""
    return _mapped(data, lambda text: _relative(text, folder) if os.path.isabs(text) else text)


def stored_design(text: str, folder: Path) -> str:
    """Return a design file's text with its paths relative to `folder`."""
    return _in_design(text, lambda tables: stored(tables, folder))


def restored(data: _Data, folder: Path) -> _Data:
    """Return saved data with absolute paths again.

    An absolute path that no longer exists is looked for where the folder has moved to.
    """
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
    """Return the data with each path cut to its shortest unique end, for a report to send on."""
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

    from butlerkit.design.syntax import rewritten  # `inspect` starts sooner without the schema

    tables = tomllib.loads(text)
    return text if (new := change(tables)) == tables else rewritten(text, new)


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
        if key == "design_file" and value:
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


def checked_folder(out: str | os.PathLike[str]) -> Path:
    """Return the output folder's path, refusing an unwritable one before the study runs."""
    folder = Path(os.path.abspath(os.path.expanduser(out)))
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"The output goes in a folder, but {nearest} is a file. Name a folder.")
    if not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} cannot be written to. Name another folder.")
    return folder


def digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class OutputFolder:
    """An output folder never overwrites a user's file.

    It keeps a ledger of the hashes that it wrote. A file with any other content is the user's.
    """

    def __init__(self, out: str | os.PathLike[str]) -> None:
        self.path = checked_folder(out)
        self.notes: list[str] = []
        self._fresh: set[str] = set()
        try:
            written = json.loads((self.path / _LEDGER).read_bytes())
            self._written = {name: list(hashes) for name, hashes in written.items()}
        except (OSError, ValueError, AttributeError, TypeError):
            self._written = {}

    def write(self, name: str, content: Content) -> Path:
        """Write under `name`, or under a numbered name if the user has a file of that name."""
        partial = self.path / f".partial-{os.getpid()}-{name}"
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if callable(content):
                content(partial)
            else:
                partial.write_bytes(content.encode() if isinstance(content, str) else content)
            target = self._free(name)
            # The ledger lists the old and the new content first, so a kill leaves either one ours.
            old = [digest(target)] if target.exists() else []
            self._written[target.name] = [*old, digest(partial)]
            ledger = partial.with_name(f".partial-{os.getpid()}{_LEDGER}")
            ledger.write_text(json.dumps(self._written, indent=1))
            ledger.replace(self.path / _LEDGER)
            partial.replace(target)
        except OSError as error:
            raise InputError(
                f"Cannot write {name} in {self.path}: {error.strerror}. Close any program that has "
                "it open, free some space, or name another folder."
            ) from None
        finally:
            if os.path.lexists(partial):
                partial.unlink()
        self._fresh.add(target.name)
        if target.name != name:
            self.notes.append(
                f"{name} is yours or was edited, so it was kept. The new one is {target.name}."
            )
        return target

    def note_leftovers(self, prefixes: tuple[str, ...]) -> None:
        """Add a note that lists the files left from an earlier run.

        They are never deleted, because the next study may take one as its input.
        """
        names = sorted(
            name for name in self._written.keys() - self._fresh if name.startswith(prefixes)
        )
        if left := [name for name in names if (self.path / name).exists()]:
            self.notes.append(
                f"Left from an earlier run, and not part of this one: {', '.join(left)}."
            )

    def _free(self, name: str) -> Path:
        stem, suffix = os.path.splitext(name)
        names = itertools.chain([name], (f"{stem}-{count}{suffix}" for count in itertools.count(2)))
        return next(path for path in map(self.path.joinpath, names) if self._may_replace(path))

    def _may_replace(self, path: Path) -> bool:
        if not os.path.lexists(path):
            return True
        ours = self._written.get(path.name)
        return (
            bool(ours) and path.is_file() and not path.is_symlink() and digest(path) in (ours or ())
        )
