"""One sweep with the impedances to which it is referred, and the change to other ones."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from butlerkit._arrays import Complex, Mask, Real
from butlerkit._errors import InputError
from butlerkit.io.limits import MAX_MAGNITUDE
from butlerkit.io.waves import renormalized

Reference = float | Literal["native"]
_RANGE_OHM = (1e-3, 1e6)


@dataclass(frozen=True, eq=False)
class Sweep:
    """S-parameters over rising frequencies. An unmeasured reverse path holds its forward value."""

    name: str
    frequency_hz: Real
    s: Complex
    known: Mask
    notes: tuple[str, ...]
    reference_ohm: Complex  # [frequency, port]
    waves: str  # scikit-rf's name for the wave definition
    files: tuple[Path, ...] = ()
    suspects: tuple[str, ...] = ()  # the notes that could explain impossible data
    conflicts: tuple[str, ...] = ()  # those that rule out a simulation
    filler: str = "zeros"  # what the file has for an unmeasured entry; empty if it has nothing
    has_phase: bool = True  # False for a table of magnitudes, whose phases are 0 here
    state: str = ""  # which of its file's states it is

    @property
    def reference_range_ohm(self) -> tuple[float, float]:
        size = np.abs(self.reference_ohm)
        return float(size.min()), float(size.max())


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


def referred(sweep: Sweep, reference_ohm: Reference) -> Sweep:
    """The sweep in the system's impedance, with a note if that changes its data."""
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
    return replace(result, notes=(*sweep.notes, *notes))


def in_reference(sweep: Sweep, reference_ohm: Complex | float) -> Sweep:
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
    """As in "75 ohm", or "572 ohm (from 529 to 644 over the sweep)"."""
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
