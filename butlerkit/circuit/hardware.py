"""A design's matrices: its netlists, filled with nominal or drawn parts, and solved."""

from dataclasses import dataclass, replace

import numpy as np

from butlerkit._arrays import Complex, Mask, Real
from butlerkit._errors import InputError
from butlerkit.circuit import imperfections, solver
from butlerkit.circuit.microstrip import VARYING
from butlerkit.circuit.netlist import Netlist, around_measurement
from butlerkit.circuit.responses import SECTIONS, Responses, scattered_deg
from butlerkit.circuit.sampling import Sample, Varied
from butlerkit.circuit.stock import IN_USE, Stock
from butlerkit.circuit.topology import Layout, generate
from butlerkit.design import Design, Distribution, Value, nominal
from butlerkit.design.parts import Coupler, Errors
from butlerkit.measured import Part

# A failed part still passes this much, as a real one would, which keeps its phase defined.
FAILED_LOSS_DB = 60.0
_ERRORS = (
    "loss_db",
    "phase_error_deg",
    "return_loss_db",
    "reflection_phase_deg",
    "isolation_db",
    "amplitude_imbalance_db",
)


@dataclass(frozen=True)
class MeasuredMatrices:
    """The production units of one size, with their beams in the first unit's order."""

    s: Complex  # [unit, frequency, out, in]
    steps_deg: tuple[float, ...]
    known: Mask
    file_ports: tuple[int, ...]


