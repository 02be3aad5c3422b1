"""An antenna element's pattern: one cut of angle, gain and phase, from a cut or a whole sphere."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from butlerkit._arrays import Mask, Real
from butlerkit._errors import InputError
from butlerkit._wording import ghz, listed, quoted
from butlerkit.io.pattern_tables import ANGLES, GIVE_TITLES, LEVELS, Column, Table, read_tables
from butlerkit.io.text.cells import SKIP
from butlerkit.io.text.files import Source, read_text
from butlerkit.io.text.titles import UNITS_HZ, Variables, assignments, frequency_unit_hz

Pattern = tuple[tuple[float, float, float], ...]  # angle_deg, gain_db, phase_deg
MAX_BYTES = 200_000_000
_DIPOLE_DBI = 2.15
_FREE_SPACE_OHM = 376.73
_NULL_DB = -60.0  # stands for a null, which solvers write as -inf or -999.99
_REACH_DEG = 85.0  # a cut that ends beyond this is continued to 90°
_CLOSE_DEG = 0.05  # angles in radians are rounded
_PAIRS = ({"theta", "phi"}, {"lhcp", "rhcp"}, {"left", "right"}, {"l3x", "l3y"}, {"hor", "ver"})


@dataclass(frozen=True, eq=False)
class _Curve:
    """This holds one column's levels in one state, with the direction of each level."""

    column: Column
    frequency_hz: float | None
    state: Variables
    angles_deg: dict[str, Real]
    values: Real  # as written
    phase_deg: Real
    header: dict[str, str]


def read_pattern(
    path: Path, center_hz: float, columns: tuple[str, ...] = ()
) -> tuple[Pattern, list[str]]:
    """Return the cut through the row at the frequency nearest `center_hz`, and notes on it."""
    source = Source(path.name)
    tables = read_tables(read_text(path, max_bytes=MAX_BYTES), source, columns)
    curves = [curve for table in tables for curve in _curves(table, source)]
    if not curves:
        raise source.error(
            None, "it must hold at least two rows of angle and gain. Export a pattern."
        )
    curves = _one_state(curves, center_hz, source)
    angles_deg, gain_db, phase_deg = _total(curves, source)
    rows, angle_deg = _cut(angles_deg, gain_db, source)
    table = np.column_stack([angle_deg, gain_db[rows], phase_deg[rows]])
    table = _folded(table, source)
    if not tables[0].is_titled:
        _check_untitled(table, source)
    return checked_pattern(table, path.name), source.notes


def checked_pattern(table: Real, name: str) -> Pattern:
    """Return the rows sorted, with angles from −180° to 180°."""
    form = "Give one cut through the row, as rows of angle_deg, gain_db and optionally phase_deg."
    if table.shape[1] not in (2, 3) or len(table) < 2 or not np.isfinite(table).all():
        raise InputError(f"{name} must hold at least two rows of finite numbers. {form}")
    if table[:, 1].max() > 30:
        raise InputError(
            f"{name} has a gain of {table[:, 1].max():g} dB, which no element has. {form}"
        )
    table = np.pad(table, ((0, 0), (0, 3 - table.shape[1])))
    if len(set(table[:, 0].tolist())) < len(table):
        raise InputError(f"{name} gives some angles twice, as several cuts would. {form}")
    table[:, 0] = _wrapped(table[:, 0])
    table = table[np.unique(table[:, 0], return_index=True)[1]]
    if not _covers(table[:, 0], 90):
        raise InputError(_too_narrow(name, table[:, 0]))
    return tuple(map(tuple, table.tolist()))


def peak_doubts(pattern: Pattern) -> list[str]:
    """Warn of an element that looks away from broadside, as one in another frame would."""
    angle_deg, gain_db, _ = np.array(pattern).T
    peak_deg = min(angle_deg[gain_db == gain_db.max()], key=abs)
    drop_db = gain_db.max() - np.interp(0, angle_deg, gain_db)
    if drop_db <= 3 or abs(peak_deg) <= 30:
        return []
    return [
        f"The peak of antennas.pattern is at {peak_deg:g}°, far from broadside, where the gain is "
        f"{drop_db:.1f} dB lower. The beams' figures follow that. If the element does face "
        f"broadside, subtract {peak_deg:g}° from the angles, so that broadside is at 0°."
    ]


