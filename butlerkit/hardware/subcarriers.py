"""The frequencies of a design's link, and their places in a channel file."""

import numpy as np

from butlerkit._arrays import Real
from butlerkit._errors import InputError, Notes
from butlerkit._wording import ghz, span
from butlerkit.design.schema import Design

# A trial is held whole, at up to 200 bytes a sample. It allows 128 subcarriers on the paper's link.
MAX_SAMPLES = 6_400_000
# The circuits take memory too, however short the frame is.
_FEWEST_SLOTS = 192


def carrier_hz(design: Design) -> float:
    return (design.link.frequency_ghz or design.center_ghz) * 1e9


def offsets_hz(design: Design) -> Real:
    """Return the subcarriers' distances from the carrier, which is one of them.

    From the lowest up.
    """
    settings, count = design.link, design.link.subcarriers
    if count == 1:
        return np.zeros(1)
    if settings.bandwidth_mhz is None:
        raise InputError(f"link.subcarriers is {count}, but has no band. Add link.bandwidth_mhz.")
    if settings.bandwidth_mhz * 1e6 > carrier_hz(design):
        raise InputError(
            f"link.bandwidth_mhz is {settings.bandwidth_mhz:g}, which is more than the carrier's "
            f"{ghz(carrier_hz(design))}. Give it in MHz, and at most {carrier_hz(design) / 1e6:g}."
        )
    slots = max(settings.jammer_slots + settings.users + settings.data_symbols, _FEWEST_SLOTS)
    if count > (most := max(MAX_SAMPLES // (settings.antennas * slots), 1)):
        raise InputError(
            f"link.subcarriers is {count}, but {settings.antennas} antennas and {slots} slots "
            f"allow at most {most}: a drop may have {MAX_SAMPLES:,} samples. Use fewer. They "
            "only sample the band, and need not be as many as the real system's."
        )
    return (np.arange(count) - count // 2) * (settings.bandwidth_mhz * 1e6 / count)


def coarse_sampling(design: Design, compresses: bool, is_los: bool) -> list[str]:
    """Return a warning below the counts that come within 2 points in benchmarks/wideband.py."""
    count = design.link.subcarriers
    if compresses and not is_los and 1 < count < 32:
        return [
            f"With compression on a channel of many paths, {count} subcarriers can serve far too "
            "many users, since the jammer's subcarriers mix. Use 32, or twice that to decide."
        ]
    if 1 < count < 8:
        return [
            f"With only {count} subcarriers the band is sampled coarsely, and too many users are "
            "served. Use 8, or twice that to decide."
        ]
    return []


def band_edges_hz(design: Design) -> Real:
    """Return what the hardware's files must cover."""
    width_hz = 1e6 * (design.link.bandwidth_mhz or 0) * (design.link.subcarriers > 1)
    return np.array([carrier_hz(design) + side * width_hz for side in (-0.5, 0.5)])


def places_in_file(
    design: Design, name: str, held_hz: Real | None, notes: Notes
) -> tuple[int, ...]:
    """Return which of a channel file's frequencies each subcarrier takes.

    A flat file has one for all.
    """
    wanted_hz = carrier_hz(design) + offsets_hz(design)
    if held_hz is None:
        if len(wanted_hz) > 1:
            notes.warn(
                f"{name} is flat in frequency, so all subcarriers have the same channel, and "
                "only the hardware varies over the band. Delay spread would cost more users."
            )
        elif carrier_hz(design) != design.center_ghz * 1e9:
            notes.warn(
                "A channel file holds one frequency, so link.frequency_ghz moves only the hardware."
            )
        return (0,) * len(wanted_hz)
    if held_hz.min() <= 0:
        notes.assume(f"frequency_hz in {name} starts at or below 0, so it is taken as baseband.")
        held_hz = held_hz + carrier_hz(design)
    rising_hz = np.sort(held_hz)
    # Single precision rounds 60 GHz by kilohertz.
    slack_hz = max(1e-7 * rising_hz[-1], 1e-3 * np.diff(rising_hz).min())
    places = abs(wanted_hz[:, None] - held_hz).argmin(axis=1)
    held = f"{name} holds {len(held_hz)} frequencies over {span(*rising_hz[[0, -1]])}"
    if abs(held_hz[places] - wanted_hz).max() > slack_hz:
        raise InputError(
            f"{held}, but the link needs {len(wanted_hz)} over {span(*wanted_hz[[0, -1]])}. "
            f"Channels are not interpolated, since they fade apart. {_fitting(design, rising_hz)}"
        )
    if len(wanted_hz) == 1:
        notes.warn(
            f"{held}, but link.subcarriers is 1, so only {ghz(wanted_hz[0])} is used. "
            f"{_fitting(design, rising_hz)}"
        )
    return tuple(places.tolist())


def _fitting(design: Design, held_hz: Real) -> str:
    count, middle_hz = len(held_hz), held_hz[len(held_hz) // 2]
    step_hz = np.ptp(held_hz) / (count - 1)
    if np.ptp(np.diff(held_hz)) > max(1e-3 * step_hz, 2e-7 * held_hz[-1]):
        return "Save the channels at evenly spaced frequencies."
    keys = f"link.subcarriers = {count} and link.bandwidth_mhz = {count * step_hz / 1e6:.7g}"
    if abs(middle_hz - carrier_hz(design)) > max(1e-3 * step_hz, 1e-7 * middle_hz):
        keys += f", with link.frequency_ghz = {middle_hz / 1e9:.10g}"
    return f"To use all of the file, set {keys}."
