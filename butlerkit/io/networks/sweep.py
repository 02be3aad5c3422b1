"""One sweep: its order, its gaps and its reference impedances, and its form as a `skrf.Network`.

No route passes through Z, which a through line or an ideal hybrid lacks. Impedances are
[frequency, port] in ohm, and `waves` is scikit-rf's name for the wave definition.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from butlerkit._arrays import Complex, Integers, Mask, Real
from butlerkit._errors import InputError, warn
from butlerkit._networks import as_network
from butlerkit._wording import GIVE_OPTION_LINE, entry, ghz, listed
from butlerkit.io.networks.measurement import Measurement
from butlerkit.io.text.files import MAX_ENTRIES, MAX_MAGNITUDE, MAX_PORTS, Source

if TYPE_CHECKING:
    import skrf

_BLOCK_ENTRIES = 1 << 18
# True where a port's row gives a voltage, and False where it gives a current.
_GIVES_VOLTAGE = {"z": (True,), "y": (False,), "h": (True, False), "g": (False, True)}
_RANGE_OHM = (1e-3, 1e6)
# Instruments write an unmeasured trace as 0 or as -200 dB.
_BLANK = 1.001e-10
_ALIVE = 1e-4
# Two readings of one point differ by noise and drift; more means another device or setting.
_REPEATABILITY = 0.02
_ONE_SWEEP = "Keep one sweep in a file."
# Analysers end near 1.1 THz, and even light ends below 1,000 THz.
_UNLIKELY_HZ = 1.1e12
_IMPOSSIBLE_HZ = 1e15

Reference = float | Literal["native"]


def renormalized(s: Complex, old_ohm: Complex, new_ohm: Complex, waves: str) -> Complex:
    """Return S for other reference impedances. For one real impedance it is (S − Γ)(I − ΓS)⁻¹."""
    result = np.empty_like(s)
    identity = np.eye(s.shape[-1])
    # Blocks bound the memory that the intermediate matrices take.
    step = max(1, _BLOCK_ENTRIES // identity.size)
    for start in range(0, len(s), step):
        block = slice(start, start + step)
        scale, incident_ohm, reflected_ohm = _wave_terms(old_ohm[block], waves)
        divisor = scale * (incident_ohm + reflected_ohm)
        voltage = (reflected_ohm * identity + incident_ohm * s[block]) / divisor
        current = (identity - s[block]) / divisor
        result[block] = _scattering(voltage, current, new_ohm[block], waves)
    return result


def from_immittance(
    matrices: Complex, parameter: str, unit_ohm: Complex, reference_ohm: Complex, waves: str
) -> Complex:
    """Return S from Z, Y, H or G data in units of `unit_ohm`."""
    identity = np.eye(matrices.shape[-1])
    gives_voltage = np.resize(_GIVES_VOLTAGE[parameter], len(identity))[:, None]
    root = np.sqrt(unit_ohm)[:, :, None]
    voltage = np.where(gives_voltage, matrices, identity) * root
    current = np.where(gives_voltage, identity, matrices) / root
    return _scattering(voltage, current, reference_ohm, waves)


def _scattering(voltage: Complex, current: Complex, reference_ohm: Complex, waves: str) -> Complex:
    """Return S = b·a⁻¹, where each column of voltages and currents is one state of the network."""
    scale, incident_ohm, reflected_ohm = _wave_terms(reference_ohm, waves)
    a, b = scale * (voltage + incident_ohm * current), scale * (voltage - reflected_ohm * current)
    return np.asarray(np.linalg.solve(a.swapaxes(1, 2), b.swapaxes(1, 2)).swapaxes(1, 2))


def _wave_terms(reference_ohm: Complex, waves: str) -> tuple[Complex, Complex, Complex]:
    """Return the k, Za and Zb of a = k·(V + Za·I) and b = k·(V − Zb·I), as columns."""
    z = reference_ohm[:, :, None]
    if waves == "traveling":
        return 0.5 / np.sqrt(z), z, z
    # A guide below its cut-off has no resistance, and these two definitions need some.
    z = np.where(z.real > 0, z, z + 1e-9 * np.abs(z))
    if waves == "power":
        return 0.5 / np.sqrt(z.real), z, z.conj()
    return 0.5 * np.sqrt(z.real) / np.abs(z), z, z


def checked_reference(value: object) -> Reference:
    if isinstance(value, str) and value == "native":
        return "native"
    low, high = _RANGE_OHM
    if isinstance(value, int | float | np.integer | np.floating) and value is not True:
        ohm = value.item() if isinstance(value, np.generic) else value
        if low <= ohm <= high:
            return float(ohm)
    raise InputError(
        f"reference_ohm is {value!r:.40}. Give the system's impedance, from {low:g} to "
        f'{high:,.0f} ohm, or "native" to take the data as written.'
    )


def same_reference(first_ohm: Complex, second_ohm: Complex | float) -> bool:
    return bool(np.allclose(first_ohm, second_ohm, rtol=1e-9, atol=0))


def referred(sweep: Measurement, reference_ohm: Reference) -> Measurement:
    """Return the sweep in the system's impedance, with a note if that changes its data."""
    reference_ohm = checked_reference(reference_ohm)
    if reference_ohm == "native":
        return sweep
    own_ohm = sweep.reference_ohm
    result = in_reference(sweep, reference_ohm)
    if same_reference(own_ohm, reference_ohm):
        return result
    if not sweep.has_phase:
        raise InputError(
            f"{sweep.name} holds no phases, so it cannot be referred from {ohms(own_ohm)} to "
            f'{reference_ohm:g} ohm. Set reference_ohm = "native", or export phases too.'
        )
    first = own_ohm[0, 0].real
    value = f" or reference_ohm = {first:.10g}" if same_reference(own_ohm, first) else ""
    notes = [
        f"{sweep.name}: its data are for {ohms(own_ohm)} and were referred to {reference_ohm:g} "
        "ohm, so the figures include the mismatch between the two. If the device works in its own "
        f'impedance, set reference_ohm = "native"{value} (--reference-ohm on butlerkit inspect).'
    ]
    if not (sweep.known | sweep.known.T).all():
        notes.append(
            f"{sweep.name}: referring it to {reference_ohm:g} ohm needs the unmeasured entries. "
            "They were taken as 0, so every entry of the result is approximate."
        )
    return result.with_warnings(*notes)