def _curves(table: Table, source: Source) -> Iterator[_Curve]:
    """Split a table by its best columns of levels, and by the variables in its rows."""
    if {"theta", "phi"} <= {column.role for column in table.columns}:
        # Any other angle is then a variable of the design.
        plain = [replace(each, role="") if each.role == "angle" else each for each in table.columns]
        table = replace(table, columns=plain)
    columns = table.columns
    places = [k for k, column in enumerate(columns) if column.role in LEVELS]
    roles = [column.role for column in columns if column.role in ANGLES]
    if not places or len(set(roles)) < len(roles) or not (roles or "grid" in table.header):
        titles = quoted(", ".join(column.title for column in columns))
        raise source.error(None, f"it has the columns {titles}. {GIVE_TITLES}")
    best = min(_rank(columns[k]) for k in places)
    places = [k for k in places if _rank(columns[k]) == best]
    angles_deg = _grid(table, source) | {
        column.role: _degrees(table, k, source)
        for k, column in enumerate(columns)
        if column.role in ANGLES
    }
    phases = [k for k, c in enumerate(columns) if c.role == "phase" and not c.component]
    phase_deg = np.zeros(len(table.lines))
    if len(phases) == len(places) == 1:
        phase_deg = _degrees(table, phases[0], source)
    for variables, rows in _states(table, places[0], source):
        for place in places:
            values = table.column(place, source, may_be_empty=len(places) > 1)
            kept, own = rows & ~np.isnan(values), variables | columns[place].variables
            angles = {role: angle[kept] for role, angle in angles_deg.items()}
            for role in own.keys() & {*ANGLES}:
                fixed_deg = _quantity(own.pop(role), {"rad": np.degrees(1), "deg": 1, "": 1})
                if fixed_deg is not None:
                    angles[role] = np.full(kept.sum(), fixed_deg)
            frequency_hz = _quantity(own.pop("freq", ""), UNITS_HZ)
            state, column = tuple(own.items()), columns[place]
            if kept.any():
                yield _Curve(
                    column, frequency_hz, state, angles, values[kept], phase_deg[kept], table.header
                )


def _rank(column: Column) -> tuple[bool, int, bool]:
    """Order the levels: a total before a polarisation, then by quantity, and dB first."""
    return bool(column.component), LEVELS.index(column.role), column.unit not in ("db", "dbd")


def _degrees(table: Table, place: int, source: Source) -> Real:
    values = table.column(place, source)
    if np.isinf(values).any():
        raise source.error(
            table.lines[np.isinf(values).argmax()], "this angle is infinite. Correct it."
        )
    return np.degrees(values) if table.columns[place].unit == "rad" else values


def _quantity(text: str, units: dict[str, float]) -> float | None:
    found = re.fullmatch(r"([-+]?\d*[.,]?\d+(?:e[-+]?\d+)?) ?([a-z]*)", text.strip().lower())
    if not found or found[2] not in units:
        return None
    return float(found[1].replace(",", ".")) * units[found[2]]


def _grid(table: Table, source: Source) -> dict[str, Real]:
    """Return the directions that a header gives as two ranges. Phi varies fastest."""
    if "grid" not in table.header:
        return {}
    theta, phi = np.reshape(
        [float(n) for n in table.header["grid"].replace(",", ".").split()], (2, 3)
    )
    if theta[2] * phi[2] != len(table.lines):
        raise source.error(
            table.lines[0],
            f"{len(table.lines):,} rows follow, where the header asks for {theta[2]:g} × "
            f"{phi[2]:g} directions. The file is cut short or damaged: export it again.",
        )
    axes = (np.linspace(start, stop, int(count)) for start, stop, count in (theta, phi))
    return dict(
        zip(("theta", "phi"), map(np.ravel, np.meshgrid(*axes, indexing="ij")), strict=True)
    )


