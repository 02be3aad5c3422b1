"""Name files that get mistaken for network data, and say what to export in their place."""

import re
from pathlib import Path

from butlerkit.io.columns import NoNetworkError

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