def in_reference(sweep: Measurement, reference_ohm: Complex | float) -> Measurement:
    new_ohm = np.broadcast_to(np.asarray(reference_ohm, dtype=complex), sweep.reference_ohm.shape)
    if same_reference(sweep.reference_ohm, new_ohm):
        return replace(sweep, reference_ohm=new_ohm)
    try:
        with np.errstate(all="ignore"):
            s = renormalized(sweep.s, sweep.reference_ohm, new_ohm, sweep.waves)
            if (np.abs(s) <= MAX_MAGNITUDE).all():
                return replace(sweep, s=s, reference_ohm=new_ohm)
    except np.linalg.LinAlgError:
        pass
    raise InputError(
        f"{sweep.name}: these data have no S-parameters at {ohms(new_ohm)}. Check the reference "
        "impedance and the format in which they were saved."
    )


def ohms(reference_ohm: Complex) -> str:
    """Spell a reference as in "75 ohm", or "572 ohm (from 529 to 644 over the sweep)"."""
    middle = complex(reference_ohm[len(reference_ohm) // 2, 0])
    constant = same_reference(reference_ohm, reference_ohm[0, 0])
    size = np.abs(reference_ohm)
    digits = 3 if np.ptp(size) > 0.02 * size.max() else 6

    def spelt(value: float) -> str:
        return f"{float(f'{value:.{digits}g}'):g}"

    if np.ptp(size[len(size) // 2]) > 0.02 * abs(middle):
        return f"{spelt(size.min())} to {spelt(size.max())} ohm (the ports differ)"
    text = spelt(middle.real)
    if abs(middle.imag) > 10.0**-digits * abs(middle):
        text += f"{'+' if middle.imag > 0 else '-'}{spelt(abs(middle.imag))}j"
    if constant:
        return f"{text} ohm"
    spread = f"from {spelt(size.min())} to {spelt(size.max())} over the sweep"
    return f"{text} ohm ({spread})"


def blank_entries(s: Complex) -> Mask:
    """Return the entries that hold nothing at any frequency."""
    return np.asarray(np.abs(s).max(axis=0) <= _BLANK)


def one_way_blanks(s: Complex) -> Mask:
    peak = np.abs(s).max(axis=0)
    return np.asarray((peak <= _BLANK) & (peak.T > _ALIVE))


def measured_entries(s: Complex) -> Mask:
    """Return a mask of the entries that were measured.

    A path that is blank in only one direction shows that this file leaves unmeasured entries blank.
    """
    blank = blank_entries(s)
    if blank.any() and one_way_blanks(s).any():
        return np.asarray(~blank)
    known = np.ones(blank.shape, dtype=bool)
    # A sweep of two isolated ports has no live path to show the one-path zeros.
    if len(blank) == 2 and blank[:, 1].all() and not blank[0, 0]:
        known[:, 1] = False
    # Some one-path software copies S21 into S12, and leaves only S22 empty.
    if blank.tolist() == [[False, False], [False, True]]:
        copied = np.array_equal(s[:, 0, 1], s[:, 1, 0])
        if copied and np.ptp(np.abs(s[:, 0, 0])) > _ALIVE:
            known[1, 1] = False
    return known


def by_reciprocity(s: Complex, known: Mask) -> Complex:
    """Return S with each unmeasured path set to the value of its measured reverse."""
    mirrored = ~known & known.T
    return np.where(mirrored, s.swapaxes(-1, -2), s) if mirrored.any() else s


def entry_names(mask: Mask) -> str:
    return listed(entry(out, into) for out, into in np.argwhere(mask))


def gap_note(name: str, known: Mask, filler: str) -> str:
    """Return a note that names the unmeasured entries.

    `filler` is what stands for the unmeasured entries in the file, if anything does.
    """
    if filler == "zeros":
        return (
            f"{name} holds one-path data, with zeros in place of {entry_names(~known)}: "
            "those entries were not measured."
        )
    if filler:
        return f"{name} has {filler} for {entry_names(~known)}: those entries were not measured."
    return f"{name} holds only {entry_names(known)} of a {len(known)}-port."


def in_order(
    sweep: Measurement,
    lines: Integers | None,
    source: Source,
    unit_hz: float | None = None,
    *,
    remedy: str = "Check the unit of its skrf.Frequency.",
) -> Measurement:
    """Return the sweep over rising frequencies, with the source's notes.

    `unit_hz` is the frequency unit that the file states.
    """
    _check_unit(sweep.frequency_hz, source, unit_hz, remedy)
    frequency_hz, s = _rising(sweep.frequency_hz, sweep.s, lines, source)
    reference_ohm = sweep.reference_ohm[np.unique(sweep.frequency_hz, return_index=True)[1]]
    rising = replace(sweep, frequency_hz=frequency_hz, s=s, reference_ohm=reference_ohm)
    return rising.with_warnings(*source.notes)


def _check_unit(frequency_hz: Real, source: Source, unit_hz: float | None, remedy: str) -> None:
    top_hz = float(frequency_hz.max())
    if unit_hz:
        remedy = f"Correct the unit in the option line, or give {GIVE_OPTION_LINE}."
    high = f"its frequencies reach {ghz(top_hz)}, so they are probably in a smaller unit"
    if top_hz > _IMPOSSIBLE_HZ:
        raise source.error(None, f"{high} than it says, such as Hz. {remedy}")
    if top_hz > _UNLIKELY_HZ and unit_hz != 1e12:
        source.note(None, f"{high} than it says, such as MHz. {remedy}")
    elif 0 < top_hz < (1e5 if len(frequency_hz) > 1 else 1e3):
        source.note(
            None,
            f"its frequencies end at {top_hz:g} Hz, so they are probably in a larger unit than it "
            f"says, or are times or powers. {remedy}",
        )


def _rising(
    frequency_hz: Real, s: Complex, lines: Integers | None, source: Source
) -> tuple[Real, Complex]:
    steps = np.diff(frequency_hz)
    if (steps > 0).all():
        return frequency_hz, s
    lines = np.zeros(len(s), dtype=int) if lines is None else lines
    order = np.argsort(frequency_hz, kind="stable")
    segments = np.concatenate([[0], np.cumsum(steps < 0)])[order]
    if (steps < 0).any():
        source.note(
            lines[(steps < 0).argmax() + 1], "the frequency falls, so the points were sorted."
        )
    frequency_hz, s, lines = frequency_hz[order], s[order], lines[order]
    first = np.concatenate([[True], np.diff(frequency_hz) > 0])
    if not first.all():
        s = _merged(frequency_hz, s, lines, np.flatnonzero(first), source)
    _check_interleaving(frequency_hz[first], s, lines[first], segments[first], source)
    return frequency_hz[first], s


def _merged(
    frequency_hz: Real, s: Complex, lines: Integers, firsts: Integers, source: Source
) -> Complex:
    counts = np.diff(firsts, append=len(s))
    repeats = np.setdiff1d(np.arange(len(s)), firsts)
    change = np.abs(s[repeats] - s[np.repeat(firsts, counts - 1)]).max(axis=(1, 2))
    whole_sweep_again = len(firsts) > 1 and (counts > 1).mean() > 0.9
    conflict = change > (1e-9 if whole_sweep_again else _REPEATABILITY)
    if conflict.any():
        index = repeats[conflict.argmax()]
        kind = "CW, time or power" if len(firsts) == 1 else "parameter"
        raise source.error(
            lines[index],
            f"the frequency {ghz(frequency_hz[index])} comes again with other values (they "
            f"differ by {change[conflict.argmax()]:.2g}), as in a {kind} sweep. {_ONE_SWEEP}",
        )
    how = f"averaged (they differ by up to {change.max():.2g})" if change.any() else "dropped"
    source.note(
        lines[repeats[0]],
        f"the frequency {ghz(frequency_hz[repeats[0]])} is repeated. Repeats ({len(repeats)} in "
        f"all) were {how}.",
    )
    return np.asarray(np.add.reduceat(s, firsts) / counts[:, None, None])


def _check_interleaving(
    frequency_hz: Real, s: Complex, lines: Integers, segments: Integers, source: Source
) -> None:
    """Refuse overlapping frequency ranges whose data disagree.

    Segments of one sweep continue each other; sweeps of two devices zigzag when sorted.
    """
    between = 1 + np.flatnonzero((segments[:-2] == segments[2:]) & (segments[1:-1] != segments[2:]))
    before, after = s[between - 1], s[between + 1]
    departure = np.abs(s[between] - (before + after) / 2).max(axis=(1, 2))
    stray = departure > _REPEATABILITY + 1.5 * np.abs(after - before).max(axis=(1, 2))
    if stray.sum() > max(1, len(between) / 2):
        index = between[stray.argmax()]
        raise source.error(
            lines[index],
            f"two frequency ranges overlap near {ghz(frequency_hz[index])} and disagree there. "
            f"{_ONE_SWEEP}",
        )


def to_network(sweep: Measurement, name: str) -> "skrf.Network":
    """Return the sweep as a scikit-rf network.

    A network has no place for the sweep's warnings, so they are issued here.
    """
    warn(sweep.warnings)
    z0 = np.array(sweep.reference_ohm)
    # The wave definitions differ only for a complex reference.
    waves = sweep.waves if z0.imag.any() else "power"
    return as_network(sweep.frequency_hz, sweep.s, name, z0, waves)


def from_network(network: "skrf.Network") -> Measurement:
    import skrf

    if not isinstance(network, skrf.Network):
        raise InputError(
            f"A measurement cannot be read from a {type(network).__name__}. Give the path of a "
            "Touchstone file or of a folder, or a skrf.Network."
        )
    source = Source(str(network.name or "the network"))
    frequency_hz = np.array(network.f, dtype=float)
    if not len(frequency_hz) or len(frequency_hz) != len(network.s):
        raise source.error(None, "it has no data, or not one matrix per frequency. Give it both.")
    if network.nports > MAX_PORTS or network.s.size > MAX_ENTRIES:
        raise source.error(
            None,
            f"it is past the limit of {MAX_PORTS} ports or {MAX_ENTRIES:,} entries. Give fewer "
            "ports or points.",
        )
    s, reference_ohm = np.array(network.s, dtype=complex), np.array(network.z0, dtype=complex)
    faults = {
        "a negative or non-finite frequency": ~(np.isfinite(frequency_hz) & (frequency_hz >= 0)),
        "an S-parameter that is NaN or huge": ~(np.abs(s) <= MAX_MAGNITUDE).all(axis=(1, 2)),
        "a reference without a positive real part": ~(
            np.isfinite(reference_ohm) & (reference_ohm.real > 0)
        ).all(axis=1),
    }
    for fault, points in faults.items():
        if points.any():
            raise source.error(
                None, f"point {points.argmax() + 1} has {fault}. Correct or remove that point."
            )
    if any(mode != "S" for mode in network.port_modes):
        raise source.error(None, "it is mixed-mode. Convert it with gmm2se first.")
    known = measured_entries(s)
    s = by_reciprocity(s, known)
    written = Measurement(source.name, frequency_hz, s, known, reference_ohm, network.s_def)
    return in_order(written, None, source)
