"""The nominal values that `optimize` may move: where each starts, and between which bounds."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from butlerkit._checks import suggestion
from butlerkit._errors import InputError
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.netlist import Instance
from butlerkit.design import Design, DistributionSection, nominal, value_at
from butlerkit.design.fields import SPREADS, Key
from butlerkit.design.schema import key_facts
from butlerkit.parts.hybrids import Hybrid
from butlerkit.parts.shifters import PhaseShifter
from butlerkit.parts.sizing import sizes_mm
from butlerkit.studies.shared.arguments import LINK_SECTIONS

TRIMS = "phase_shifter.trim_deg"
_DIMENSION_SHARE = 0.15
# By the end of a key's name, how far it may move to each side unless the user gives a range.
_USUAL_REACH = {"_deg": 20.0, "coupling_db": 1.0, "amplitude_imbalance_db": 1.0}
_HYBRID_COUPLING_DB = (2.0, 4.0)
_ASKED = ("spec", "band_ghz", "temperature_c", "reference_ohm", "format")
_MOST_VARIABLES = 100

Range = tuple[float, float] | None


@dataclass(frozen=True)
class Variable:
    key: str  # as the user names it; a trim has its shifter's name at the end
    designed: float | None  # unless the design leaves it to butlerkit
    low: float
    high: float

    @property
    def start(self) -> float:
        """Return the position to start from, between 0 at `low` and 1 at `high`."""
        if self.designed is None:
            return 0.5
        return min(max((self.designed - self.low) / (self.high - self.low), 0.0), 1.0)

    def value(self, position: float) -> float:
        return min(max(self.low + float(position) * (self.high - self.low), self.low), self.high)

    def rounded(self, position: float) -> float:
        """Return the value to within a thousandth of the range, which is short enough to type."""
        digits = 3 - math.floor(math.log10(self.high - self.low))
        return min(max(round(self.value(position), digits) + 0.0, self.low), self.high)


def variables(design: Design, matrix: Beamformer, ranges: Mapping[str, Range]) -> list[Variable]:
    found = [each for key, given in ranges.items() for each in _of(design, matrix, key, given)]
    if len({each.key for each in found}) < len(found):
        raise InputError(
            f"{TRIMS} already moves every trim. Name it, or single trims, but not both."
        )
    if len(found) > _MOST_VARIABLES:
        raise InputError(
            f"vary names {len(found)} values, but the limit is {_MOST_VARIABLES}. Name single "
            f"trims, as in {TRIMS}.P1, or centre them all with: tolerance --trim yield"
        )
    return found


def moved(design: Design, matrix: Beamformer, values: Mapping[str, float]) -> Design:
    """Return the design with these nominal values, and with its spreads as they were."""
    changes: dict[str, object] = {
        nominal_key(design, key): value
        for key, value in values.items()
        if not key.startswith(TRIMS)
    }
    if len(changes) < len(values):
        trims = [values.get(key, trim) for key, trim in _trims(design, matrix).items()]
        changes[TRIMS] = (design.phase_shifter.trim_deg or {}) | {matrix.size: trims}
    return design.with_values(changes)


def nominal_key(design: Design, key: str) -> str:
    has_spread = isinstance(value_at(design, key), DistributionSection)
    return f"{key}.nominal" if has_spread else key


def _of(design: Design, matrix: Beamformer, key: str, given: Range) -> Iterator[Variable]:
    if key == TRIMS or key.startswith(f"{TRIMS}."):
        trims = _trims(design, matrix)
        if key != TRIMS and key not in trims:
            raise InputError(f"There is no {key:.60}. {suggestion(key, trims)}")
        starts: Mapping[str, float | None] = trims if key == TRIMS else {key: trims[key]}
    else:
        _refuse_fixed(design, key)
        starts = {key: _designed(design, matrix, key)}
    for name, designed in starts.items():
        low, high = sorted(given or _usual_range(design, name, designed))
        band = design.band_ghz
        if name == "center_ghz" and band and not band[0] <= low < high <= band[1]:
            raise InputError(
                f"center_ghz must stay within band_ghz, {band[0]:g} to {band[1]:g}, but its range "
                f"is {low:g} to {high:g}. Narrow the range, or widen the band."
            )
        yield Variable(name, designed, low, high)


def _trims(design: Design, matrix: Beamformer) -> dict[str, float]:
    shifters = matrix.netlist.of(PhaseShifter)
    if matrix.shape.tall > 1 or not shifters:
        raise InputError(
            f"{TRIMS} needs one board with phase shifters, and size {matrix.shape} is none. Trim "
            "a size of one row and 3 or more antennas that is built from parts."
        )
    trims = (design.phase_shifter.trim_deg or {}).get(matrix.size) or [0.0] * len(shifters)
    return {f"{TRIMS}.{each.name}": trim for each, trim in zip(shifters, trims, strict=True)}


def _refuse_fixed(design: Design, key: str) -> None:
    value, (section, *_), name = value_at(design, key), key.split("."), key.rpartition(".")[2]
    if section in _ASKED:
        raise InputError(f"{key} is what is asked of the matrix, so it cannot move. Leave it out.")
    if section in LINK_SECTIONS:
        raise InputError(
            f"{key} has no effect on a matrix's yield. Compare its values with: trade --sweep"
        )
    if name in SPREADS:
        raise InputError(
            f"{key} is a spread, whose best value is 0. Find its limit with: budget --yield"
        )
    if key == "center_ghz" and not design.band_ghz:
        raise InputError(
            "center_ghz cannot move without band_ghz, since the spec would move with it. Add the "
            "band in which the spec must hold."
        )
    may_be_unset = key_facts(key) != Key() or ".dimensions_mm." in key or name == "offset"
    is_number = may_be_unset if value is None else isinstance(value, float | DistributionSection)
    if not is_number or key_facts(key).is_whole:
        raise InputError(
            f"{key} is not one number that moves smoothly. Name one such as center_ghz or "
            "hybrid.dimensions_mm.series_length, or compare its values with: tolerance --sweep"
        )


def _designed(design: Design, matrix: Beamformer, key: str) -> float | None:
    """Return a key's value in the design, or else in the matrix that is built from that."""
    if (value := value_at(design, key)) is not None:
        return value if math.isfinite(value := nominal(value)) else None
    name = key.rpartition(".")[2]
    if name == "offset":
        return 0.0
    if (each := _instance(matrix, key)) is None:
        return None
    if name == "coupling_db" and each.kind is Hybrid:  # it is chosen for the band
        return None
    part = matrix.parts[each.name]
    if ".dimensions_mm." not in key:
        known = {**part.listing(each.lag_deg, each.coupling), **part.values}.get(name)
        known = getattr(known, "nominal", known)
        return float(known) if isinstance(known, int | float) and math.isfinite(known) else None
    if part.stackup is None:
        raise InputError(f"{key} needs a part that is printed on a [stackup]. Add one.")
    at = each.conditions(matrix.frequency_hz, matrix.netlist.longest_lag_deg(each))
    if name not in (sizes := sizes_mm(part.as_drawn(at), part.stackup)):
        raise InputError(f"There is no {key:.80}. {suggestion(name, sizes)}")
    return sizes[name]


