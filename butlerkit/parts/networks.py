"""Each kind of part as a function from a datasheet's figures to a `skrf.Network`."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from butlerkit._checks import checked_choice, checked_number, checked_whole, named, suggestion
from butlerkit._errors import InputError, warn
from butlerkit._networks import as_network, frequencies_hz
from butlerkit.media import MEDIA
from butlerkit.media.laminates import (
    FOIL_ALIASES,
    FOIL_ROUGHNESS_UM,
    checked_laminate,
    laminate_values,
)
from butlerkit.media.stackup import METAL_ALIASES, RESISTIVITY, STACKUP, THICKNESS_UM, Stackup
from butlerkit.parts.crossovers import Crossover
from butlerkit.parts.hybrids import Hybrid
from butlerkit.parts.part import ERRORS, MODELS, Conditions, Kind, line_model
from butlerkit.parts.shifters import PhaseShifter
from butlerkit.parts.sizing import too_fine
from butlerkit.parts.synthesis import COUPLING_DB, SECTIONS, HybridForm, band_reach

if TYPE_CHECKING:
    import skrf


def hybrid(
    frequency: "skrf.Frequency",
    *,
    center_ghz: float,
    kind: str = "quadrature",
    structure: str | None = None,
    sections: int = 1,
    coupling_db: float | None = None,
    band_ghz: Sequence[float] | None = None,
    model: str | None = None,
    loss_db: float = 0.0,
    amplitude_imbalance_db: float = 0.0,
    phase_error_deg: float = 0.0,
    return_loss_db: float = math.inf,
    isolation_db: float = math.inf,
    reflection_phase_deg: float = 0.0,
    stackup: Mapping[str, Any] | None = None,
    reference_ohm: float = 50.0,
) -> "skrf.Network":
    """A 3 dB hybrid, reciprocal and passive for all values.

    ::

        1 ──┬──┬── 3      90°: 1→3 and 2→4 are the through paths, and the others lag by 90°.
        2 ──┴──┴── 4      180°: 1 is the sum port, and 2 the difference port.

    Parameters
    ----------
    frequency : skrf.Frequency
        Where to give the S-parameters.
    center_ghz : float
        The frequency for which the part is designed.
    kind : {"quadrature", "180"}
        As lines, a branch-line or a rat-race.
    structure : {"branch-line", "coupled-line", "lange", "rat-race"}, optional
        Which lines it is made of. In coupled lines, 1→3 is the coupled path and 1→4 the direct one.
    sections : int
        From 1 to 3 for a branch-line, and 1, 3 or 5 for coupled lines.
    coupling_db : float, optional
        At the centre. By default a branch-line splits equally there, and coupled lines have the
        least imbalance over `band_ghz`.
    band_ghz : sequence of two floats, optional
        The lowest and the highest frequency that coupled lines are designed for.
    model : {"flat", "tem", "microstrip", "stripline"}, optional
        The same at all frequencies, ideal lines, or lines on `stackup`. By default the stack-up's
        medium, else "tem" with a `structure`, `sections` or `coupling_db`, and else "flat".
    loss_db : float
        Loss beyond the split, with reflected and leaked power included, as on a datasheet.
    amplitude_imbalance_db : float
        The through path over the coupled one.
    phase_error_deg : float
        The extra delay of port 4 against port 3.
    return_loss_db, isolation_db : float
        At every port, and between the ports of each side. Both are positive.
    reflection_phase_deg : float
        The phase of the reflections and leaks, which a datasheet does not give.
    stackup : dict, optional
        The keys of a design's ``[stackup]``: `permittivity` and `height_mm`, and optionally
        `laminate`, `medium`, `core_mm`, `loss_tangent`, `metal`, `thickness_um`, `foil`,
        `roughness_um`, `etch_um`, `registration_um` and `junctions`. It also takes `min_width_mm`
        and `min_gap_mm`, as ``[layout]`` does.
    reference_ohm : float
        The system's impedance.

    Returns
    -------
    skrf.Network
        A 4-port.

    Examples
    --------
    >>> f = skrf.Frequency(27, 29, 3, "GHz")
    >>> h = butlerkit.parts.hybrid(f, center_ghz=28, model="tem", loss_db=0.3)
    >>> abs(h.s[1, :, 0]).round(3)
    array([0.   , 0.   , 0.683, 0.683])
    """
    kind = named("kind", checked_choice, kind, Hybrid.variants, {"90": "quadrature"})
    if structure is not None or sections != 1 or coupling_db is not None:
        model = model or (None if stackup else "tem")
        if model == "flat":
            raise InputError('A flat hybrid has no structure, sections or coupling_db. Use "tem".')
    usual = "rat-race" if kind == "180" else "branch-line"
    structure = named("structure", checked_choice, structure or usual, SECTIONS)
    if kind == "180" and structure != usual:
        raise InputError(f'A 180° hybrid is a "rat-race", not "{structure}". Remove kind.')
    if coupling_db is not None:
        coupling_db = named("coupling_db", checked_number, coupling_db, *COUPLING_DB)
    sections = named("sections", checked_whole, sections, 1, 5)
    form = HybridForm(structure, sections, coupling_db, _reach(center_ghz, band_ghz)).checked("")
    own = {"kind": "180" if structure == "rat-race" else kind, "form": form}
    return _network(Hybrid, 0.0, own, locals())


def phase_shifter(
    frequency: "skrf.Frequency",
    *,
    center_ghz: float,
    lag_deg: float,
    kind: str = "delay-line",
    band_ghz: Sequence[float] | None = None,
    model: str | None = None,
    loss_db: float = 0.0,
    phase_error_deg: float = 0.0,
    return_loss_db: float = math.inf,
    reflection_phase_deg: float = 0.0,
    stackup: Mapping[str, Any] | None = None,
    reference_ohm: float = 50.0,
) -> "skrf.Network":
    """A fixed phase shifter, from port 1 to port 2.

    Parameters
    ----------
    frequency, center_ghz, model, stackup, reference_ohm
        As for `hybrid`. A flat shifter's phase is constant, and a line's grows with frequency.
    lag_deg : float
        The delay at the centre, against the same part with a lag of 0. That one has no delay,
        but for a quarter wave of routing on a stack-up, and a Schiffman shifter's 180°.
    kind : {"delay-line", "schiffman"}
        Schiffman shifters with lags from 0 to 90° all have one phase slope, so their differences
        hold over a wide band. In microstrip their two modes differ in speed, so they reflect.
    band_ghz : sequence of two floats, optional
        Gives Schiffman shifters equal ripple over this band, in place of one slope at the centre.
    loss_db, return_loss_db, reflection_phase_deg : float
        As for `hybrid`.
    phase_error_deg : float
        An extra delay, the same at all frequencies.

    Returns
    -------
    skrf.Network
        A 2-port.

    Examples
    --------
    >>> f = skrf.Frequency(14, 42, 3, "GHz")
    >>> butlerkit.parts.phase_shifter(f, center_ghz=28, lag_deg=45, model="tem").s21.s_deg.ravel()
    array([-22.5, -45. , -67.5])
    """
    own: dict[str, Any] = {"kind": named("kind", checked_choice, kind, PhaseShifter.variants)}
    own["reach"] = _reach(center_ghz, band_ghz)
    is_schiffman = own["kind"] == "schiffman"
    if is_schiffman and model in (None, "flat") and stackup is None:
        raise InputError('A Schiffman phase shifter is made of lines. Set model="tem".')
    lag_deg = named("lag_deg", checked_number, lag_deg, 0, 90 if is_schiffman else 36_000)
    return _network(PhaseShifter, lag_deg, own, locals())


def crossover(
    frequency: "skrf.Frequency",
    *,
    center_ghz: float,
    model: str | None = None,
    delay_deg: float = 0.0,
    loss_db: float = 0.0,
    phase_error_deg: float = 0.0,
    return_loss_db: float = math.inf,
    isolation_db: float = math.inf,
    reflection_phase_deg: float = 0.0,
    stackup: Mapping[str, Any] | None = None,
    reference_ohm: float = 50.0,
) -> "skrf.Network":
    """A crossover. As lines, it is two branch-lines in a row, or two lines on the sides of a core.

    ::

        1 ──╲╱── 4      The paths are 1→3 and 2→4.
        2 ──╱╲── 3

    Parameters
    ----------
    frequency, center_ghz, model, stackup, reference_ohm
        As for `hybrid`.
    delay_deg : float
        A flat crossover's delay at the centre. It grows with frequency.
    loss_db, return_loss_db, reflection_phase_deg : float
        As for `hybrid`.
    phase_error_deg : float
        An extra delay of both paths.
    isolation_db : float
        From a path to each end of the other.

    Returns
    -------
    skrf.Network
        A 4-port.

    Examples
    --------
    >>> f = skrf.Frequency(27, 29, 3, "GHz")
    >>> butlerkit.parts.crossover(f, center_ghz=28, model="tem").s31.s_deg.ravel().round()
    array([106.,  90.,  74.])
    """
    own = {"delay_deg": named("delay_deg", checked_number, delay_deg, 0, 36_000)}
    if delay_deg and (model or ("microstrip" if stackup else "flat")) != "flat":
        raise InputError("delay_deg is for the flat model; lines have their own delay. Remove it.")
    return _network(Crossover, 0.0, own, locals())


def _reach(center_ghz: Any, band_ghz: Any) -> float:
    if band_ghz is None:
        return 0.0
    center = named("center_ghz", checked_number, center_ghz, 1e-6, 1e4)
    if np.shape(band_ghz) != (2,):
        raise InputError(f"band_ghz is {band_ghz!r:.60}, but must be [lowest, highest].")
    low = named("band_ghz's lowest", checked_number, band_ghz[0], 1e-6, center)
    high = named("band_ghz's highest", checked_number, band_ghz[1], center, 1e4)
    return band_reach(center, (low, high))


def _network(
    kind: Kind, lag_deg: float, own: dict[str, Any], given: dict[str, Any]
) -> "skrf.Network":
    name = kind.section
    frequency_hz, stackup = frequencies_hz(given["frequency"]), given["stackup"]
    center_hz = named("center_ghz", checked_number, given["center_ghz"], 1e-6, 1e4) * 1e9
    ohm = named("reference_ohm", checked_number, given["reference_ohm"], 0.1, 10_000)
    medium = stackup.get("medium") if isinstance(stackup, Mapping) else None
    medium = medium and named("medium", checked_choice, medium, MEDIA)
    model = given["model"] or ("flat" if stackup is None else medium or "microstrip")
    model = named("model", checked_choice, model, MODELS)
    if (model in MEDIA) != (stackup is not None):
        name = model if model in MEDIA else "microstrip"
        raise InputError(f'model="{name}" and stackup go together. Give both, or neither.')
    if medium not in (None, model):
        raise InputError(f'model is "{model}", but the medium of stackup is not. Remove model.')
    board = None if stackup is None else _stackup(MEDIA[model], stackup, center_hz, ohm)
    values = {
        key: named(key, checked_number, given[key], low, high, infinite=high == math.inf)
        for key, (_, low, high) in ERRORS.items()
        if key in kind.errors
    }
    part = kind(center_hz=center_hz, model=line_model(model), values=values, stackup=board, **own)
    warn(part.warnings(name))
    at = Conditions(frequency_hz, *np.reshape([lag_deg, 90.0, 0.5], (3, 1, 1, 1)))
    if board:
        if frequency_hz[0] == 0:
            raise InputError(f"The {model} model does not hold at 0 Hz. Start the sweep higher.")
        impedances = [float(row["impedance_ohm"]) for row in part.as_drawn(at).dimensions(board)]
        if kind is PhaseShifter and own["kind"] == "schiffman":
            fault = too_fine(part.as_drawn(at), board)
            warn([f"The shifter cannot be etched: its {fault}."] if fault else [])
        warn(board.warnings(impedances, float(frequency_hz[-1])))
    return as_network(frequency_hz, part.scattering(at)[0, :, 0], name, ohm)


def _stackup(
    medium: type[Stackup], stackup: Any, center_hz: float, reference_ohm: float
) -> Stackup:
    ranges = STACKUP | {"thickness_um": THICKNESS_UM}
    ranges |= dict.fromkeys(("min_width_mm", "min_gap_mm"), (0, 100))
    if isinstance(stackup, Mapping) and "laminate" in stackup:
        name = named("laminate", checked_laminate, stackup["laminate"])
        usual = laminate_values(name, center_hz / 1e9)
        stackup = {k: v for k, v in usual.items() if k in ranges} | dict(stackup)
        del stackup["laminate"]
    if isinstance(stackup, Mapping) and "foil" in stackup:
        foil = named("foil", checked_choice, stackup["foil"], FOIL_ROUGHNESS_UM, FOIL_ALIASES)
        stackup = {"roughness_um": FOIL_ROUGHNESS_UM[foil]} | dict(stackup)
        del stackup["foil"]
    if not isinstance(stackup, Mapping) or not {"permittivity", "height_mm"} <= stackup.keys():
        raise InputError("stackup must be a dictionary with at least permittivity and height_mm.")
    values: dict[str, Any] = {}
    for key, value in stackup.items():
        if key == "metal":
            values[key] = named(key, checked_choice, value, RESISTIVITY, METAL_ALIASES)
        elif key == "junctions" and isinstance(value, bool):
            values[key] = value
        elif key == "core_mm" and medium.has_air:
            raise InputError(
                'core_mm lies between two layers of stripline. Add medium="stripline".'
            )
        elif key in ranges:
            values[key] = named(key, checked_number, value, *ranges[key])
        elif key != "medium":
            raise InputError(
                f"stackup has no {key!r:.40}. {suggestion(str(key), [*ranges, 'metal'])}"
            )
    return medium(center_hz, **values, reference_ohm=reference_ohm)