class Hardware:
    """Everything needed to make a design's matrices at given frequencies, without its files."""

    def __init__(self, design: Design, stock: Stock, frequency_hz: Real) -> None:
        self.design, self.frequency_hz = design, frequency_hz
        self.reference_ohm = stock.reference_ohm
        # Version 0.1 scattered reflections by a part's place. Its saved trials are remade so.
        self.phases_by_place = False
        self.responses = Responses(design, stock, frequency_hz)
        self.measured = _by_size(stock.units.get("matrix", ()), frequency_hz)
        elements = stock.units.get("antennas")
        self.antennas = elements[0].data.at(frequency_hz, what=IN_USE) if elements else None
        self.layout = Layout(
            design.matrix.topology,
            self.responses.hybrid_kind,
            design.crossover is not None,
            self.responses.crossover_delay_deg,
            self.responses.coupler_delay_deg if not self.measured else 0.0,
        )
        if self.layout.topology == "hadamard" and self.layout.hybrid_kind != "180":
            raise InputError(
                'A Hadamard network is made of 180° hybrids. Set hybrid.kind = "180", or give a '
                "180° hybrid's file."
            )

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(sorted(self.measured)) or self.layout.sizes

    def netlist(self, size: int) -> Netlist:
        if not self.measured:
            trims = (self.design.phase_shifter.trim_deg or {}).get(size)
            netlist = generate(size, self.layout)
            return netlist if trims is None else trimmed(netlist, np.array(trims))
        if size not in self.measured:
            raise InputError(
                f"matrix.file holds size {' and '.join(map(str, self.sizes))}, not {size}. Ask for "
                "that size, or add a file of this one."
            )
        return around_measurement(self.measured[size].steps_deg)

    def known(self, size: int) -> Mask | None:
        """The entries that were measured, where the matrix is a measured one."""
        return self.measured[size].known if self.measured else None

    def settings(self, role: str) -> dict[str, tuple[str, Value | str]]:
        """The role's errors by name, each with the design key that sets it."""
        if role == "line":
            return {}
        section, own = getattr(self.design, SECTIONS[role]), self.design.coupler
        names = (Coupler if role in ("hybrid", "coupler") else Errors).model_fields.keys()
        settings = {
            name: (f"{SECTIONS[role]}.{name}", getattr(section, name))
            for name in [*names, "isolation_db"]
            if hasattr(section, name)
        }
        if role == "coupler" and own:
            settings |= {
                name: (f"coupler.{name}", getattr(own, name)) for name in own.model_fields_set
            }
        return settings

    def reflects(self, role: str) -> bool:
        """Whether the role has reflections or leaks whose phases come from no model or file."""
        settings = self.settings(role)
        levels = [
            settings[name][1] for name in ("return_loss_db", "isolation_db") if name in settings
        ]
        return any(level != np.inf for level in levels) or (
            role == "coupler" and "hybrid" in self.responses.files
        )

    def varied(self, netlist: Netlist) -> list[Varied]:
        """What differs from one manufactured matrix to the next."""
        result = []
        for role, places in netlist.roles.items():
            section = getattr(self.design, SECTIONS[role])
            settings = list(self.settings(role).values())
            if self.responses.model(role) == "microstrip":
                settings += [(f"stackup.{n}", getattr(self.design.stackup, n)) for n in VARYING]
            for key, value in settings:
                if isinstance(value, Distribution) and value.spread > 0:
                    scope = value.per or ("matrix" if key.startswith("stackup") else "part")
                    result.append(Varied(key, role, scope, places.size, value))
                elif key.endswith("failure_rate") and isinstance(value, float) and value > 0:
                    result.append(Varied(key, role, "part", places.size, value))
            if role == "feed":
                units = len(self.measured[netlist.size].s)
            else:
                units = len(section.sources) if self.responses.model(role) == "file" else 0
            if units > 1:
                key = f"{SECTIONS[role]}.file"
                result.append(Varied(key, role, section.file_per, places.size, units))
        return result

    def solve(
        self, netlist: Netlist, sample: Sample | None = None, rotation_deg: Real | None = None
    ) -> Complex:
        """s[matrix, frequency, out, in]. With nothing drawn there is one matrix, the nominal one.

        `rotation_deg[matrix, antenna]` are the lags of a netlist with rotation.
        """
        sample = sample or {}
        four_ports, two_ports = self.parts(netlist, sample, rotation_deg)
        return solver.solve(netlist, four_ports, two_ports, self.start(netlist, sample))

    def start(self, netlist: Netlist, sample: Sample) -> Complex | None:
        """The measured matrices that stand ahead of the netlist's parts."""
        if not netlist.measured:
            return None
        chosen = [values[:, 0] for item, values in sample.items() if item.key == "matrix.file"]
        return self.measured[netlist.size].s[chosen[0].astype(int) if chosen else [0]]

    def parts(
        self, netlist: Netlist, sample: Sample, rotation_deg: Real | None = None
    ) -> tuple[Complex, Complex]:
        """The four-ports and the two-ports, as `solver.solve` takes them."""
        made = {role: self._role(netlist, role, sample, rotation_deg) for role in netlist.roles}
        stacks = []
        for ports in (4, 2):
            places = np.flatnonzero([2 * len(e.tracks) == ports for e in netlist.elements])
            roles = [role for role, s in made.items() if s.shape[-1] == ports]
            batch = np.broadcast_shapes((1, 1), *(made[role].shape[:2] for role in roles))
            stack = np.empty((*batch, places.size, ports, ports), complex)
            for role in roles:
                stack[:, :, np.searchsorted(places, netlist.roles[role])] = made[role]
            stacks.append(stack)
        return stacks[0], stacks[1]

    def _role(
        self, netlist: Netlist, role: str, sample: Sample, rotation_deg: Real | None
    ) -> Complex:
        drawn = {item.name: values[:, None] for item, values in sample.items() if item.role == role}
        if role == "rotation" and rotation_deg is not None:
            values = rotation_deg[:, None]
            longest = values.max(axis=-1, keepdims=True)
        else:
            values, longest = (array[None, None] for array in column_values(netlist, role))
        response = self.responses.of(role, values, longest, drawn)
        settings = {name: value for name, (_, value) in self.settings(role).items()}
        defaults = {name: Coupler.model_fields[name].default for name in settings}
        if settings == defaults:
            return response
        errors = {
            name: drawn.get(name, np.full((1, 1, 1), nominal(value)))
            for name, value in settings.items()
            if name in _ERRORS and not isinstance(value, str)
        }
        errors.setdefault("return_loss_db", np.full((1, 1, 1), np.inf))
        places = netlist.roles[role]
        scatter = scattered_deg(places if self.phases_by_place else netlist.serials[places])
        errors["reflection_phase_deg"] = errors.get("reflection_phase_deg", 0) + scatter
        if "failure_rate" in drawn:
            _fail(errors, drawn["failure_rate"] > 0, is_open=settings["failure_mode"] == "open")
        return solver.cascade(self._error_network(role, values, errors), response)

    def _error_network(self, role: str, values: Real, errors: dict[str, Real]) -> Complex:
        if role == "coupler":
            return imperfections.hybrid_errors(
                kind="quadrature", coupled=values, second_input_deg=0.0, **errors
            )
        if role == "hybrid":
            return imperfections.hybrid_errors(
                kind=self.layout.hybrid_kind,
                coupled=np.array(0.5),
                second_input_deg=self.responses.second_input_deg,
                **errors,
            )
        if role == "crossover":
            return imperfections.crossover_errors(**errors)
        return imperfections.two_port_errors(**errors)


