"""Coupled lines on any stack-up: the cross-section that gives two mode impedances, and back."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Literal

import numpy as np

from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit.media.cross_sections import CrossSection, Modes, as_made, solved

if TYPE_CHECKING:
    from butlerkit.media.stackup import Stackup

# Two strips, which a core holds apart if there is one; a C-section's, which need a via for that,
# and so lie side by side where their gap can be etched; and a Lange coupler's four.
Style = Literal["pair", "folded", "lange"]
_WIDTHS, _GAPS = (1e-3, 50.0), (1e-5, 300.0)  # what is searched, in heights


def cross_section(
    stackup: "Stackup", width_m: float, pitch_m: float, style: Style, *, is_broadside: bool
) -> CrossSection:
    return CrossSection(
        width_m,
        pitch_m,
        stackup.thickness_um * 1e-6,
        float(stackup.clearance_m({})),
        stackup.permittivity if stackup.has_air else None,
        (stackup.core_mm or 0.0) * 1e-3,
        4 if style == "lange" else 2,
        is_broadside,
    )


def at_center(stackup: "Stackup", section: CrossSection) -> tuple[Real, Real]:
    """Return the modes' impedances in ohm, and their phase constants per metre."""
    modes = solved(section, with_loss=False)
    ohm, gamma = stackup.modes(modes, section.width, section.gap, np.array(stackup.center_hz), {})
    return ohm, gamma.imag


def coupled_size(
    stackup: "Stackup", impedance: float, ratio: float, style: Style
) -> CrossSection | None:
    """Find the strips whose modes have `ratio` times and over this impedance, if there are any."""
    ratio = round(ratio, 11)  # lags that differ only by rounding share one solution
    if style == "lange" or not stackup.core_mm:
        return _fitted(stackup, impedance, ratio, style, is_broadside=False)
    beside = (
        None if style == "pair" else _fitted(stackup, impedance, ratio, style, is_broadside=False)
    )
    if beside and beside.gap >= stackup.min_gap_mm * 1e-3:
        return beside
    return _fitted(stackup, impedance, ratio, style, is_broadside=True) or beside


def made_modes(
    stackup: "Stackup",
    sections: Sequence[CrossSection],
    chosen: Real,
    frequency_hz: Real,
    drawn: Mapping[str, Real],
    rise_c: float,
) -> tuple[Real, Complex]:
    """Return ohm and γ per designed metre, as [mode, ...], of the `chosen` one of the sections."""
    stretch = 1 + stackup.expansion_ppm_per_c * 1e-6 * rise_c
    width, pitch, is_broadside = np.array([(*s[:2], s.is_broadside) for s in sections]).T[:, chosen]
    # A trial whose gap the etch closes keeps a trace of it, and fails as a short circuit would.
    gap = np.where(is_broadside, np.inf, pitch - width)
    width = width - np.maximum(stackup.value("etch_um", drawn) * 1e-6, -0.99 * gap)
    if np.any(width <= 0) or np.any(gap <= -stackup.etch_um * 1e-6):
        raise InputError(
            "stackup.etch_um eats a coupled strip, or closes the gap beside it. Use a larger "
            "height_mm, or a tighter etch."
        )
    # Strips that expand act as the same strips in a thinner stack.
    fields = {
        "width": width,
        "pitch": pitch + is_broadside * stackup.value("registration_um", drawn) * 1e-6,
        "clearance": stackup.clearance_m(drawn) / stretch,
        "core": stackup.value("core_mm", drawn) * 1e-3 / stretch if stackup.core_mm else 0.0,
        "permittivity": stackup.value("permittivity", drawn),
    }
    chosen, *spread = np.broadcast_arrays(chosen, *fields.values())
    found = np.empty((3, 2, *chosen.shape))
    for index, section in enumerate(sections):
        own = chosen == index
        found[:, :, own] = as_made(
            section, {n: v[own] for n, v in zip(fields, spread, strict=True)}
        )
    # The modes' own axis must stay ahead of those of the frequencies.
    found = np.expand_dims(found, tuple(range(2, 2 + frequency_hz.ndim - chosen.ndim)))
    sizes = width * stretch, (pitch - width) * stretch
    ohm, gamma = stackup.modes(Modes(*found), *sizes, frequency_hz, drawn, rise_c)
    return ohm, gamma * stretch


@lru_cache(maxsize=4096)
def _fitted(
    stackup: "Stackup", impedance: float, ratio: float, style: Style, *, is_broadside: bool
) -> CrossSection | None:
    from scipy.optimize import least_squares

    height, core = stackup.height_m, (stackup.core_mm or 0.0) * 1e-3

    def section(x: Real) -> CrossSection:
        width, apart = (np.exp(x) * height).tolist()
        # Near an offset of 0, the coupling falls with its square.
        pitch = max(apart**2 - core**2, 0.0) ** 0.5 if is_broadside else width + apart
        return cross_section(stackup, width, pitch, style, is_broadside=is_broadside)

    def misfit(x: Real) -> list[float]:
        even, odd = np.log(at_center(stackup, section(x))[0] / (stackup.reference_ohm * impedance))
        return [even + odd, np.log(max(even - odd, 1e-14) / (2 * np.log(ratio)))]

    bounds = np.log([_WIDTHS, (core / height, _GAPS[1]) if is_broadside else _GAPS]).T
    width = stackup.size(stackup.reference_ohm)[0] / height / (ratio if style != "lange" else 8)
    apart = width / ratio + 2 * core / height if is_broadside else 0.1
    start = np.clip(np.log([width, apart]), bounds[0] + 0.01, bounds[1] - 0.01)
    fit = least_squares(misfit, start, bounds=bounds, diff_step=1e-6, gtol=1e-13, max_nfev=60)
    return section(fit.x) if abs(fit.fun).max() < 1e-5 else None
