"""The table of network formats, zips of them, and the files that get mistaken for one."""

import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from butlerkit._errors import InputError
from butlerkit._wording import listed, quoted
from butlerkit.io.networks import citi, mdif, qucs, tables
from butlerkit.io.networks import touchstone as touchstone
from butlerkit.io.networks.measurement import Measurement
from butlerkit.io.networks.states import GIVE_STATE, Choice, State, chosen, no_states, states_of
from butlerkit.io.networks.sweep import Reference, gap_note, referred, to_network
from butlerkit.io.networks.traces import NoNetworkError, Trace, as_sweep, port_total
from butlerkit.io.text.files import MAX_BYTES, MAX_ENTRIES, MAX_FILES, Source, read_text

if TYPE_CHECKING:
    import skrf

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, OverflowError, ValueError)
_HEAD_CHARS = 500_000
COLUMNS_UNUSED = "columns has no effect, since this holds no table. Remove columns."
_EXPORT = "Export the S-parameters as a Touchstone file."
_PATTERN = (
    "an antenna's far-field pattern, not a network",
    "Give it as antennas.pattern. For the elements' match and coupling, export their S-parameters "
    "as a Touchstone file.",
)
_PICTURE = ("a picture or a PDF", "Export the numbers behind it as a Touchstone file.")
_BY_START = {
    (b"\x89PNG", b"\xff\xd8\xff", b"%PDF", b"GIF8"): _PICTURE,
    (b"\xd0\xcf\x11\xe0",): ("a workbook or a document", "Save its sheet as CSV, with the titles."),
    (b"MATLAB ", b"\x89HDF", b"\x93NUMPY"): (
        "a file of MATLAB, HDF5 or NumPy arrays",
        "Write the network as a Touchstone file. Channels go in link.channel.",
    ),
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a pickle, which is never loaded",
        "Write the network as a Touchstone file, with Network.write_touchstone.",
    ),
    (b"\x1f\x8b", b"7z\xbc\xaf", b"Rar!", b"\xfd7zXZ", b"BZh9"): (
        "an archive other than a zip",
        "Unpack it, and give the file or folder in it.",
    ),
    (b"version https://git-lfs",): ("a Git LFS pointer", "Fetch the data with git lfs pull."),
}
_BY_SUFFIX = {
    (".ffd", ".ffs", ".ffe", ".uan"): _PATTERN,
    (".aedt", ".aedtz", ".hfss", ".cst", ".emp", ".son", ".sonx", ".ds"): (
        "a simulator's project or data set",
        _EXPORT,
    ),
    (".csa", ".sta", ".cal", ".znx", ".zvx", ".znxml"): (
        "an analyser's state or calibration",
        f"Recall it on the analyser. {_EXPORT}",
    ),
}
_BY_TEXT = {
    # HFSS's .ffd starts with the ranges of theta and phi.
    r"\A(?:[ \t]*[-\d.]+[ \t]+[-\d.]+[ \t]+\d+[ \t]*\n){2}\s*Frequenc": _PATTERN,
    r"^[^!\n]{0,80}\b(?:Theta|Phi) ?[\[(]deg|\A// CST Farfield": _PATTERN,
    r"\A\s*<(?:!doctype|html|\?xml)": (
        "a web page or XML",
        "If it was downloaded, fetch the raw file. Otherwise export a Touchstone file.",
    ),
}


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Give a zip's one network file or the folder of them, and any other path as it is."""
    if not _is_zip(path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="butlerkit-") as scratch:
        folder = Path(scratch, path.name)
        try:
            folder.mkdir()
            with zipfile.ZipFile(path) as archive:
                for name, member in _members(archive, path.name).items():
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


def _members(archive: zipfile.ZipFile, label: str) -> dict[str, zipfile.ZipInfo]:
    """List a zip's network files by bare name, so that no path leads out of the folder."""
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
        if "__MACOSX" in folder or is_note or not has_network_name(name):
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


