"""Common mmWave laminates, with the typical values of Rogers Corporation's datasheets.

The permittivity is the design value, and the loss tangent is at 10 GHz. The expansion in the plane
is the mean of the two directions.
"""

import re
from typing import Any, NamedTuple


class Material(NamedTuple):
    datasheet: str
    permittivity: float
    loss_tangent: float
    permittivity_ppm_per_c: float
    expansion_ppm_per_c: float
    height_ppm_per_c: float


_RO3000 = "RO3000 Series Circuit Materials"
_RO4000 = "RO4000 Series High Frequency Circuit Materials"
_DUROID = "RT/duroid 5870/5880 High Frequency Laminates"

LAMINATES = {
    "RO3003": Material(_RO3000, 3.00, 0.0010, -3, 16.5, 25),
    "RO3003G2": Material("RO3003G2 High Frequency Laminates", 3.07, 0.0011, -35, 16.5, 18),
    "RO3006": Material(_RO3000, 6.50, 0.0020, -262, 17, 24),
    "RO3010": Material(_RO3000, 11.20, 0.0022, -395, 12, 16),
    "RO4003C": Material(_RO4000, 3.55, 0.0027, 40, 12.5, 46),
    "RO4350B": Material(_RO4000, 3.66, 0.0037, 50, 11, 32),
    "RO4835": Material("RO4835 Laminates", 3.66, 0.0037, 50, 11, 31),
    "RT/duroid 5870": Material(_DUROID, 2.33, 0.0012, -115, 25, 173),
    "RT/duroid 5880": Material(_DUROID, 2.20, 0.0009, -125, 39.5, 237),
    "RT/duroid 6002": Material("RT/duroid 6002 High Frequency Laminates", 2.94, 0.0012, 12, 16, 24),
}


def checked_laminate(value: Any) -> str:
    """A laminate's name, however it is spelt: "Rogers 4350B" and "5880" will do."""

    def bare(name: str) -> str:
        return re.sub(r"rogers|duroid|rt|ro|[\W_]", "", name.lower())

    for name in LAMINATES:
        if bare(name) == bare(str(value)):
            return name
    raise ValueError(
        f"is not known: {value!r:.40}. Choose from {', '.join(LAMINATES)}, or give permittivity "
        "and loss_tangent from its datasheet"
    )


def laminate_values(name: str) -> dict[str, float]:
    return {key: value for key, value in LAMINATES[name]._asdict().items() if key != "datasheet"}
