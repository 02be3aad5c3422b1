"""Common laminates and copper foils, with their makers' typical values.

The permittivity is the design value. The expansion in the plane is the mean of the two directions.
"""

import re
from typing import Any, NamedTuple

import numpy as np

DRIFTS = ("permittivity_ppm_per_c", "expansion_ppm_per_c", "height_ppm_per_c")
FOIL_ROUGHNESS_UM = {"standard": 2.0, "vlp": 0.7, "rolled": 0.35}  # RMS
FOIL_ALIASES = {"ed": "standard", "electrodeposited": "standard", "very low profile": "vlp"}


class Material(NamedTuple):
    """A material holds a laminate's typical values.

    A drift of None is unknown. A table by GHz is interpolated, and held beyond its ends.
    """

    source: str
    permittivity: float | dict[float, float]
    loss_tangent: float | dict[float, float]
    permittivity_ppm_per_c: float | None = None
    expansion_ppm_per_c: float | None = None
    height_ppm_per_c: float | None = None


def _rogers(datasheet: str, remark: str = "") -> str:
    return f"Rogers' datasheet “{datasheet}”{remark}"


def _copied(remark: str = "") -> str:
    return f"a second-hand copy of its datasheet{remark}"


_RO3000 = _rogers("RO3000 Series Circuit Materials")
_RO3003G2 = _rogers("RO3003G2 High Frequency Laminates", ", with the permittivity at 77 GHz")
_RO4000 = _rogers("RO4000 Series High Frequency Circuit Materials")
_DUROID = _rogers("RT/duroid 5870/5880 High Frequency Laminates")
_DUROID_6002 = _rogers("RT/duroid 6002 High Frequency Laminates")

LAMINATES = {
    "RO3003": Material(_RO3000, 3.00, 0.0010, -3, 16.5, 25),
    "RO3003G2": Material(_RO3003G2, 3.07, 0.0011, -35, 16.5, 18),
    "RO3006": Material(_RO3000, 6.50, 0.0020, -262, 17, 24),
    "RO3010": Material(_RO3000, 11.20, 0.0022, -395, 12, 16),
    "RO4003C": Material(_RO4000, 3.55, 0.0027, 40, 12.5, 46),
    "RO4350B": Material(_RO4000, 3.66, 0.0037, 50, 11, 32),
    "RO4835": Material(_rogers("RO4835 Laminates"), 3.66, 0.0037, 50, 11, 31),
    "RT/duroid 5870": Material(_DUROID, 2.33, 0.0012, -115, 25, 173),
    "RT/duroid 5880": Material(_DUROID, 2.20, 0.0009, -125, 39.5, 237),
    "RT/duroid 6002": Material(_DUROID_6002, 2.94, 0.0012, 12, 16, 24),
    "FR-4": Material("generic figures, which vary widely by supplier", 4.4, 0.02),
    "Isola 370HR": Material(
        _copied(", for 2 and 10 GHz"), {2: 4.04, 10: 3.92}, {2: 0.021, 10: 0.025}, None, 13.5, 45
    ),
    "Megtron 6": Material(_copied(", for 12 GHz"), 3.4, 0.004),
    "Megtron 7": Material(_copied(", for 12 GHz"), 3.4, 0.002),
    "Astra MT77": Material(_copied(), 3.00, 0.0017),
    "Alumina": Material(_copied(", for a purity of 99.6 %"), 9.9, 0.0001),
    "Fused silica": Material(_copied(), 3.82, 0.00033),
    "Ferro A6M": Material(_copied(", which gives a permittivity of 5.7 to 5.9"), 5.8, 0.002),
}


def checked_laminate(value: Any) -> str:
    """Return a laminate's name, however it is spelt: "Rogers 4350B" and "5880" will do."""

    def bare(name: str) -> str:
        makers = r"rogers|isola|panasonic|ferro|astra|duroid|generic|99[.,]6"
        return re.sub(rf"{makers}|rt|ro|[\W_]", "", name.lower())

    for name in LAMINATES:
        if bare(name) == bare(str(value)):
            return name
    raise ValueError(
        f"is not known: {value!r:.40}. Choose from {', '.join(LAMINATES)}, or give permittivity "
        "and loss_tangent from its datasheet"
    )


def laminate_values(name: str, center_ghz: float) -> dict[str, float]:
    """Return the stack-up's numbers that are known for this laminate."""
    return {
        key: round(float(np.interp(np.log(center_ghz), np.log([*value]), [*value.values()])), 4)
        if isinstance(value, dict)
        else value
        for key, value in LAMINATES[name]._asdict().items()
        if key != "source" and value is not None
    }
