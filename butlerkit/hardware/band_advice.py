"""Whether a design's hybrids and crossovers cover its band, and which structure would."""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Complex, Real
from butlerkit._errors import InputError
from butlerkit._wording import listed
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.hardware.part_models import PartModels
from butlerkit.media.stackup import IdealLines, Stackup
from butlerkit.parts.crossovers import Crossover
from butlerkit.parts.hybrids import Hybrid
from butlerkit.parts.shifters import PhaseShifter
from butlerkit.parts.sizing import can_be_made, sized
from butlerkit.parts.structures import Structure, crossover
from butlerkit.parts.synthesis import HybridForm

# What a hybrid holds over its band: return loss and isolation, and imbalance.
_STRAY_DB, _IMBALANCE_DB = 20.0, 1.0
_NOTABLE_DEG = 3.0
_FORMS = (
    *(("branch-line", sections) for sections in (1, 2, 3)),
    *(("coupled-line", 1), ("lange", 1), ("coupled-line", 3), ("coupled-line", 5)),
)


def band_warnings(models: PartModels, matrix: Beamformer) -> Iterator[str]:
    design = models.design
    stages = {i.stage for i in matrix.netlist.of(Hybrid) if matrix.parts[i.name].model == "lines"}
    if not (design.band_ghz and stages and (hybrid := models.part(Hybrid)).model == "lines"):
        return
    band = design.band_ghz[0] / design.center_ghz, design.band_ghz[1] / design.center_ghz
    # A path's imbalance is the sum of its hybrids'.
    limit = design.spec.limits.get("amplitude_imbalance_db")
    most_db = min(_IMBALANCE_DB, limit.max / len(stages)) if limit and limit.max else _IMBALANCE_DB
    lines = hybrid.form.lines()
    imbalance_db, stray_db = _worst(lines, band)
    # An unequal split that the user asks for is no fault of the band.
    is_too_wide = not _covers(lines, band, most_db) and (
        hybrid.form.coupling_db is None or _covers(lines, (1, 1), most_db)
    )
    if is_too_wide:
        stray = (
            f" and {stray_db:.1f} dB of return loss or isolation" if stray_db < _STRAY_DB else ""
        )
        share = ", which is one stage's share of [spec]," if most_db < _IMBALANCE_DB else ""
        yield (
            f"band_ghz is too wide for a {hybrid.form.text}: even with ideal lines it reaches "
            f"{imbalance_db:.2f} dB of imbalance{stray}. To hold {most_db:.2g} dB{share} and "
            f"{_STRAY_DB:g} dB of return loss and isolation, {_advice(models, band, most_db)}"
            f"{_about_shifters(matrix, models.reach)}"
        )
    crossovers = (matrix.parts[each.name] for each in matrix.netlist.of(Crossover))
    has_ladders = any(part.model == "lines" and part.has_junctions for part in crossovers)
    if has_ladders and (is_too_wide or hybrid.form.is_wideband):
        s = _over(crossover(has_middle_arm=True), band)
        if (stray_db := _least_db(s[:, [0, 1, 3], 0])) < _STRAY_DB:
            yield (
                "A crossover of two branch-lines does not cover band_ghz: even with ideal lines it "
                f"has {stray_db:.1f} dB of return loss or isolation. Cross on two layers, with "
                'stackup.medium = "stripline" and a stackup.core_mm, or give crossover.file.'
            )


def _advice(models: PartModels, band: tuple[float, float], most_db: float) -> str:
    hybrid = models.part(Hybrid)
    forms = (HybridForm(*form, reach=models.reach) for form in _FORMS)
    if not (wide := [form for form in forms if _covers(form.lines(), band, most_db)]):
        return "no structure will do. Narrow the band, or put center_ghz in its middle."
    if models.design.matrix.topology == "hadamard":
        return "a Hadamard network needs the file of a wider 180° hybrid."
    stackup = hybrid.stackup
    form, where = _made(tuple(wide), stackup, band, most_db) if stackup else (wide[0], "")
    stale = ("kind", "coupling_db", "dimensions_mm")
    given = (key for key in stale if getattr(models.design.hybrid, key) not in (None, "quadrature"))
    removed = listed(f"hybrid.{key}" for key in given)
    if removed and (form.structure, form.sections) == (hybrid.form.structure, hybrid.form.sections):
        return f"remove {removed}, so that the coupling is chosen for the band."
    return (
        f'use a {form.text}: set hybrid.structure = "{form.structure}" and hybrid.sections = '
        f"{form.sections}{f', and remove {removed}' if removed else ''}.{where}"
    )


def _about_shifters(matrix: Beamformer, reach: float) -> str:
    shifters = ((each, matrix.parts[each.name]) for each in matrix.netlist.of(PhaseShifter))
    lags_deg = [
        each.lag_deg
        for each, part in shifters
        if part.model == "lines" and getattr(part, "kind", "") != "schiffman"
    ]
    if (drift_deg := reach * np.ptp(lags_deg or [0])) < _NOTABLE_DEG:
        return ""
    return (
        f" The delay lines also drift against each other by up to {drift_deg:.0f}°, which "
        'phase_shifter.kind = "schiffman" avoids.'
    )


@lru_cache(maxsize=256)
def _made(
    forms: tuple[HybridForm, ...], stackup: Stackup, band: tuple[float, float], most_db: float
) -> tuple[HybridForm, str]:
    """Return the first form that covers the band on this stack-up, or else what one needs."""
    for form in forms:
        if _covers_on(form, band, most_db, stackup):
            return form, ""
    lead = " It cannot be made on this [stackup]."
    for form in forms:
        is_likely = form.structure == ("coupled-line" if stackup.core_mm else "branch-line")
        if is_likely and (remedy := stackup.remedy(partial(_covers_on, form, band, most_db))):
            return form, f"{lead} {remedy}"
    form = next((each for each in forms if each.is_coupled), forms[0])
    return form, f'{lead} It needs stackup.medium = "stripline" with a thin stackup.core_mm.'


def _covers_on(
    form: HybridForm, band: tuple[float, float], most_db: float, stackup: Stackup
) -> bool:
    try:
        if not can_be_made(form.lines(), stackup):
            return False
        return _covers(sized(form.lines(), stackup), band, most_db, stackup)
    except InputError:  # it has a line that the stack-up does not give
        return False


def _covers(
    lines: Structure, band: tuple[float, float], most_db: float, stackup: Stackup | None = None
) -> bool:
    imbalance_db, stray_db = _worst(lines, band, stackup)
    return imbalance_db <= most_db and stray_db >= _STRAY_DB


def _worst(
    lines: Structure, band: tuple[float, float], stackup: Stackup | None = None
) -> tuple[float, float]:
    """Return a hybrid's imbalance, and the worse of its return loss and isolation."""
    s = _over(lines, band, stackup)
    levels_db = metrics.level_db(s[:, 2:, :2])
    return float(np.ptp(levels_db, axis=1).max()), _least_db(s[:, :2, :2])


def _over(lines: Structure, band: tuple[float, float], stackup: Stackup | None = None) -> Complex:
    ratios: Real = np.linspace(*band, 41)
    made = stackup.as_drawn(stackup.center_hz * ratios) if stackup else IdealLines(ratios)
    return lines.scattering(made)


def _least_db(waves: Complex) -> float:
    return -float(metrics.level_db(waves).max())