def _states(table: Table, first: int, source: Source) -> Iterator[tuple[dict[str, str], Mask]]:
    """Split the rows by frequency, and by the swept variables before the `first` level."""
    header, swept = table.header, {}
    shared = {key.lower(): value for key, value in assignments(header.get("variables", ""))}
    if "frequency" in header:
        shared["freq"] = header["frequency"] + header.get("frequency_unit", "Hz")
    for place, column in enumerate(table.columns):
        if column.role == "frequency":
            unit_hz = frequency_unit_hz(column.title) or 1
            swept["freq"] = table.column(place, source) * unit_hz
        elif place < first and not column.role and column.title != SKIP:
            values = np.asarray(table.values)[place :: len(table.columns)]
            if not np.isnan(values).any() and 2 * len(set(values)) <= len(values):
                swept[re.sub(r" ?\[.*", "", column.title)] = values
    keys = np.column_stack([np.zeros(len(table.lines)), *swept.values()])
    for key in keys[np.sort(np.unique(keys, axis=0, return_index=True)[1])]:
        own = {n: f"{v:.12g}{'Hz' * (n == 'freq')}" for n, v in zip(swept, key[1:], strict=True)}
        yield shared | own, (keys == key).all(axis=1)


def _one_state(curves: list[_Curve], center_hz: float, source: Source) -> list[_Curve]:
    """Keep the frequency nearest the centre, the first variation and the best quantity."""
    if written := sorted({curve.frequency_hz for curve in curves if curve.frequency_hz}):
        # What is too low for hertz has lost its unit.
        units_hz = (1.0,) if written[-1] >= 1e5 else (1e6, 1e9)
        unit_hz = min(units_hz, key=lambda unit: abs(np.log(unit * abs(written[-1]) / center_hz)))
        nearest = min(written, key=lambda own: abs(own * unit_hz - center_hz))
        nearest_hz = nearest * unit_hz
        curves = [curve for curve in curves if curve.frequency_hz == nearest]
        if len(written) > 1 or abs(nearest_hz / center_hz - 1) > 0.1:
            source.note(
                None,
                f"its pattern at {ghz(nearest_hz)} was taken, as the nearest to center_ghz = "
                f"{center_hz / 1e9:g}.",
            )
    states = list(dict.fromkeys(curve.state for curve in curves))
    if len(states) > 1:
        own = (f"{k}={v}" for k, v in states[0] if any((k, v) not in other for other in states))
        source.note(
            None,
            f"it holds {len(states)} variations, and the first was taken ({listed(own, 4)}). For "
            "another, export that one alone.",
        )
    curves = [curve for curve in curves if curve.state == states[0]]
    best = min(_rank(curve.column) for curve in curves)
    return [curve for curve in curves if _rank(curve.column) == best]


def _total(curves: list[_Curve], source: Source) -> tuple[dict[str, Real], Real, Real]:
    """Join the curves into directions, gains in dB and phases. Two polarisations add up."""
    parts: dict[tuple[str, str], list[_Curve]] = {}
    for curve in curves:
        parts.setdefault((curve.column.component, curve.column.unit), []).append(curve)
    first, *others = (_joined(group, source) for group in parts.values())
    components = {component for component, _ in parts}
    is_pair = components in _PAIRS
    is_pair |= len(components) == 2 and bool(components & {"cross", "xpol"})
    forms = [{unit for own, unit in parts if own == component} for component in components]
    is_whole = all(
        units == {"re", "im"} or not (units & {"re", "im"} or len(units) > 1) for units in forms
    )
    titles = listed((quoted(curve.column.title) for curve in (first, *others)), 4)
    is_alike = all(_same_directions(first, other) for other in others)
    if not (is_whole and is_alike and (is_pair or len(components) == 1)):
        raise source.error(None, f"it holds {titles}, which make no total gain. {GIVE_TITLES}")
    gain_db = _decibels(first, source)
    with np.errstate(divide="ignore", over="ignore"):
        if others:
            gain_db = 10 * np.log10(
                sum(10 ** (_decibels(c, source) / 10) for c in (first, *others))
            )
    if not is_pair and first.column.component:
        source.note(None, f"{titles} may be one polarisation only, and was taken as the gain.")
    if not -200 < gain_db.max() < np.inf:
        raise source.error(None, f"{titles} holds no gain in any direction. Export it again.")
    gain_db = gain_db + _offset_db(first, gain_db.max(), source)
    null_db = min(_NULL_DB, gain_db.max() + _NULL_DB)
    source.notes[:] = dict.fromkeys(source.notes)
    return first.angles_deg, np.where(gain_db < -200, null_db, gain_db), first.phase_deg


