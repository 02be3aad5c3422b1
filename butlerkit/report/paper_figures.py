"""The curves of the paper's figures."""

import math
from dataclasses import dataclass

from butlerkit.link.transforms import TRANSFORMS

SIZES = (1, 2, 4, 8, 16, 32, 64, 256)


@dataclass(frozen=True)
class Setting:
    """One curve's link. The defaults are the paper's usual case."""

    size: int = 8
    detector: str = "snips"
    adc_bits: float = 4
    jammer_db: float = 25.0
    transform: str = "dft"
    rotations: str = "uniform"
    drops: str = "all"  # or the "training" or "test" drops of the learned rotations


@dataclass(frozen=True)
class Curve:
    """Curves of one `name` share a colour; `variant` tells them apart."""

    panel: str
    name: str
    variant: str
    setting: Setting


@dataclass(frozen=True)
class Figure:
    title: str
    metrics: tuple[str, ...]
    curves: list[Curve]


def _slicing(size: int) -> str:
    return "no slicing" if size == 1 else f"size {size}"


def _bits(adc_bits: float) -> str:
    return "unquantised" if adc_bits == math.inf else f"{adc_bits:g} bits"


_DETECTORS = ("snips", "chops")
_BASELINES = {
    "no jammer": ("unmitigated", -math.inf),
    "unmitigated": ("unmitigated", 25.0),
    "POS": ("pos", 25.0),
    "IAN": ("ian", 25.0),
}

FIGURES = {
    "digital": Figure(
        "Digital mitigation alone",
        ("ber",),
        [
            Curve(_bits(bits), name, "", Setting(1, detector, bits, jammer_db))
            for bits in (math.inf, 4)
            for name, (detector, jammer_db) in _BASELINES.items()
        ],
    ),
    "sizes": Figure(
        "Cluster size",
        ("served", "ber"),
        [Curve(d.upper(), _slicing(s), "", Setting(s, d)) for d in _DETECTORS for s in SIZES],
    ),
    "bits": Figure(
        "ADC resolution",
        ("served",),
        [
            Curve(detector.upper(), _bits(bits), _slicing(size), Setting(size, detector, bits))
            for detector in _DETECTORS
            for bits in (3, 4, 6, 8, math.inf)
            for size in (8, 1)
        ],
    ),
    "jammer": Figure(
        "Jammer power",
        ("served",),
        [
            Curve(detector.upper(), f"{db:g} dB", _slicing(size), Setting(size, detector, 4, db))
            for detector in _DETECTORS
            for db in (0.0, 15.0, 25.0, 35.0)
            for size in (8, 1)
        ],
    ),
    "transforms": Figure(
        "Transforms of size 8",
        ("served", "ber"),
        [
            *(
                Curve("", t.upper() if len(t) == 3 else t.title(), "", Setting(transform=t))
                for t in TRANSFORMS
            ),
            Curve("", _slicing(1), "", Setting(1)),
        ],
    ),
    "rotations": Figure(
        "Rotations",
        ("ber",),
        [
            Curve("", _slicing(s), r, Setting(s, rotations=r))
            for s in SIZES
            for r in ("uniform", "none")
        ],
    ),
    "learned": Figure(
        "Learned rotations at size 8",
        ("ber",),
        [
            Curve(f"{drops} drops", rotations, "", Setting(rotations=rotations, drops=drops))
            for drops in ("training", "test")
            for rotations in ("uniform", "learned", "none")
        ],
    ),
}
