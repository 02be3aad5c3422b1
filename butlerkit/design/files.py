"""Design files and presets: reading and writing TOML."""

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from butlerkit._errors import InputError
from butlerkit._text import read_text
from butlerkit.design.fields import suggestion
from butlerkit.design.schema import FORMAT, Design, as_json, plain, validated

DEFAULT_PRESET = "planar-60ghz"
MAX_BYTES = 1_000_000

DesignLike = Design | Mapping[str, Any] | str | os.PathLike[str] | None

_STRING_OR_COMMENT = re.compile(r"""'[^'\n]*'|"[^"\n]*"|#.*""")
_HARMLESS_ESCAPE = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}")


def presets() -> dict[str, Path]:
    """A wheel carries the repository's `networks` folder inside this package."""
    here = Path(__file__).parent
    folder = here / "networks" if (here / "networks").is_dir() else here.parents[1] / "networks"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def preset_text(name: str) -> str:
    if name not in presets():
        raise InputError(f"There is no preset {name!r}. {suggestion(name, presets())}")
    return presets()[name].read_text(encoding="utf-8")


def load_design(source: DesignLike = None, values: Mapping[str, Any] | None = None) -> Design:
    """Load a design from a file, a preset's name or a dictionary; by default `planar-60ghz`.

    `values` sets dotted keys on top, as `--set` does.
    """
    if isinstance(source, Design):
        design = source
    elif isinstance(source, Mapping):
        design = validated(source)
    elif source is None or isinstance(source, str | os.PathLike):
        path = design_path(source)
        data = _parse(read_text(path, max_bytes=MAX_BYTES), path.name)
        design = validated(data, path.absolute().parent, f"{path.name}: ")
    else:
        raise InputError(
            f"A design is a path, a preset's name or a dictionary, not a {type(source).__name__}. "
            'To use a network as a part, write {"hybrid": {"file": network}}.'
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
        raise InputError(
            f"{path.name} is a Touchstone file, not a design. Look into it with `butlerkit "
            'inspect`, or name it in a design as file = "…" under [hybrid] or [matrix].'
        )
    return path


def _parse(text: str, name: str) -> dict[str, Any]:
    text = _STRING_OR_COMMENT.sub(_keep_backslashes, text.replace("\u00a0", " "))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name} is nested too deeply to be a design. Check the file.") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]
        if re.search("[“”‘’−–]", line.partition("#")[0]):
            advice = 'Replace typographic quotes and dashes with plain " and -.'
        elif line.startswith("```"):
            advice = "Remove the lines of backticks that came with the copy."
        elif re.search(r"=\s*-?\d+,\d", line):
            advice = "Write numbers with a decimal point."
        else:
            advice = 'Write key = value once for each key, with text in "quotes" and no units.'
        raise InputError(
            f"{name} is not valid TOML: {error}, in {line.strip()!r:.100}. {advice}"
        ) from None


def _keep_backslashes(match: re.Match[str]) -> str:
    r"""Read "parts\new.s4p" as a Windows path. No value in a design holds a line feed or a tab."""
    text = match[0]
    if text.startswith('"') and "\\" in _HARMLESS_ESCAPE.sub("", text):
        return text.replace("\\", "\\\\")
    return text


def parse_value(text: str) -> Any:
    """A value as typed after `KEY=`: TOML where it is that, else text. Nothing removes the key."""
    text = text.strip()
    if not text:
        return None
    with suppress(ValueError):
        return _parse(f"value = {text}", "")["value"]
    with suppress(ValueError):
        return float(text)
    if text.startswith("[") and text.endswith("]") and "[" not in text[1:]:
        return [parse_value(item) for item in text[1:-1].split(",")]
    return text


def design_text(design: Design) -> str:
    """The design as a file, with absolute paths so that it works from any folder."""
    return tomli_w.dumps({"format": FORMAT} | as_json(plain(design, given_only=True)))


def write_new(path: Path, text: str) -> None:
    """A design file is the user's work, so none is ever overwritten."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name a new file.") from None
