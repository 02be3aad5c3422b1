"""One measured unit against its design: its figures, its spec, and what is wrong with it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit._wording import listed
from butlerkit.design import Design
from butlerkit.diagnosis.choice import Estimate
from butlerkit.diagnosis.entries import Entries, rms
from butlerkit.diagnosis.faults import IMBALANCE, LUMPED, Fault, board_value, path_names
from butlerkit.diagnosis.findings import fault_filter, finding_row
from butlerkit.diagnosis.fit import Diagnosis, diagnose
from butlerkit.diagnosis.search import EXCHANGED_SWEEPS
from butlerkit.hardware.loader import Loader
from butlerkit.io.networks.measurement import Measurement
from butlerkit.measured.assemble.placement import Names
from butlerkit.parts.hybrids import Hybrid
from butlerkit.studies.shared.options import UnitOptions
from butlerkit.studies.shared.pairing import Pairing, paired

# A reflection or leak of this size does not spoil the paths, and one of that size is no fault.
_USUAL_STRAYS = (10 ** (-15 / 20), 10 ** (-20 / 20))
_SAME_LINES = 0.025  # of a path: the most that is left where the design has all of the lines
_NOISY = 0.05  # of a path
# What a single part must be off by to be told: a share of the frequency, and dB.
_OFF_CENTER, _OUT_OF_BALANCE = 0.01, 0.2
_ANY_PART = ("excess_loss_db", "return_loss_db", "isolation_db")  # the last is a four-port's


@dataclass(frozen=True, eq=False)
class Examination:
    """`measured` has the model's ports. With `board_varies`, all board values are estimated."""

    pairing: Pairing
    measured: Measurement
    fit: Sequence[str] | None = None
    board_varies: bool = False

    @classmethod
    def of(
        cls, source: Measurement, options: UnitOptions, design: Design, loader: Loader
    ) -> "Examination":
        loader.notes.warn(*source.warnings)
        if source.errors or not source.has_phase:
            fault = next(iter(source.errors), f"{source.name} holds no phases. Export them too.")
            raise InputError(f"The measurement cannot be compared: {fault}")
        if design.reference_ohm == "native" and np.ptp(source.reference_ohm) < 1e-6:
            loader.native_ohm = source.reference_range_ohm[0]
        found = cls(*paired(source, options, design, loader))
        if found.entries().level < 1e-3:
            raise InputError(
                f"{source.name} passes no power from beams to antennas. Check its ports."
            )
        return found

    @cached_property
    def beams(self) -> int:
        return len(self.pairing.model(self._center).topology.ideal)

    @cached_property
    def port_names(self) -> list[str]:
        """Return the model's ports by the file's numbers."""
        numbers = self.pairing.ports
        return [
            f"port {k + 1}" if k is not None else f"open port {n}" for n, k in enumerate(numbers)
        ]

    def entries(self, *, in_band: bool = False) -> Entries:
        data = self.pairing.swept(self.measured, in_band=in_band)
        return Entries.of(data.frequency_hz, data.s, data.known, self.beams)

    @cached_property
    def diagnosis(self) -> Diagnosis:
        """Fit all of the measurement, or else its paths within the band.

        A design that lacks the board's connecting lines, or gives its parts' match only as a
        number, cannot predict the phase of a reflection. It still predicts the paths.
        """
        model, notes, names = self.pairing.model, self.pairing.loader.notes, self.port_names
        is_tried, varies = fault_filter(model(self._center), names, self.fit), self.board_varies
        found = diagnose(model, self.entries(), names, is_tried, board_varies=varies)
        if found.noise > _NOISY * found.data.level:
            notes.warn(
                "The measurement is so noisy that it can hide an error. Narrow the IF bandwidth."
            )
        if found.findings or (found.is_explained and self._has_the_lines(found)):
            return found
        band = self.entries(in_band=True)
        strays, matrix = band.only(~band.is_path), model(band.frequency_hz)
        usual = abs(strays.picked(matrix.solve())).max(initial=0)
        worst = abs(strays.waves).max(initial=0)
        is_usual, is_sound = (worst <= max(1.5 * usual, most) for most in _USUAL_STRAYS)
        if not is_usual or band.only(band.is_path).waves.shape == found.data.waves.shape:
            return found
        paths = diagnose(
            model,
            band.only(band.is_path),
            names,
            lambda fault: fault.key not in LUMPED and is_tried(fault),
            board_varies=varies,
        )
        if not paths.is_explained or not (paths.findings or is_sound):
            return found
        notes.warn(
            "Only the paths within the band were fitted. The rest of the measurement is of the "
            "usual size, but does not follow the model. A design with the board's connecting "
            "lines, such as layout's board-drawn.toml, would let all of it count."
        )
        return paths

    def _has_the_lines(self, found: Diagnosis) -> bool:
        """Tell whether the design seems to have the board's connecting lines."""
        if self.pairing.design.netlist or self.pairing.part or not found.model.matrix.stackup:
            return True
        return bool(found.after <= np.hypot(2 * found.noise, _SAME_LINES * found.data.level))

    @cached_property
    def findings(self) -> list[dict[str, Any]]:
        rows = [finding_row(self.diagnosis, each) for each in self.diagnosis.findings]
        files = [path.name for path in self.measured.files]
        for row in (row for row in rows if row["key"] == EXCHANGED_SWEEPS):
            numbers, names = [int(name.split()[1]) for name in row["parts"]], Names(files)
            pairs, named = ({*numbers[:2]}, {*numbers[2:]}), ((f, names.ports(f, 2)) for f in files)
            row["files"] = [file for file, found in named if found and {*found.ports} in pairs]
        return rows

    @cached_property
    def figures(self) -> dict[str, float]:
        """Return the unit's worst figures over the band, as far as it was measured."""
        return self.figures_of(self.measured)

    @cached_property
    def spec(self) -> list[dict[str, Any]]:
        limits = self.pairing.design.spec.limits
        if limits and self.unjudged:
            self.pairing.loader.notes.warn(
                f"{self.measured.name} lacks {listed(self.unjudged)}, so it cannot be said to meet "
                "[spec]. Measure the rest, or remove those limits."
            )
        return [
            {"figure": name, "min": limit.min, "max": limit.max, "value": value}
            | {"margin": (margin := float(limit.margin(np.array(value)))), "holds": margin >= 0}
            for name, limit in limits.items()
            if (value := self.figures.get(name)) is not None
        ]

    @cached_property
    def unjudged(self) -> list[str]:
        """Return what the spec needs and the measurement lacks. A part has only some figures."""
        design, data, beams = self.pairing.design, self.measured, self.beams
        names = (
            [] if self.pairing.part else [n for n in design.spec.limits if n not in self.figures]
        )
        edges, points = np.array(design.band_ghz or ()) * 1e9, data.frequency_hz
        is_short = np.any((edges < points[0] * (1 - 1e-9)) | (edges > points[-1] * (1 + 1e-9)))
        has_paths = self.pairing.part or data.covered[:beams, beams:].all()
        return names + ["some paths"] * (not has_paths) + ["part of band_ghz"] * bool(is_short)

    def figures_of(self, data: Measurement) -> dict[str, float]:
        points, beams = data.frequency_hz, self.beams
        band = np.array(self.pairing.design.band_ghz or self._center / 1e9) * 1e9
        edges = np.clip(band, points[0], points[-1])
        inside = points[(points > edges[0] * (1 + 1e-9)) & (points < edges[-1] * (1 - 1e-9))]
        frequency_hz = np.unique(np.r_[edges, inside])
        s = data.at(frequency_hz, what="band_ghz")
        s = np.where(data.known, s, s.mT * data.known.T)
        matrix, whole = self.pairing.model(frequency_hz), data.covered[:beams, beams:].all(axis=1)
        part = self.pairing.part and matrix.parts[self.pairing.part]
        if part and not isinstance(part, Hybrid):
            response = metrics.Response(s, matrix.topology.ideal, s, None)
            found = {
                name: metrics.FIGURES[name].measure(response) for name in _ANY_PART[: beams + 1]
            }
        elif whole.all():
            found = replace(matrix, known=data.known).figures(s)
        elif whole.any():
            kept = np.flatnonzero(np.r_[whole, np.ones(matrix.size, bool)])
            known, ideal = data.known[np.ix_(kept, kept)], matrix.topology.ideal[whole]
            found = metrics.figures(s[:, kept[:, None], kept], ideal, known)
            found.pop("isolation_db", None)
        else:
            found = {}
        return {name: float(value) for name, value in metrics.worst_over_band(found).items()}

    def modelled(self, s: Complex) -> Measurement:
        """Return a model's S on the diagnosis's frequencies, as if it were the measurement."""
        frequency_hz = self.diagnosis.data.frequency_hz
        return replace(self.measured, frequency_hz=frequency_hz, s=s)

    @cached_property
    def corrected_fails(self) -> list[str]:
        """Return the figures that fail with the findings put right, and the rest as measured."""
        found = self.diagnosis
        s, (first, second) = self.measured.at(found.data.frequency_hz), found.data.ends.T
        waves = found.data.residual(found.s) + found.data.picked(
            found.model.solve(found.repaired).s
        )
        s[:, first, second] = s[:, second, first] = waves
        return self.fails(self.figures_of(self.modelled(s)))

    def fails(self, figures: dict[str, float]) -> list[str]:
        limits = self.pairing.design.spec.limits
        return [n for n in limits if n in figures and limits[n].margin(np.array(figures[n])) < 0]

    @cached_property
    def estimates(self) -> dict[Fault, Estimate]:
        """Return every fitted value. Lines that the design lacks would pass for the laminate's."""
        found = self.diagnosis
        if self._has_the_lines(found):
            return found.estimates
        self.pairing.loader.notes.warn(
            "The board does not follow the design closely enough to tell its permittivity or "
            "height. It probably has connecting lines that the design lacks. Give layout's "
            "board-drawn.toml as the design, or a [netlist] with those lines."
        )
        return {fault: each for fault, each in found.estimates.items() if fault.scope != "board"}

    @property
    def board(self) -> dict[str, Estimate]:
        """Return the fitted board-wide values, by design key."""
        matrix, estimates = self.diagnosis.model.matrix, self.estimates
        return {
            f"stackup.{fault.key}": each._replace(value=board_value(matrix, fault.key) + each.value)
            for fault, each in estimates.items()
            if fault.scope == "board" and each.seen > 0.5
        }

    @cached_property
    def cables(self) -> Complex:
        """Return what the cables pass, [frequency, port], where all of one side are alike."""
        found = self.diagnosis
        sides = {f: setting for f, setting in found.settings.items() if f.scope == "side"}
        return found.model.solve(sides).feeds

    @property
    def shared(self) -> dict[str, float | None] | None:
        """Return the loss and the delay that all paths have beyond the fitted parts."""
        if len(self.port_names) == 2:
            return None
        shared, frequency_hz = (
            self.cables[:, self._ends].prod(axis=1),
            self.diagnosis.data.frequency_hz,
        )
        off_hz, turns = (
            frequency_hz - frequency_hz.mean(),
            np.unwrap(np.angle(shared)) / (2 * np.pi),
        )
        delay_ps = -1e12 * float(off_hz @ turns / (off_hz @ off_hz)) if len(turns) > 1 else None
        return {"loss_db": float(-metrics.level_db(shared).mean()), "delay_ps": delay_ps}

    def unexplained(self, count: int = 3) -> list[dict[str, Any]]:
        """Return the entries in which most is left."""
        data = self.diagnosis.data
        left = np.array([*map(rms, data.residual(self.diagnosis.s).T)])
        return [
            {"ports": [self.port_names[port] for port in dict.fromkeys(data.ends[k])]}
            | {"level_db": float(metrics.level_db(left[k]))}
            for k in np.argsort(-left.round(9), kind="stable")[:count]
        ]

    def symptoms(self) -> Iterator[dict[str, Any]]:
        """Give what can be read from a single four-port's data, without any fit."""
        if not self.pairing.part or self.beams != 2:
            return
        data = self.pairing.swept(self.measured)
        matrix = self.pairing.model(data.frequency_hz)
        both = (data.s, matrix.over_grid(matrix.solve())[0])
        found, meant = (_best_hz(data.frequency_hz, s) for s in both)
        if found and meant and abs(found / meant - 1) > _OFF_CENTER:
            yield {"key": "center_ghz", "value": found / 1e9, "nominal": meant / 1e9}
        if matrix.parts[self.pairing.part].splits:
            waves = (s[matrix.center, 2:, 0] for s in both)
            found, meant = (float(metrics.level_db(a / b)) for a, b in waves)
            if abs(found - meant) > _OUT_OF_BALANCE:
                path = path_names(matrix, matrix.netlist.instances[0])[found < 0]
                yield {"key": IMBALANCE, "value": found, "nominal": meant, "path": path}

    @property
    def _center(self) -> Real:
        return np.array([self.pairing.design.center_ghz * 1e9])

    @property
    def _ends(self) -> Any:
        """Return the two ports of one measured path."""
        data = self.diagnosis.data
        return data.ends[data.is_path][0]


def _best_hz(frequency_hz: Real, s: Complex) -> float | None:
    """Return where a four-port reflects and leaks least, if that lies inside the sweep."""
    fine_hz = np.linspace(frequency_hz[0], frequency_hz[-1], 2001)
    strays = sum(abs(np.interp(fine_hz, frequency_hz, s[:, port, 0])) for port in (0, 1))
    best = int(np.argmin(strays))
    is_clear = 0 < best < len(fine_hz) - 1 and np.max(strays) > 2 * np.min(strays) + 0.01
    return float(fine_hz[best]) if is_clear else None