def _joined(curves: list[_Curve], source: Source) -> _Curve:
    roles = curves[0].angles_deg.keys()
    if any(curve.angles_deg.keys() != roles for curve in curves):
        raise source.error(None, "its tables run over different angles. Export one of them.")
    return replace(
        curves[0],
        angles_deg={role: np.concatenate([c.angles_deg[role] for c in curves]) for role in roles},
        values=np.concatenate([curve.values for curve in curves]),
        phase_deg=np.concatenate([curve.phase_deg for curve in curves]),
    )


def _same_directions(first: _Curve, second: _Curve) -> bool:
    own = first.angles_deg
    return all(np.array_equal(own[role], second.angles_deg.get(role, ())) for role in own)


def _decibels(curve: _Curve, source: Source) -> Real:
    column, values, title = curve.column, curve.values, quoted(curve.column.title)
    if column.role == "attenuation":
        if not column.unit:
            source.note(None, f"{title} has no unit, and was read as dB below the peak.")
        if column.unit == "ratio":
            raise source.error(None, f"{title} must be in dB. {GIVE_TITLES}")
        if values.max() <= 0 and values.min() < 0:
            source.note(None, "its attenuations are negative, and were read as gains.")
            return values
        return -values
    if column.unit in ("db", "dbd"):
        return values + (_DIPOLE_DBI if column.unit == "dbd" else 0)
    if column.unit not in ("re", "im") and values.min() < 0:
        source.note(None, f"{title} is not titled as dB, but is negative, and was read as dB.")
        return values
    is_power = column.unit == "ratio" and column.role != "level"
    if column.role != "field" and not is_power:
        raise source.error(
            None,
            f"{title} may be a plain ratio, or in dB. Title it gain_db, or gain_ratio for a power "
            "ratio, or field_v for a field, or name it so in antennas.columns.",
        )
    with np.errstate(divide="ignore"):
        return np.asarray((20 if column.role == "field" else 10) * np.log10(abs(values)))


def _offset_db(curve: _Curve, peak_db: float, source: Source) -> float:
    """Return what turns the levels into gains in dBi, and tell any guess that this takes."""
    header, role = curve.header, curve.column.role
    if "peak" in header:
        unit = header.get("peak_unit", "").lower()
        if not unit:
            source.note(None, "its GAIN has no unit, and was read as dBd, as the format says.")
        return float(header["peak"].replace(",", ".")) + (0 if unit == "dbi" else _DIPOLE_DBI)
    if "power_w" in header:
        offset_db = 10 * np.log10(2 * np.pi / _FREE_SPACE_OHM / float(header["power_w"]))
        if abs(peak_db + offset_db) <= 30:
            source.note(None, f"its fields were taken as those for {header['power_w']} W of input.")
            return float(offset_db)
    if role in ("field", "attenuation"):
        source.note(None, "it gives no absolute gain, so the element's peak was taken as 0 dBi.")
        return -peak_db
    if role == "directivity":
        source.note(None, "it gives directivity, so the element's own loss is left out.")
    if (
        peak_db < -15
        or abs(peak_db) < 0.5
        or (role == "level" and "dbi" not in curve.column.title.lower())
    ):
        source.note(None, f"its peak of {peak_db:.1f} dB was taken as the element's gain in dBi.")
    return 0.0


