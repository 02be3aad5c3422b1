"""Finished jobs on disk, so that an interrupted study resumes."""

import contextlib
import hashlib
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError

Arrays = dict[str, Real]
_LAYOUT = 2  # of a job's arrays, so that those of another layout are never read


class Checkpoint:
    """A folder named after the hash of the study's inputs, so that no other study reads it."""

    def __init__(self, out: Path, inputs: Any) -> None:
        text = json.dumps([inputs, np.__version__, _LAYOUT], sort_keys=True)
        self.folder = out / f".checkpoint-{hashlib.sha256(text.encode()).hexdigest()[:24]}"

    def load(self, name: str) -> Arrays | None:
        """Return a finished job, or None if it is missing or damaged and must be run again."""
        try:
            with open(self._path(name), "rb") as file, np.load(file, allow_pickle=False) as saved:
                return dict(saved)
        except (OSError, ValueError, EOFError, TypeError, zipfile.BadZipFile):
            return None

    def save(self, name: str, arrays: Arrays) -> None:
        partial = self._path(f"{name}-{os.getpid()}-partial")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            np.savez(partial, **arrays)  # type: ignore[arg-type]
            partial.replace(self._path(name))
        except OSError as error:
            raise InputError(
                f"Cannot write a checkpoint in {self.folder.parent}: {error.strerror}. Free some "
                "space or choose another folder, and run again."
            ) from None

    def remove(self) -> None:
        for path in self.folder.glob("job-*.npz"):
            path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            self.folder.rmdir()

    def _path(self, name: str) -> Path:
        return self.folder / f"job-{name}.npz"
