"""TOML as people type and paste it."""

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from butlerkit._errors import InputError
from butlerkit.design.fields import MAX_DEPTH

# A string ends at its first quote that is not escaped, unless what follows that shows that the
# backslash ended a Windows folder.
_TOKEN = re.compile(
    r"""'[^'\n]*'|"(?:[^"\\\n]|\\.)*+"(?=[^\S\n]*(?:[,\]}#=.\n]|\Z))|"[^"\n]*"|#.*|\xa0"""
)
# No value in a design holds a tab or a line feed, and no program escapes a plain ASCII character.
_MEANT_ESCAPE = re.compile(r'\\[\\"]|\\(?:u(?!00[2-7])[0-9a-fA-F]{4}|U00[01][0-9a-fA-F]{5})')
_LONG_KEY = re.compile(rf"\.(?:[^.=,\n]*+\.){{{MAX_DEPTH}}}")


def parse(text: str, name: str, folder: Path) -> dict[str, Any]:
    """Return the tables in TOML `text`, whose paths start at `folder`."""
    _check_depth(_TOKEN.sub(" ", text), name)
    text = respelt(text, folder)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise _too_deep(name) from None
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


def respelt(text: str, folder: Path) -> str:
    """Return the text with pasted spaces and Windows paths as TOML wants them."""
    return _TOKEN.sub(lambda token: _as_meant(token[0], folder), text)


def parse_value(text: str) -> Any:
    """Parse the text after `KEY=` as TOML, or else keep it as text. Empty text removes the key."""
    text = text.strip()
    if not text:
        return None
    with suppress(ValueError):
        return parse(f"value = {text}", "", Path())["value"]
    with suppress(ValueError):
        return float(text)
    if text.startswith("[") and text.endswith("]") and "[" not in text[1:]:
        return [parse_value(item) for item in text[1:-1].split(",")]
    return text


def _check_depth(bare: str, name: str) -> None:
    """Refuse keys that nest too deeply, since tomllib's memory grows with the depth squared."""
    depth = 0
    for bracket in re.findall(r"[][{}]", bare):
        depth += 1 if bracket in "[{" else -1
        if depth > MAX_DEPTH:
            raise _too_deep(name)
    if any(_LONG_KEY.search(line) for line in bare.split("\n") if "=" in line or "[" in line):
        raise _too_deep(name)


def _too_deep(name: str) -> InputError:
    return InputError(
        f"{name} is nested too deeply to be a design: the limit is {MAX_DEPTH} levels of keys or "
        "brackets. Check that it is the right file."
    )


def _as_meant(token: str, folder: Path) -> str:
    r"""Respell a string such as "parts\new.s4p" as the TOML for the path that it stands for.

    Of the ways to read it, one that names a file wins.
    """
    if token[0] not in "\"'" or not ("\\" in token or "\xa0" in token):
        return token.replace("\xa0", " ")
    readings = [token]
    if token[0] == '"':
        readings.append('"' + re.sub(r'\\(?!")', r"\\\\", token[1:-1]) + '"')
        if "\\" in _MEANT_ESCAPE.sub("", token[1:-1]):
            readings.reverse()
    readings = [reading.replace("\xa0", " ") for reading in readings] + readings
    for reading in readings:
        with suppress(ValueError):
            path = os.path.expanduser(tomllib.loads(f"path = {reading}")["path"])
            if any(os.path.exists(folder / p) for p in (path, path.replace("\\", "/"))):
                return reading
    return readings[0]


def toml_text(data: Mapping[str, Any]) -> str:
    """Return a design's tables as TOML, with each key on one line, as people write them."""
    tables = {name: table for name, table in data.items() if isinstance(table, dict)}
    lines = [_line(key, value) for key, value in data.items() if key not in tables]
    for name, table in tables.items():
        lines += ["", f"[{_inline_key(name)}]", *(_line(*item) for item in table.items())]
    return "".join(f"{line}\n" for line in lines).lstrip()


def rewritten(text: str, data: Mapping[str, Any]) -> str:
    """Return a file's text with these tables in place of its own, and its comments kept."""
    comments = [token for token in _TOKEN.findall(text) if token.startswith("#")]
    if not comments:
        return toml_text(data)
    import tomlkit

    with suppress(ValueError, tomlkit.exceptions.TOMLKitError):
        document = tomlkit.parse(text.replace("\r\n", "\n"))
        _update(document, tomllib.loads(text), data, is_top=True)
        if _is_same(tomllib.loads(edited := document.as_string()), data):
            return edited
    # Some edits of dotted keys and scattered tables come out wrong, and the values matter most.
    return "".join(f"{comment.rstrip()}\n" for comment in comments) + f"\n{toml_text(data)}"


def _update(table: Any, old: Mapping[str, Any], new: Mapping[str, Any], *, is_top: bool) -> None:
    """Change only what differs, so that all else stays as it was typed."""
    import tomlkit

    for key in old.keys() - new.keys():
        del table[key]
    for key, value in new.items():
        if key in old and _is_same(old[key], value):
            continue
        if isinstance(value, dict) and is_top and key not in old:
            table[key] = tomlkit.table()
            _update(table[key], {}, value, is_top=False)
        elif isinstance(value, dict) and isinstance(old.get(key), dict):
            if isinstance(table[key], tomlkit.items.InlineTable):
                table[key] = tomlkit.value(_inline(value))
            else:
                _update(table[key], old[key], value, is_top=False)
        else:
            table[key] = tomlkit.value(_inline(value))


def _is_same(typed: Any, value: Any) -> bool:
    """Tell whether a file's value is this one, in which infinity may be text."""
    if isinstance(typed, dict) and isinstance(value, Mapping):
        return typed.keys() == value.keys() and all(_is_same(typed[k], value[k]) for k in typed)
    return bool(typed == value or (value in ("inf", "-inf") and typed == float(value)))


def _line(key: str, value: Any) -> str:
    if (
        isinstance(value, list)
        and len(_inline(value)) > 90
        and not isinstance(value[0], int | float)
    ):
        return "".join([f"{_inline_key(key)} = [\n", *(f"  {_inline(v)},\n" for v in value), "]"])
    return f"{_inline_key(key)} = {_inline(value)}"


def _inline_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_inline_key(k)} = {_inline(v)}' for k, v in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip()