def _cut(angles_deg: dict[str, Real], gain_db: Real, source: Source) -> tuple[Mask, Real]:
    """Choose the cut through the row: the samples in it, and their angles from broadside."""
    varying = [role for role, angle in angles_deg.items() if np.ptp(angle) > _CLOSE_DEG]
    rows = np.ones(len(gain_db), bool)
    if {*varying} == {"theta", "phi"}:
        return _sphere_cut(angles_deg["theta"], angles_deg["phi"], gain_db, source)
    if {*varying} == {"azimuth", "elevation"}:
        rows = _near(angles_deg["elevation"], min(angles_deg["elevation"], key=abs))
        varying = ["azimuth"]
    if len(varying) != 1:
        fault = f"its {listed(varying)} all vary" if varying else "its angle never changes"
        raise source.error(None, f"{fault}, so it is no cut. {GIVE_TITLES}")
    role, angle_deg = varying[0], angles_deg[varying[0]][rows]
    fixed = {name: angle[rows][0] for name, angle in angles_deg.items() if name != role}
    where = "".join(f" at {name} = {value:g}°" for name, value in fixed.items())
    where += " (horizontal)" if fixed.get("elevation") == 0 else ""
    polar_deg = fixed.get("theta", 90 - fixed.get("elevation", 0))
    if role in ("phi", "azimuth") and abs(np.sin(np.radians(polar_deg))) < 0.7:
        raise source.error(
            None,
            f"its cut over {role}{where} circles the axis, and is no plane through broadside. "
            "Export a cut over theta from −180° to 180°, or the whole sphere.",
        )
    # A half plane from pole to pole holds the whole front of an element that faces sideways.
    is_half = not _covers(angle_deg) and _covers(angle_deg - 90)
    origin = 90 if is_half and abs(angle_deg[gain_db[rows].argmax()] - 90) <= 45 else 0
    if role in ("theta", "phi") and _covers(angle_deg):
        # As on a sphere, broadside is the first axis that is within 6 dB of the best one.
        axes = (axis for axis in (0, 90, 180, -90) if _covers(angle_deg - axis))
        levels = {axis: gain_db[rows][abs(_wrapped(angle_deg - axis)).argmin()] for axis in axes}
        origin = next((axis for axis in levels if levels[axis] >= max(levels.values()) - 6), 0)
    if fixed or origin:
        source.note(None, _told(f"over {role}{where}", f"{role} = {origin}°"))
    return rows, angle_deg - origin


def _sphere_cut(theta: Real, phi: Real, gain_db: Real, source: Source) -> tuple[Mask, Real]:
    """Take the first cut, in a fixed order, whose broadside is within 6 dB of the best one's."""
    theta = _wrapped(theta)  # a negative one lies in the opposite half plane
    theta, phi = abs(theta), np.where(theta < 0, phi + 180, phi)
    planes = sorted(set(np.round(phi % 180, 3).tolist()), key=lambda p: abs((p + 90) % 180 - 90))
    polar, level = [], []
    for plane in planes:
        front, back = _near(phi, plane), _near(phi, plane + 180)
        both = f" and {plane + 180:g}°" if back.any() else ""
        cut = f"over theta at phi = {plane:g}°{both}"
        polar.append((cut, "theta", front | back, np.where(back, -theta, theta)[front | back]))
    # Over a ground plane the horizon itself is a null, and the nearest cone stands for it.
    for horizon in sorted(np.unique(theta[abs(theta - 90) <= 30]), key=lambda t: abs(t - 90)):
        rows = _near(theta, horizon)
        level.append((f"over phi at theta = {horizon:g}°", "phi", rows, phi[rows]))
    candidates = []
    for cuts, origins in ((polar, [0]), (level, [0, 90, 180, -90]), (polar, [180, 90, -90])):
        for origin in origins:
            for cut, role, rows, angle_deg in (c for c in cuts if _covers(c[3] - origin)):
                broadside_db = gain_db[rows][abs(_wrapped(angle_deg - origin)).argmin()]
                told = _told(cut, f"{role} = {origin}°")
                if role == "phi" or origin:
                    told += " It is far from theta = 0°, where the pattern is weak or missing."
                candidates.append((broadside_db, told, rows, angle_deg - origin))
    if not candidates:
        raise source.error(
            None,
            "none of its cuts reaches from −90° to 90° around an axis. Export theta from −180° to "
            "180° at phi = 0°, or the whole sphere.",
        )
    best_db = max(candidate[0] for candidate in candidates)
    _, told, rows, angle_deg = next(c for c in candidates if c[0] >= best_db - 6)
    source.note(None, f"{told} If the row lies in another plane, export that cut alone.")
    return rows, angle_deg


