"""Design files and presets: reading and writing TOML."""

import os
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from butlerkit._checks import suggestion
from butlerkit._errors import InputError
from butlerkit._wording import printable
from butlerkit.design.schema import FORMAT, Design, Origin, as_json, is_empty, plain, validated
from butlerkit.design.syntax import parse, respelt, rewritten, toml_text
from butlerkit.io.text.files import read_text

DEFAULT_PRESET = "planar-60ghz"
MAX_BYTES = 1_000_000

DesignLike = Design | Mapping[str, Any] | str | os.PathLike[str] | None


def presets() -> dict[str, Path]:
    """Return the presets' files by name. A wheel carries them inside this package."""
    here = Path(__file__).parent
    folder = here / "networks" if (here / "networks").is_dir() else here.parents[1] / "networks"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def preset_text(name: str) -> str:
    if name not in presets():
        raise InputError(f"There is no preset {name!r}. {suggestion(name, presets())}")
    return presets()[name].read_text(encoding="utf-8")


def load_design(source: DesignLike = None, values: Mapping[str, Any] | None = None) -> Design:
    """Load and check a design.

    Parameters
    ----------
    source : str, path, dict or Design, optional
        A TOML file, a preset's name or the file's tables. By default "planar-60ghz". A
        `skrf.Network` may stand for any file in a dictionary.
    values : dict, optional
        Dotted keys to set on top, as `--set` does.

    Returns
    -------
    Design

    Examples
    --------
    >>> butlerkit.load_design("ideal", {"hybrid.loss_db": 0.3}).hybrid.loss_db
    0.3
    """
    if isinstance(source, Design):
        design = source
    elif isinstance(source, Mapping):
        design = validated(source)
    elif source is None or isinstance(source, str | os.PathLike):
        path = design_path(source)
        folder = path.absolute().parent
        text = read_text(path, max_bytes=MAX_BYTES)
        design = validated(parse(text, path.name, folder), folder, f"{path.name}: ")
        design._origin = Origin(
            path.name if is_empty(design) else None,
            path in presets().values(),
            path=folder / path.name,
            text=respelt(text, folder),
        )
    else:
        raise InputError(
            f"A design is a path, a preset's name or a dictionary, not a {type(source).__name__}. "
            'To use a network as a part, write {"hybrid": {"file": network}}, and for a '
            'circuit, {"center_ghz": 28, "netlist": circuit}.'
        )
    return design.with_values(values) if values else design


def design_path(source: str | os.PathLike[str] | None) -> Path:
    if source is None:
        return presets()[DEFAULT_PRESET]
    path = Path(source)
    if not os.path.isfile(path):
        if str(source) in presets():
            return presets()[str(source)]
        raise InputError(
            f"{source} is neither a design file nor a preset. Check the path, or use a preset. "
            f"{suggestion(path.stem, presets())}"
        )
    if re.fullmatch(r"\.([syzhg]\d+p|ts)", path.suffix.lower()):
        kind = "a Touchstone file"
    elif path.suffix.lower() in (".cti", ".citi", ".mdf", ".mdif", ".csv", ".zip"):
        kind = "a file of data"
    else:
        return path
    raise InputError(
        f"{path.name} is {kind}, not a design. Look into it with `butlerkit inspect`, or name it "
        'in a design as file = "…" under [hybrid] or [matrix].'
    )


def design_text(design: Design) -> str:
    """Return the design as TOML, with absolute paths so that it works from any folder."""
    return toml_text({"format": FORMAT} | as_json(plain(design, given_only=True)))


def edited_text(design: Design, remark: str) -> str:
    """Return the design as TOML, with a `remark` and then the comments of its original file."""
    tables = as_json(plain(design, given_only=True))
    head = "".join(f"# {line}\n" for line in textwrap.wrap(printable(remark), 98))
    return f"{head}\n{rewritten(design._origin.text, tables)}"


def write_new(path: Path, text: str) -> None:
    """Write a new design file. An existing one is the user's work, and is never overwritten."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name a new file.") from None
