"""What users are told: the exceptions, the one warning, and a result's notes."""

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


class Notes:
    """Warnings and assumptions in the order in which they arose, each once."""

    def __init__(self) -> None:
        self.warnings: dict[str, None] = {}
        self.assumptions: dict[str, None] = {}
        self.verdicts: dict[str, str] = {}  # by design key: why it has no effect, or "" if it has

    def warn(self, *sentences: str) -> None:
        self.warnings.update(dict.fromkeys(sentences))

    def assume(self, *sentences: str) -> None:
        self.assumptions.update(dict.fromkeys(sentences))

    def judge(self, verdicts: Iterable[tuple[str, str]]) -> None:
        """Keep each key's first reason to be idle, unless it acts anywhere."""
        for key, reason in verdicts:
            self.verdicts[key] = reason and self.verdicts.get(key, reason)

    def read(self, *keys: str) -> None:
        """Note the sections or keys that the study uses."""
        self.judge((key, "") for key in keys)
