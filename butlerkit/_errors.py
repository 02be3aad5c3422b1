"""The exceptions and the one warning that users meet."""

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