def _instance(matrix: Beamformer, key: str) -> Instance | None:
    """Find a part that the key reaches. On a panel its name follows that of its board."""
    section, *names = key.split(".")
    instances: Sequence[Instance] = matrix.netlist.instances
    if section == "parts":
        return next((i for i in instances if [i.name.rpartition("/")[2]] == names[:1]), None)
    return next((i for i in instances if i.kind.entry_type == section), None)


def _usual_range(design: Design, key: str, designed: float | None) -> tuple[float, float]:
    if key == "center_ghz" and design.band_ghz:
        return design.band_ghz
    if key.endswith("coupling_db") and designed is None:
        return _HYBRID_COUPLING_DB
    number = TRIMS if key.startswith(TRIMS) else key.removesuffix(".nominal")
    reach = next((each for end, each in _USUAL_REACH.items() if number.endswith(end)), None)
    if designed is not None and ".dimensions_mm." in key:
        reach = _DIMENSION_SHARE * designed
    if designed is None or reach is None:
        raise InputError(f"{key} has no usual range to move in. Give one as --vary {key}=LOW:HIGH.")
    facts = key_facts(key)
    low, high = max(designed - reach, facts.low), min(designed + reach, facts.high)
    return float(f"{low:.4g}"), float(f"{high:.4g}")