def column_values(netlist: Netlist, role: str) -> tuple[Real, Real]:
    """The role's values, and for each the largest in its column."""
    elements = netlist.of(role)
    values = np.array([element.value for element in elements])
    columns = np.array([element.column for element in elements])
    largest = np.zeros(columns.max() + 1)
    np.maximum.at(largest, columns, values)
    return values, largest[columns]


def trimmed(netlist: Netlist, trims_deg: Real) -> Netlist:
    """With each phase shifter's lag changed. A whole column grows to avoid a negative lag."""
    shifters = netlist.of("shifter")
    if len(trims_deg) != len(shifters):
        raise InputError(
            f"phase_shifter.trim_deg lists {len(trims_deg)} trims for size {netlist.size}, which "
            f"has {len(shifters)} phase shifters. Give one for each, in the parts list's order."
        )
    lags = np.array([shifter.value for shifter in shifters]) + trims_deg
    columns = np.array([shifter.column for shifter in shifters])
    elements = list(netlist.elements)
    for place, shifter, lag in zip(netlist.roles["shifter"], shifters, lags, strict=True):
        lowest = min(lags[columns == shifter.column].min(), 0.0)
        elements[place] = replace(shifter, value=float(lag - lowest))
    return replace(netlist, elements=tuple(elements))


def _fail(errors: dict[str, Real], failed: Mask, *, is_open: bool) -> None:
    """A dead part absorbs what enters it, and an open one reflects it."""
    broken = {"loss_db": FAILED_LOSS_DB, "isolation_db": np.inf}
    if is_open:
        broken["return_loss_db"] = -10 * np.log10(1 - 10 ** (-FAILED_LOSS_DB / 10))
    for name in broken.keys() & errors.keys():
        errors[name] = np.where(failed, broken[name], errors[name])


def _by_size(units: tuple[Part, ...], frequency_hz: Real) -> dict[int, MeasuredMatrices]:
    result = {}
    for size in sorted({len(unit.steps_deg) for unit in units}):
        alike = [unit for unit in units if len(unit.steps_deg) == size]
        steps = np.round(alike[0].steps_deg, 6).tolist()
        networks, known = [], np.ones((2 * size, 2 * size), bool)
        for unit in alike:
            own = np.round(unit.steps_deg, 6).tolist()
            if sorted(own) != sorted(steps):
                raise InputError(
                    f"matrix.file mixes designs: {alike[0].data.name} and {unit.data.name} have "
                    "different beams. List units of one design for each size."
                )
            order = [*map(own.index, steps), *range(size, 2 * size)]
            networks.append(unit.data.at(frequency_hz, what=IN_USE)[:, order][:, :, order])
            known &= unit.data.known[order][:, order]
        result[size] = MeasuredMatrices(
            np.stack(networks), alike[0].steps_deg, known, alike[0].ports
        )
    return result
