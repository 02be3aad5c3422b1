"""The keys in which several designs differ, and whether that makes their comparison unfair."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from butlerkit._wording import listed
from butlerkit.design import Design, as_json
from butlerkit.design.cautions import side_effects
from butlerkit.design.fields import SPREADS
from butlerkit.design.schema import is_condition, plain
from butlerkit.hardware.subcarriers import carrier_hz
from butlerkit.studies.shared.study import Study

# Tells whether it is unfair that these designs differ in this key.
Rule = Callable[[str, Sequence[Design]], bool]


def for_matrix(key: str, designs: Sequence[Design]) -> bool:
    """A matrix is judged by its spec, over its band or else at its centre, and its temperatures."""
    if key == "center_ghz":
        return any(design.band_ghz is None for design in designs)
    return key.partition(".")[0] in ("spec", "band_ghz", "temperature_c")


def for_link(key: str, designs: Sequence[Design], *, in_dbm: bool) -> bool:
    """A link is judged in its scene. At a given SNR, a noisier receiver gets stronger users."""
    if key in ("center_ghz", "link.frequency_ghz"):
        return len({*map(carrier_hz, designs)}) > 1
    return is_condition(key) or (not in_dbm and _sets_noise(key))


def _sets_noise(key: str) -> bool:
    return key.startswith("front_end.") and key.endswith(("gain_db", "noise_figure_db"))


def differences(study: Study, *rules: Rule) -> list[dict[str, Any]]:
    """Return a row for each key in which the candidates differ, and warn of the unfair ones."""
    designs = [each.design for each in study.candidates.values()]
    values = [dict(_flat(as_json(design))) for design in designs]
    given = {key for each in designs for key, _ in _flat(as_json(plain(each, given_only=True)))}
    given |= {key for key in values[0] if all(key in own for own in values)}
    rows = [
        {"key": key, "values": own, "is_unfair": any(rule(key, designs) for rule in rules)}
        for key in dict.fromkeys(key for each in values for key in each)
        if key in given and key != "format"
        if (own := [each.get(key) for each in values])[1:] != own[:-1]
    ]
    if unfair := [str(row["key"]) for row in rows if row["is_unfair"]]:
        study.notes.warn(
            f"The designs differ in {listed(unfair)}, so they are not judged alike and the "
            "comparison is unfair. Give them the same values; --set applies to all of them.",
            *side_effects(designs[0], [*filter(_sets_noise, unfair)]),
        )
    for name, each in zip(study.candidates, values, strict=True):
        if (first := [*study.candidates][values.index(each)]) != name:
            study.notes.warn(f"{name} differs from {first} in no key.")
    return rows


def with_sizes(
    found: list[dict[str, Any]], rows: Sequence[Mapping[str, Any]], study: Study
) -> list[dict[str, Any]]:
    """Add the matrices' size to the differences, where files or netlists make it one."""
    if len({*(shapes := [row["shape"] for row in rows])}) == 1:
        return found
    study.notes.warn("The matrices differ in size, so the comparison is unfair. Give one --size.")
    return [{"key": "size", "values": shapes, "is_unfair": True}, *found]


def missing_spreads(study: Study) -> Iterator[str]:
    """Name the numbers that vary in one candidate and are exact in another, which flatters it."""
    values = {name: dict(_flat(as_json(each.design))) for name, each in study.candidates.items()}
    varying = {
        name: {key.rpartition(".")[0] for key in own if key.endswith(SPREADS) and own[key]}
        | {key.removesuffix(".min") for key in own if key.endswith(".min") and key[:5] != "spec."}
        for name, own in values.items()
    }
    for name, own in values.items():
        if exact := sorted(set().union(*varying.values()) & own.keys() - varying[name]):
            yield (
                f"{name} gives no spread for {listed(exact)}, though another design does. If its "
                "parts vary too, it is favoured."
            )


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values by dotted key. A section that may be left out counts as a value too."""
    for name, value in table.items():
        key = f"{prefix}{name}"
        if not isinstance(value, dict):
            yield key.removesuffix(".nominal"), value
            continue
        if key in ("crossover", "stackup", "power"):
            yield key, "given"
        yield from _flat(value, f"{key}.")