def refuse_binary(path: Path) -> None:
    try:
        if not path.is_file():
            return
        with path.open("rb") as file:
            start = file.read(32)
    except OSError:
        return
    for marks, (kind, remedy) in _BY_START.items():
        if start.startswith(marks):
            raise NoNetworkError(f"{path.name} is {kind}. {remedy}")
    for suffixes, (kind, remedy) in _BY_SUFFIX.items():
        if path.suffix.lower() in suffixes:
            raise NoNetworkError(f"{path.name} is {kind}. {remedy}")


def refuse_text(name: str, head: str) -> None:
    for pattern, (kind, remedy) in _BY_TEXT.items():
        if re.search(pattern, head, re.IGNORECASE | re.MULTILINE):
            raise NoNetworkError(f"{name} is {kind}. {remedy}")


@dataclass(frozen=True)
class Format:
    """This describes one format of titled traces.

    A file that no format claims is read as Touchstone.
    """

    suffixes: tuple[str, ...]  # by which it is found in a folder or a zip
    claims: Callable[[str, str], bool]  # from a file's name and the start of its text
    read: Callable[[str, Source, str | None], list[Trace]]  # from text and a given option line


FORMATS = {
    "CITI": Format((".cti", ".citi", ".cit"), citi.is_citi, citi.read),
    "MDIF": Format((".mdf", ".mdif"), mdif.is_mdif, mdif.read),
    "Qucs": Format((".dat",), qucs.is_qucs, qucs.read),
    "table": Format((".csv", ".tsv", ".txt", ".dat", ".prn", ".tab"), tables.is_table, tables.read),
}


def has_network_name(file_name: str) -> bool:
    """Tell whether a file's name is that of a network file.

    Hidden files, backups and plots often carry a sweep's name.
    """
    suffixes = tuple(suffix for found in FORMATS.values() for suffix in found.suffixes)
    known = touchstone.is_touchstone(file_name) or file_name.lower().endswith(suffixes)
    return known and not file_name.startswith((".", "~"))


def holds_network(path: Path) -> bool:
    """Tell whether a file is meant as network data, which a README.txt is not."""
    try:
        return touchstone.is_touchstone(path.name) or _opened(path, cut=True)[1] is not None
    except InputError:
        return False