def _told(cut: str, broadside: str) -> str:
    return (
        f"the cut {cut} was taken as the plane of the row, with broadside at {broadside} and "
        "rising angles towards the first antenna."
    )


def _folded(table: Real, source: Source) -> Real:
    """Return one row for each angle from −180° to 180°, and continue the cut to ±90°."""
    table[:, 0] = table[:, 0].round(3)
    table = table[np.argsort(table[:, 0], kind="stable")]
    floor_db = np.maximum(table[:, 1], table[:, 1].max() - 20)
    if (twice := (np.diff(table[:, 0]) == 0) & (abs(np.diff(floor_db)) > 0.5)).any():
        raise source.error(
            None,
            f"it gives {table[twice.argmax(), 0]:g}° twice with different gains, as several cuts "
            "would. Keep one cut in the file, or leave the others' columns out with skip in "
            "antennas.columns.",
        )
    table[:, 0] = _wrapped(table[:, 0])
    table = table[np.unique(table[:, 0], return_index=True)[1]]
    if not _covers(table[:, 0]):
        raise InputError(_too_narrow(source.name, table[:, 0]))
    low, high = table[[0, -1]]
    if low[0] > -90 or high[0] < 90:
        source.note(
            None, f"it covers {low[0]:g}° to {high[0]:g}°, and its last gains were held to ±90°."
        )
    ends = [[side, *row[1:]] for side, row in ((-90, low), (90, high)) if abs(row[0]) < 90]
    return np.vstack([table, *ends])


def _check_untitled(table: Real, source: Source) -> None:
    """Refuse what cannot be angle, gain and phase in that order, and tell of the rest."""
    angle_deg, gain_db, phase_deg = table.T
    if np.ptp(gain_db) == 0 and np.ptp(phase_deg) > 0:
        raise source.error(
            None, f"it has no titles, and its second column is constant. {GIVE_TITLES}"
        )
    broadside_db = gain_db[abs(angle_deg).argmin()]
    if gain_db.min() >= 0 and broadside_db - gain_db.min() < 0.2 * np.ptp(gain_db):
        raise source.error(
            None,
            "it has no titles, and its values are lowest near broadside, as attenuations are. If "
            'they are, set antennas.columns = ["angle_deg", "attenuation_db"]. For gains, name '
            "the column gain_db.",
        )
    source.note(
        None,
        "it has no titles, and was read as the angle in degrees, the gain in dB and any phase in "
        "degrees. For other columns, such as gain_ratio, give antennas.columns.",
    )


def _wrapped(angle_deg: Real) -> Real:
    return np.where(abs(angle_deg) > 180, (angle_deg + 180) % 360 - 180, angle_deg)


def _near(angle_deg: Real, wanted_deg: float) -> Mask:
    return abs(_wrapped(angle_deg - wanted_deg)) <= _CLOSE_DEG


def _covers(angle_deg: Real, reach_deg: float = _REACH_DEG) -> bool:
    """Tell whether a cut spans the front, with no hole that is wide for its steps."""
    angle_deg = np.unique(_wrapped(angle_deg).round(3))
    if len(angle_deg) < 3 or angle_deg[0] > -reach_deg or angle_deg[-1] < reach_deg:
        return False
    steps = np.diff(angle_deg)
    in_front = (angle_deg[1:] > -reach_deg) & (angle_deg[:-1] < reach_deg)
    return bool(steps[in_front].max() <= max(90, 3 * np.median(steps)))


def _too_narrow(name: str, angle_deg: Real) -> str:
    front = angle_deg[abs(angle_deg) <= 90]
    low, high = (front if len(front) else angle_deg)[[0, -1]]
    remedy = "Export a wider cut, such as theta from −180° to 180°."
    if abs(angle_deg).max() <= 2 * np.pi + 0.01:
        remedy = "If the angles are in radians, title them angle_rad."
    return (
        f"{name} covers {low:g}° to {high:g}°, but must reach from −90° to 90° without a hole, "
        f"with broadside at 0°. {remedy}"
    )
