"""scikit-rf's `Network`, which is imported only when one is made."""

import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError


def is_network(value: Any) -> bool:
    skrf = sys.modules.get("skrf")
    return skrf is not None and isinstance(value, skrf.Network)


def network_label(network: Any) -> str:
    """Return the text that stands for a network in a saved design."""
    return f"<network {network.name or 'without a name'}>"


def json_scalar(value: Any) -> Any:
    if is_network(value):
        return network_label(value)
    if isinstance(value, Path) or (isinstance(value, float) and math.isinf(value)):
        return str(value)
    return value.item() if hasattr(value, "item") else value


def as_network(
    frequency_hz: Real, s: Complex, name: str, reference_ohm: Any = 50.0, waves: str = "power"
) -> Any:
    import skrf

    frequency = skrf.Frequency.from_f(frequency_hz, unit="Hz")
    frequency.unit = "GHz"
    s = np.array(np.broadcast_to(s, (len(frequency_hz), *s.shape[-2:])))
    return skrf.Network(frequency=frequency, s=s, z0=reference_ohm, s_def=waves, name=name)


def frequencies_hz(frequency: Any) -> Real:
    """Return the points of a user's `skrf.Frequency`."""
    import skrf

    if not isinstance(frequency, skrf.Frequency):
        raise InputError(
            f"frequency is a {type(frequency).__name__}, but must be a skrf.Frequency, such as "
            'skrf.Frequency(27, 29, 21, "GHz").'
        )
    points = np.array(frequency.f, float)
    if not (points.size and np.isfinite(points).all() and points[0] >= 0) or any(
        np.diff(points) <= 0
    ):
        raise InputError("frequency must hold at least one point, and rise from 0 Hz or above.")
    return points
