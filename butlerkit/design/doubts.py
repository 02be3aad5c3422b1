"""What a valid design may not mean."""

from collections.abc import Iterator

from butlerkit.design.distributions import SPREADS, Distribution
from butlerkit.design.fields import Section
from butlerkit.design.parts import Part
from butlerkit.design.schema import Design


def doubts(design: Design) -> Iterator[str]:
    if design._empty_file:
        yield empty_design(f" in {design._empty_file}")
    for name, section in design:
        if isinstance(section, Part) and section.file is not None and section.model:
            yield f"{name}.file gives the part's response, so {name}.model is not used."
        for key, value in section if isinstance(section, Section) else ():
            if isinstance(value, Distribution):
                yield from _about_distribution(f"{name}.{key}", value)


def empty_design(where: str = "") -> str:
    return f"The design is empty{where}, so its parts are ideal. `butlerkit init` gives a start."


def _about_distribution(key: str, law: Distribution) -> Iterator[str]:
    if law.is_range and law.spread:
        yield (
            f"{key} gives min and max but no spread, so it is drawn from {law.min:g} to "
            f"{law.max:g}, with half of the values evenly on each side of {law.nominal:g}. Add "
            "sigma for a normal spread."
        )
    elif not law.nominal and (law.sigma_percent or law.tolerance_percent):
        yield f"{key} never varies: its spread is a percentage of 0. Give sigma or tolerance."
    elif law.min is not None and law.min == law.max:
        yield f"{key} never varies: its min equals its max. Widen them."
    elif all(getattr(law, name) is None for name in SPREADS) and (
        law.min is not None or law.max is not None or law.per
    ):
        yield f"{key} never varies: it has no spread. Add sigma, tolerance, or both min and max."
