"""Write a simulated matrix as a Touchstone file."""

from typing import Any

from butlerkit._version import __version__


def touchstone_file(network: Any, stem: str) -> tuple[str, str]:
    """The file's name and text, which says that it is simulated and what its ports are."""
    size, labelled = network.nports // 2, network.copy()
    labelled.comments = (
        f" Simulated by butlerkit {__version__}; not a measurement.\n"
        f" Beam ports 1 to {size}; antenna ports {size + 1} to {2 * size}, in array order."
    )
    text = labelled.write_touchstone(stem, return_string=True, skrf_comment=False, form="ri")
    return f"{stem}.s{network.nports}p", text