def _opened(path: Path, *, cut: bool = False) -> tuple[str, Format | None]:
    refuse_binary(path)
    text = read_text(path, max_bytes=2 * _HEAD_CHARS if cut else MAX_BYTES, cut=cut)
    head = text[: _HEAD_CHARS // 25 if touchstone.is_touchstone(path.name) else _HEAD_CHARS]
    if not touchstone.is_touchstone(path.name) or "#" not in head:
        refuse_text(path.name, head[:2000])
    return text, next((item for item in FORMATS.values() if item.claims(path.name, head)), None)


def _is_touchstone(name: str, text: str) -> bool:
    return touchstone.is_touchstone(name) or "[network data]" in text[:_HEAD_CHARS].lower()


def _is_one_trace(traces: list[Trace]) -> bool:
    return sum(trace.title.quantity == "s" for trace in traces) <= 2


def read_file(
    path: Path,
    source: Source,
    *,
    port_count: int | None,
    option_line: str | None,
    columns: Sequence[str] | None = None,
) -> Measurement | list[State]:
    """Return a Touchstone file's sweep, or another format's traces by state."""
    touchstone.check_port_count(port_count, source)
    text, found = _opened(path)
    if columns is not None:
        titles = tables.checked_columns(columns)
        if found is FORMATS["table"] or not (found or _is_touchstone(path.name, text)):
            return states_of(tables.read(text, source, option_line, titles), source)
        raise source.error(None, COLUMNS_UNUSED)
    if found:
        try:
            traces = found.read(text, source, option_line)
            is_named = _is_one_trace(traces) or any(trace.title.entry for trace in traces)
            if option_line is None or is_named or not tables.may_be_touchstone(text):
                return states_of(traces, source)
        except NoNetworkError:
            is_table = found is FORMATS["table"]
            if option_line is None or not is_table or not tables.may_be_touchstone(text):
                raise
    # Titles that name no entry cannot contradict the order for which the user has vouched.
    scanned = touchstone.scanned(text, source := Source(source.name))
    del text  # a large file would otherwise be held beside its numbers
    return touchstone.read(scanned, source, port_count=port_count, option_line=option_line)


def read_sweeps(
    path: Path,
    *,
    port_count: int | None = None,
    option_line: str | None = None,
    state: Choice = None,
    columns: Sequence[str] | None = None,
) -> list[Measurement]:
    """Return a sweep for each of the file's states, or for those chosen, as it is written."""
    source = Source(path.name)
    found = read_file(path, source, port_count=port_count, option_line=option_line, columns=columns)
    if isinstance(found, Measurement):
        if state is not None:
            raise no_states(source)
        return [found]
    states = chosen(found, state, source)
    sizes = (len(s.traces[0].values) * (port_count or port_total(s.traces)) ** 2 for s in states)
    if len(states) > 1 and sum(sizes) > MAX_ENTRIES:
        raise source.error(
            None, f"its states pass the limit of {MAX_ENTRIES:,} entries. Give {GIVE_STATE}."
        )
    sweeps = []
    for item in states:
        traces = item.traces
        if (
            option_line is not None
            and _is_one_trace(traces)
            and not any(t.title.entry for t in traces)
        ):
            traces = [trace.at_entry(0, 0) for trace in traces]
        sweep = as_sweep(traces, Source(path.name, list(source.notes)), port_count)
        name = f"{path.name} ({item.label})" if item.label else path.name
        sweeps.append(replace(sweep, name=name, state=item.label))
    return sweeps


def several_states(units: Sequence[Measurement]) -> str:
    first = units[0]
    return (
        f"{first.name.removesuffix(f' ({first.state})')} holds a {first.port_count}-port at "
        f"{len(first.frequency_hz):,} frequencies in {len(units):,} states: "
        f"{listed((repr(unit.state) for unit in units), 12)}."
    )


def only(units: Sequence[Measurement]) -> Measurement:
    """Return the one network, and refuse a file of several states."""
    if len(units) > 1:
        raise InputError(f"{several_states(units)} Choose one with {GIVE_STATE}.")
    return units[0]


def read_touchstone(
    path: str | os.PathLike[str],
    *,
    port_count: int | None = None,
    option_line: str | None = None,
    reference_ohm: Reference = 50.0,
    columns: Sequence[str] | None = None,
) -> "skrf.Network":
    """Read a Touchstone file, version 1.x, 2.0 or 2.1.

    Entries that a one-path instrument left at zero stay zero. Noise parameters are skipped.
    A file in another format is read too; for folders and states, use `read_network`.

    Parameters
    ----------
    path : str or path
        The file.
    port_count : int, optional
        Replaces the number in the file's name.
    option_line : str, optional
        Replaces a missing or wrong option line, as in ``"# GHz S RI R 50"``.
    reference_ohm : float or "native", default 50
        The impedance to refer the data to. "native" takes them as written.
    columns : sequence of str, optional
        For a table whose titles are missing or unknown, a title for each column, as in
        ``["frequency_ghz", "S21_db", "S21_deg"]``. "skip" leaves a column out.

    Returns
    -------
    skrf.Network
        Single-ended S-parameters, of shape (frequencies, ports, ports), over rising frequencies.

    Warns
    -----
    InputWarning
        For each repair, and for a change of reference.

    Raises
    ------
    InputError
        If the file is ambiguous or damaged.

    Examples
    --------
    >>> butlerkit.read_touchstone("measurements/hybrid.s4p").nports
    4
    """
    path = Path(path)
    with unpacked(path) as inner:
        if inner != path and inner.is_dir():
            raise InputError(f"{path.name} holds several files. Read it with read_network.")
        sweep = only(
            read_sweeps(inner, port_count=port_count, option_line=option_line, columns=columns)
        )
    sweep = referred(sweep, reference_ohm)
    if not sweep.known.all():
        note = gap_note(sweep.name, sweep.known, sweep.filler)
        sweep = replace(sweep, s=np.where(sweep.known, sweep.s, 0)).with_warnings(note)
    return to_network(sweep, path.stem)
