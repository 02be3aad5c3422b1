"""A zip stands for the one network file in it, or for a folder of them."""

import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from butlerkit._errors import InputError
from butlerkit._wording import listed, quoted
from butlerkit.io.limits import MAX_BYTES, MAX_FILES

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OverflowError, ValueError)


@contextmanager
def unpacked(
    path: Path, is_wanted: Callable[[str], bool], holds_network: Callable[[Path], bool]
) -> Iterator[Path]:
    """The path itself unless it is a zip. Only members that are wanted by name are unpacked."""
    if not _is_zip(path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="butlerkit-") as scratch:
        folder = Path(scratch, path.name)
        try:
            folder.mkdir()
            with zipfile.ZipFile(path) as archive:
                for name, member in _members(archive, path.name, is_wanted).items():
                    # zipfile stops at the size that the member declares.
                    with archive.open(member) as packed, open(folder / name, "xb") as plain:
                        shutil.copyfileobj(packed, plain)
        except InputError:
            raise
        except _DAMAGE:
            raise InputError(f"{path.name} is damaged or cut short. Copy it again.") from None
        except OSError as error:
            raise InputError(
                f"{path.name} cannot be unpacked: {error.strerror}. Copy it again, or unpack it "
                "yourself."
            ) from None
        files = list(folder.iterdir())
        files = [file for file in files if holds_network(file)] or files
        yield files[0] if len(files) == 1 else folder


def _is_zip(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) in (b"PK\x03\x04", b"PK\x05\x06")
    except OSError:
        return False


def _members(
    archive: zipfile.ZipFile, label: str, is_wanted: Callable[[str], bool]
) -> dict[str, zipfile.ZipInfo]:
    """By bare name, so that no member's path leads out of the folder."""
    everything = [member for member in archive.infolist() if not member.is_dir()]
    names = [member.filename for member in everything]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError(
            f"{label} is a workbook or a document. Save its sheet as CSV, with the titles."
        )
    members: dict[str, zipfile.ZipInfo] = {}
    for member in everything:
        folder, _, name = member.filename.replace("\\", "/").rpartition("/")
        name = re.sub(r'[\x00-\x1f:*?"<>|]', "_", name)
        is_note = re.match(r"(?i)(readme|licen[cs]e)\b", name)
        if "__MACOSX" in folder or is_note or not is_wanted(name):
            continue
        first = next(iter(members.values()), member).filename.replace("\\", "/")
        if members.setdefault(name, member) is not member or first.rpartition("/")[0] != folder:
            raise InputError(
                f"{label} holds network files in several folders, or two of one name "
                f"({quoted(member.filename)}). Unpack it, and give one file or folder."
            )
    if not members:
        raise InputError(
            f"{label} holds no network file, only {listed(map(quoted, names), 3) or 'nothing'}. "
            "Zip Touchstone, CITI, MDIF or CSV files; a zip inside a zip is not opened."
        )
    size = sum(member.file_size for member in members.values())
    if size > MAX_BYTES or len(members) > MAX_FILES:
        raise InputError(
            f"{label} unpacks to {len(members):,} files of {size / 1e6:,.0f} MB in all, past the "
            f"limit of {MAX_FILES:,} files or {MAX_BYTES / 1e6:,.0f} MB. Zip one device, with "
            "fewer points."
        )
    for member in members.values():
        # zipfile unpacks the other methods without a bound on memory.
        usual = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
        if member.flag_bits & 1 or not usual:
            raise InputError(
                f"{label} has a password, or is packed by another method than deflate. Unpack it "
                "yourself."
            )
    return members
