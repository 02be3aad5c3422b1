"""The kinds of 90° hybrid, and the impedances that give each one its coupling over a band."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import ClassVar

import numpy as np
from numpy.polynomial import polynomial

from butlerkit._arrays import Real
from butlerkit._errors import InputError
from butlerkit._wording import listed
from butlerkit.media.stackup import IdealLines
from butlerkit.parts import structures
from butlerkit.parts.structures import Structure

# The numbers of sections that each structure may have.
SECTIONS = {"branch-line": (1, 2, 3), "coupled-line": (1, 3, 5), "lange": (1,), "rat-race": (1,)}
COUPLING_DB = (0.5, 30)
_WIDEST_REACH = 0.9  # a band of 19 to 1


@dataclass(frozen=True)
class HybridForm:
    """How a hybrid or a coupler is made of lines, each a quarter wave long at the centre."""

    KEYS: ClassVar = ("structure", "sections", "coupling_db")  # of the design file

    structure: str = "branch-line"
    sections: int = 1
    coupling_db: float | None = None  # at the centre
    reach: float = 0.0  # how far the band reaches from the centre, as a share of it

    def checked(self, home: str) -> "HybridForm":
        """Return this form, or refuse keys that do not go together. `home` leads their names."""
        if self.sections not in (counts := SECTIONS[self.structure]):
            choices = listed(counts).replace(" and ", " or ")
            raise InputError(
                f"{home}sections is {self.sections}, but a {self.structure} hybrid has {choices}."
            )
        if self.structure == "rat-race" and self.coupling_db is not None:
            raise InputError(f"A rat-race splits equally. Remove {home}coupling_db.")
        return self if self.is_coupled else replace(self, reach=0.0)

    @property
    def is_coupled(self) -> bool:
        return self.structure in ("coupled-line", "lange")

    @property
    def is_wideband(self) -> bool:
        return self.is_coupled or self.sections > 1

    @property
    def delay_deg(self) -> float:
        """Return the lag of the hybrid's leading output at the centre."""
        return 90.0 * (self.sections - 1 if self.is_coupled else self.sections)

    @property
    def text(self) -> str:
        count = {1: "one", 2: "two", 3: "three", 5: "five"}[self.sections]
        name = "coupled-line hybrid" if self.is_coupled else self.structure
        name = f"{name} of {count} section{'s' if self.sections > 1 else ''}"
        return {"lange": "Lange coupler", "rat-race": "rat-race"}.get(self.structure, name)

    def lines(self, lagging: Real | float = 0.5) -> Structure:
        """Return the textbook's lines, whose lagging output takes this share of the power."""
        if self.structure == "rat-race":
            return structures.rat_race()
        given = None if self.coupling_db is None else 10 ** (-self.coupling_db / 10)
        if self.is_coupled:
            ratios = _equal_ripple(self.sections, min(self.reach, _WIDEST_REACH), given is None)
            coupled = 1 - np.asarray(lagging) if given is None else given
            each = np.vectorize(_even_ratios, signature="(),(n)->(n)")(coupled, ratios)
            return structures.coupled_line([*np.moveaxis(each, -1, 0)], self.structure == "lange")
        lagging = lagging if given is None else given
        if self.sections == 3:
            return structures.three_section_branch_line(np.vectorize(_shunt_scale)(lagging))
        return (structures.branch_line, structures.two_section_branch_line)[self.sections - 1](
            lagging
        )

    def slope_deg(self, lagging: float) -> float:
        """Return the length of a line that has the hybrid's group delay at the centre."""
        step = 1e-4
        center, above = self.lines(lagging).scattering(IdealLines(np.array([1, 1 + step])))
        return -float(np.angle(np.vdot(center[2:, 0], above[2:, 0]), deg=True)) / step


def band_reach(center: float, band: tuple[float, float] | None) -> float:
    """Return the share of the centre by which the band's further edge lies off it."""
    return max(abs(edge / center - 1) for edge in band) if band else 0.0


@cache
def _equal_ripple(sections: int, reach: float, is_balanced: bool) -> Real:
    """Return a symmetric coupler's odd polynomial P, from its term in x = sin θ upwards.

    P(x) is its coupled wave over its direct one (Cristal and Young, IEEE Trans. MTT 13, 1965). Its
    ripple lies evenly about 1 in dB, or else P is 1 at the centre.
    """
    terms = (sections + 1) // 2
    if terms == 1 and not reach:
        return np.ones(1)
    # P = x·Q(u), with u from 0 at the centre to 1 at the band's edge, keeps a narrow band sound.
    depth = np.sin(np.pi / 2 * max(reach, 0.01 * (terms > 1))) ** 2
    u = np.linspace(0, 1, 4001)
    basis = np.sqrt(1 - depth * u)[:, None] * polynomial.polyvander(u, terms - 1)
    peaks = (2000 * (1 - np.cos(np.pi * np.arange(terms + 1) / terms))).round().astype(int)
    for _ in range(8):  # Remez's exchange
        signs = (-1.0) ** np.arange(terms + 1)
        *q, ripple = np.linalg.solve(np.c_[basis[peaks], signs], np.ones(terms + 1))
        turns = np.flatnonzero(np.diff(np.diff(basis @ q) > 0)) + 1
        peaks = np.r_[0, turns, len(u) - 1] if len(turns) == terms - 1 else peaks
    level = np.sqrt(1 - ripple**2) if is_balanced else q[0]
    in_x = polynomial.Polynomial(q)(polynomial.Polynomial([1 / depth, -1 / depth]))
    return np.asarray(in_x.coef / level)


def _even_ratios(coupled: float, terms: Real) -> Real:
    """Return Z_even of each section, from the outer one inwards, for this share of the power."""
    return _extracted(tuple((terms * np.sqrt(coupled / (1 - coupled))).tolist()))


@lru_cache(maxsize=1024)
def _extracted(terms: tuple[float, ...]) -> Real:
    if len(terms) == 1:
        return np.array([terms[0] + np.hypot(terms[0], 1)])
    from scipy.optimize import least_squares

    ratio = np.linspace(0.25, 1, len(terms))
    x = np.sin(np.pi / 2 * ratio)
    wanted = x * polynomial.polyval(x**2, terms)

    def misfit(logs: Real) -> Real:
        s = structures.coupled_line([*np.exp(logs)]).scattering(IdealLines(ratio))
        return np.asarray(np.arcsinh((-1j * s[:, 2, 0] / s[:, 3, 0]).real) - np.arcsinh(wanted))

    start = np.arcsinh(wanted[-1]) * 1.2 * 0.2 ** np.arange(len(terms))[::-1]
    return np.asarray(np.exp(least_squares(misfit, start, xtol=1e-14, gtol=1e-14).x))


@lru_cache(maxsize=1024)
def _shunt_scale(lagging: float) -> float:
    """Return the factor on a three-section branch-line's shunt admittances for this coupling."""
    from scipy.optimize import brentq

    def excess(scale: float) -> float:
        s = structures.three_section_branch_line(scale).scattering(IdealLines(np.ones(1)))
        return float(abs(s[0, 3, 0]) ** 2 * (1 - lagging) - abs(s[0, 2, 0]) ** 2 * lagging)

    return float(brentq(excess, 1e-6, 2.0, xtol=1e-14))
