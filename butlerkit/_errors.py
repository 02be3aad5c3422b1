"""The exceptions and the one warning that users meet."""

import os
import sys
import warnings
from collections.abc import Iterable

RESUMES = "A study with --out resumes when you run it again."
OUT_OF_MEMORY = (
    "There is not enough memory. Use fewer --workers, or fewer antennas, sizes or points. "
    + RESUMES
)


class InputError(ValueError):
    """Something the user gave cannot be used. The message names place, cause and remedy."""


class RunError(RuntimeError):
    """The machines that ran a study failed. The message names cause and remedy."""


class InputWarning(UserWarning):
    """An input was usable, but something in it was repaired or assumed."""


def warn(notes: Iterable[str]) -> None:
    """Give each note as a warning, at the line of the user's program that led to it."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep):
        level, frame = level + 1, frame.f_back
    for note in dict.fromkeys(notes):
        warnings.warn(note, InputWarning, stacklevel=level)
