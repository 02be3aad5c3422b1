"""Take a device with the ports that its file has, whatever it is."""

from collections.abc import Sequence

import numpy as np

from butlerkit._errors import InputError
from butlerkit._wording import entry, ghz, listed
from butlerkit.measured.measurement import MeasuredPart, Measurement


def find_fixed(m: Measurement) -> MeasuredPart:
    if not m.covered.all():
        gaps = listed(entry(a, b) for a, b in np.argwhere(np.tril(~m.covered)))
        m = m.noting(f"{m.name} lacks {gaps}: assumed to be zero, as far as passivity allows.")
    return MeasuredPart.of(m, "network", range(m.port_count))


def find_coupler(m: Measurement, center_hz: float, ports: Sequence[int] | None) -> MeasuredPart:
    """A 90° coupler as [in1, in2, out1, out2], where out1 leads out2 when in1 is fed."""
    if m.port_count != 4 or not m.covered.all():
        raise InputError(f"{m.name} is not a whole 4-port, so it is not a coupler. Give one.")
    s = m.at(center_hz)[0]
    isolated, *outputs = (1 + abs(s[1:, 0]).argsort()).tolist()
    a, b, c, d = m.port_indices(ports, 4, "ports") if ports else (0, isolated, *outputs)
    lead_deg = float(np.angle(s[c, a] * s[d, a].conj(), deg=True))
    if abs(abs(lead_deg) - 90) > 30 or abs(s[b, a]) > abs(s[[c, d], a]).min():
        raise InputError(
            f"{m.name} is not a 90° coupler at {ghz(center_hz)}: its outputs {c + 1} and {d + 1} "
            f"are {abs(lead_deg):.0f}° apart. Check ports, or leave out type to use it as it is."
        )
    return MeasuredPart.of(m, "coupler", (a, b, c, d) if lead_deg > 0 else (a, b, d, c))
