"""A user's text file: how it is read, how messages name its lines, and the limits on its size."""

import codecs
from dataclasses import dataclass, field
from pathlib import Path

from butlerkit._errors import InputError

MAX_BYTES = 1_000_000_000
MAX_PORTS = 256  # those of the largest matrix that a design can export
MAX_FOLDER_PORTS = 64  # a larger number in a file's name is not a port
MAX_FILES = MAX_FOLDER_PORTS * (MAX_FOLDER_PORTS - 1)  # every pair, swept in both directions
MAX_ENTRIES = 30_000_000  # points × ports², which bounds memory where the file size does not
MAX_STATES = 2_000
MAX_TRACES = 500_000  # columns, summed over a file's states
MAX_MAGNITUDE = 1e6  # 120 dB of gain: a larger S-parameter is a misread number
# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass
class Source:
    """This holds a file's name, and the repairs and assumptions made so far in reading it."""

    name: str
    notes: list[str] = field(default_factory=list)

    def _place(self, line: int | None) -> str:
        return f"{self.name}, line {line}" if line else self.name

    def error(self, line: int | None, text: str) -> InputError:
        return InputError(f"{self._place(line)}: {text}")

    def note(self, line: int | None, text: str) -> None:
        self.notes.append(f"{self._place(line)}: {text}")


def read_text(path: Path, *, max_bytes: int, cut: bool = False) -> str:
    """Return a file's text with plain line feeds.

    A file larger than `max_bytes` is refused unread, unless `cut` asks for its start.
    """
    try:
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise InputError(f"{path} {cause}. Check the path.")
        size = path.stat().st_size
        if size > max_bytes and not cut:
            raise InputError(
                f"{path.name} holds {size / 1e6:,.1f} MB, past the limit of "
                f"{max_bytes / 1e6:,.0f} MB for this kind of file. Check that it is the right "
                "file, or export less data."
            )
        with path.open("rb") as file:
            raw = file.read(min(size, max_bytes))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    text = _decode(raw, path.name)
    del raw  # a large file would otherwise be held three times over
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path.name} is a binary file or damaged: line {line} holds a NUL byte. Export it "
            "again as text."
        )
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes, name: str) -> str:
    encoding = next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)
    encoding = encoding or _unmarked_utf16(raw[:400])
    try:
        return raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(
                f"{name} starts as {encoding} text but is damaged. Save it again as UTF-8."
            ) from None
    # Keys and numbers are ASCII, so the code page can only change comments and names.
    return raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _unmarked_utf16(start: bytes) -> str | None:
    """Return the encoding of UTF-16 text that has no byte order mark, or None for other text.

    ASCII text in UTF-16 has a zero in every other byte.
    """
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) // 4 or min(even, odd) > len(start) // 20:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
