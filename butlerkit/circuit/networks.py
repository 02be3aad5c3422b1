"""Butler matrices as `skrf.Network`s: build one from parts, and read its figures and beams."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Real
from butlerkit._checks import checked_choice, checked_number, checked_whole, named
from butlerkit._errors import InputError, warn
from butlerkit._networks import as_network, frequencies_hz, is_network
from butlerkit.antennas.elements import PATTERNS, Array, Element
from butlerkit.antennas.lobes import IdealBeams
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.topology import Layout, generate
from butlerkit.io.patterns import checked_pattern, peak_doubts, read_pattern
from butlerkit.measured.assemble.load import load_measurement
from butlerkit.measured.identify.finders import identify_matrix
from butlerkit.measured.part import MeasuredPart
from butlerkit.media.stackup import LIGHT_M_S
from butlerkit.parts.crossovers import COMPENSATIONS, Crossover
from butlerkit.parts.hybrids import Coupler, Hybrid
from butlerkit.parts.part import Kind, MeasuredSamples
from butlerkit.parts.shifters import Line, PhaseShifter

if TYPE_CHECKING:
    import pandas as pd
    import skrf


def butler_matrix(
    size: int,
    *,
    center_ghz: float,
    hybrid: "skrf.Network | None" = None,
    phase_shifter: "skrf.Network | Callable[[float], skrf.Network] | None" = None,
    crossover: "skrf.Network | None" = None,
    compensation: str = "line",
    frequency: "skrf.Frequency | None" = None,
) -> "skrf.Network":
    """Build a Butler matrix from parts, and solve it with every reflection and leak.

    Each part's ports are found from its data, in any order. A part that is left out is ideal.

    Parameters
    ----------
    size : int
        The number of beams and of antennas, from 2 to 16. Sizes that are not powers of two also
        need unequal couplers, which take the hybrid's loss, match and isolation.
    center_ghz : float
        The frequency for which the matrix is designed.
    hybrid : skrf.Network, optional
        A 90° or 180° hybrid.
    phase_shifter : skrf.Network or callable, optional
        A function from a lag in degrees to that shifter, which is used as it is. One network
        stands for all shifters with its loss and match. A line is cut to each lag, and any other
        part keeps its group delay.
    crossover : skrf.Network, optional
        Makes the layout planar. Without it, lines pass each other freely.
    compensation : {"line", "group-delay", "phase"}, default "line"
        What a track gets that skips a crossover: a lossless line with the crossover's phase, one
        that also follows its slope, or nothing.
    frequency : skrf.Frequency, optional
        Where to solve the matrix. By default at the first part's points that all parts cover.

    Returns
    -------
    skrf.Network
        Of 2·size ports, in the first part's impedance: beam ports, then antennas in array order.

    Warns
    -----
    InputWarning
        For each repair of a part, and each assumption about it.

    Examples
    --------
    >>> f = skrf.Frequency(27, 29, 21, "GHz")
    >>> hybrid = butlerkit.parts.hybrid(f, center_ghz=28, model="tem", loss_db=0.3)
    >>> butlerkit.butler_matrix(4, hybrid=hybrid, center_ghz=28).s.shape
    (21, 8, 8)
    """
    size = named("size", checked_whole, size, 2, 16)
    center_hz = named("center_ghz", checked_number, center_ghz, 1e-6, 1e4) * 1e9
    shifter = phase_shifter(0.0) if callable(phase_shifter) else phase_shifter
    given = {"hybrid": hybrid, "crossover": crossover, "phase_shifter": shifter}
    networks = [_network(name, part) for name, part in given.items() if part is not None]
    ohm = _system_ohm(networks[0]) if networks else 50.0
    frequency_hz = (
        _shared_hz(networks, center_hz) if frequency is None else frequencies_hz(frequency)
    )
    part = partial(_part, center_hz, frequency_hz, ohm)
    split, crossing = part(Hybrid, hybrid), part(Crossover, crossover)
    planar = crossing.crossing(named("compensation", checked_choice, compensation, COMPENSATIONS))
    inherited = (*split.measured_errors().items(),) if split.units else None
    by_kind: dict[Kind, Any] = {
        Hybrid: split,
        Coupler: Coupler(center_hz=center_hz, inherited=inherited),
        Crossover: crossing,
        PhaseShifter: part(PhaseShifter, shifter),
        Line: Line(center_hz=center_hz, model="lines" if planar.line_deg else "flat"),
    }
    topology = generate(size, Layout("butler", split.kind, None if crossover is None else planar))
    parts = {instance.name: by_kind[instance.kind] for instance in topology.netlist.instances}
    shifters = topology.netlist.of(PhaseShifter)
    if callable(phase_shifter):
        for lag_deg in {round(each.lag_deg, 9) for each in shifters}:
            own = replace(part(PhaseShifter, phase_shifter(lag_deg)), untrimmed_lag_deg=lag_deg)
            parts |= {each.name: own for each in shifters if round(each.lag_deg, 9) == lag_deg}
    elif shifter is not None and shifters:
        advice = "To use shifters as they are, give a function from a lag in degrees to a network."
        rule = by_kind[PhaseShifter].file_rule
        warn([f"phase_shifter's own phase was replaced. It {rule} {advice}"])
    s = Beamformer(topology, parts, frequency_hz, center_hz).solve()[0]
    return as_network(frequency_hz, s, f"butler{size}", ohm)


def _part(center_hz: float, frequency_hz: Real, ohm: float, kind: Kind, network: Any) -> Any:
    """Return the part that a network holds, or an ideal one for None."""
    if network is None:
        return kind(center_hz=center_hz)
    assert kind.recognise is not None
    data = load_measurement(_network(kind.section, network), reference_ohm=ohm)
    data.within_range(frequency_hz, what="frequency")
    found = kind.recognise(data, center_hz, band_hz=(frequency_hz[0], frequency_hz[-1]))
    warn(found.data.warnings)
    units = MeasuredSamples.of([found], frequency_hz, center_hz)
    variant: dict[str, Any] = {"kind": found.kind} if found.kind in kind.variants else {}
    return kind(center_hz=center_hz, model="file", units=units, **variant)


def matrix_figures(
    matrix: "skrf.Network",
    *,
    center_ghz: float | None = None,
    beam_ports: Sequence[int] | None = None,
    antenna_ports: Sequence[int] | None = None,
) -> "pd.DataFrame":
    """The datasheet of a built or measured Butler matrix, over frequency.

    Parameters
    ----------
    matrix : skrf.Network
        The whole 2N-port, taken in its own impedance and with nothing repaired.
    center_ghz : float, optional
        Where the ports and the beams are identified, and where the elements are half a wavelength
        apart. By default, where its levels are best.
    beam_ports, antenna_ports : sequence of int, optional
        From 1, with the antennas in array order. By default the beam ports come first.

    Returns
    -------
    pandas.DataFrame
        A row for each frequency, indexed by `frequency_ghz`, and a column for each figure. Units
        are in the names, and a perfect match or isolation is 200 dB.

    Examples
    --------
    >>> matrix = butlerkit.read_network("measurements/butler8.s16p")
    >>> butlerkit.matrix_figures(matrix)["excess_loss_db"].round(1).loc[28.0].item()
    1.2
    """
    import pandas as pd

    found, center_hz = _identified(matrix, center_ghz, beam_ports, antenna_ports)
    data, steps = found.data, found.steps_deg
    aim = IdealBeams(steps, data.frequency_hz / center_hz)
    figures = metrics.figures(data.s, metrics.steered(steps), data.known, aim)
    return pd.DataFrame(figures, pd.Index(found.data.frequency_hz / 1e9, name="frequency_ghz"))


def beam_patterns(
    matrix: "skrf.Network",
    *,
    frequency_ghz: float,
    center_ghz: float | None = None,
    beam_ports: Sequence[int] | None = None,
    antenna_ports: Sequence[int] | None = None,
    spacing_mm: float | None = None,
    pattern: Any = "isotropic",
) -> "pd.DataFrame":
    """Each beam's gain over angle, for a row of like elements.

    Parameters
    ----------
    matrix : skrf.Network
        The whole 2N-port.
    frequency_ghz : float
        Where to take the patterns.
    center_ghz : float, optional
        Where the elements are half a wavelength apart. By default `frequency_ghz`.
    beam_ports, antenna_ports : sequence of int, optional
        As for `matrix_figures`.
    spacing_mm : float, optional
        The elements' pitch, in place of half a wavelength.
    pattern : str, path or array_like, default "isotropic"
        The elements' own: "isotropic", "cos", "3gpp", a pattern's file, or rows of angle in degrees
        and gain in dB.

    Returns
    -------
    pandas.DataFrame
        Gain in dB over an isotropic element. Rows are `angle_deg` from broadside, −90 to 90 in
        steps of 0.1, positive towards the first antenna. Columns are the beam ports.

    Examples
    --------
    >>> matrix = butlerkit.butler_matrix(4, center_ghz=28)
    >>> butlerkit.beam_patterns(matrix, frequency_ghz=28).idxmax().tolist()
    [-14.5, 48.6, -48.6, 14.5]
    """
    import pandas as pd

    frequency_hz = named("frequency_ghz", checked_number, frequency_ghz, 1e-6, 1e4) * 1e9
    found, _ = _identified(matrix, center_ghz, beam_ports, antenna_ports)
    paths = metrics.transmission(found.data.at(frequency_hz, what="frequency_ghz")[0])
    angles_deg = np.arange(-900, 901) / 10
    ratio = frequency_ghz / (center_ghz or frequency_ghz)
    if spacing_mm is not None:
        spacing_mm = named("spacing_mm", checked_number, spacing_mm, 1e-3, 1e5)
    element = _element(pattern, frequency_hz)
    array = Array.spaced(spacing_mm, LIGHT_M_S / frequency_hz * ratio, element, "spacing_mm")
    return pd.DataFrame(
        -metrics.loss_db(array.gain(paths, np.sin(np.radians(angles_deg)), ratio)).T,
        pd.Index(angles_deg, name="angle_deg"),
        pd.Index(found.ports[: len(paths)], name="beam_port"),
    )


def _element(pattern: Any, frequency_hz: float) -> Element:
    if not isinstance(pattern, str | os.PathLike):
        table, notes = checked_pattern(_pattern_rows(pattern), "pattern"), list[str]()
    elif Path(pattern).suffix or Path(pattern).exists():
        table, notes = read_pattern(Path(pattern), frequency_hz, ())
    else:
        return Element(named("pattern", checked_choice, pattern, PATTERNS))
    warn([*notes, *peak_doubts(table)])
    return Element("table", table)


def _pattern_rows(pattern: Any) -> Real:
    with suppress(TypeError, ValueError):
        if (rows := np.array(pattern, float)).ndim == 2:
            return rows
    raise InputError(
        f"pattern is {pattern!r:.60}. Give one of {', '.join(PATTERNS)}, a file, or rows of "
        "[angle_deg, gain_db]."
    )


def _identified(
    matrix: Any,
    center_ghz: float | None,
    beam_ports: Sequence[int] | None,
    antenna_ports: Sequence[int] | None,
) -> tuple[MeasuredPart, float]:
    center_hz = center_ghz and named("center_ghz", checked_number, center_ghz, 1e-6, 1e4) * 1e9
    data = load_measurement(_network("matrix", matrix), reference_ohm="native")
    found, center_hz = identify_matrix(data, center_hz, beam_ports, antenna_ports)
    warn(found.data.warnings)
    return found, center_hz


def _network(name: str, given: Any) -> Any:
    if not is_network(given):
        raise InputError(
            f"{name} is a {type(given).__name__}, but must be a skrf.Network. Read a file with "
            "butlerkit.read_network, or make a part with butlerkit.parts."
        )
    return given


def _system_ohm(network: Any) -> float:
    ohm = complex(network.z0.flat[0])
    return ohm.real if (network.z0 == ohm.real).all() else 50.0


def _shared_hz(networks: list[Any], center_hz: float) -> Real:
    own = np.unique(networks[0].f if networks else [])
    shared = own[np.all([(own >= n.f.min()) & (own <= n.f.max()) for n in networks], axis=0)]
    return np.asarray(shared if networks and shared.size else [center_hz], float)
