"""The one exception and the one warning that users meet."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message names place, cause and remedy."""


class InputWarning(UserWarning):
    """An input was usable, but something in it was repaired or assumed."""
