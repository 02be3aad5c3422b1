"""Which of a design's keys have no effect in a study, and why.

A verdict is a key or a section with the reason that it does not act, or with "" if it does. A
study gathers them over all that it builds, and a key that acts anywhere is not warned of.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from butlerkit._wording import listed
from butlerkit.circuit.beamformer import Beamformer
from butlerkit.circuit.netlist import Instance
from butlerkit.circuit.topology import generate
from butlerkit.design.fields import Section, changed_keys
from butlerkit.design.schema import Design
from butlerkit.design.sections import CouplerSection, FromFile
from butlerkit.hardware.matrices import Hardware
from butlerkit.hardware.part_models import PartModels
from butlerkit.media.laminates import DRIFTS
from butlerkit.media.stackup import ROOM_C
from butlerkit.parts.crossovers import Crossover
from butlerkit.parts.hybrids import Coupler, Hybrid
from butlerkit.parts.kinds import KINDS
from butlerkit.parts.part import Part
from butlerkit.parts.shifters import Line, PhaseShifter
from butlerkit.parts.synthesis import HybridForm

Verdicts = Iterator[tuple[str, str]]
# By section, what a matrix must have for its keys to act.
_PLURALS = {
    **{
        kind.entry_type: kind.plural.lower()
        for kind in KINDS.values()
        if kind.entry_type in Design.model_fields
    },
    "stackup": "printed parts",
}
_READING = (*FromFile.model_fields, "ports", "file_per", "printed")


def no_effect_warnings(design: Design, verdicts: Mapping[str, str], study: str) -> Iterator[str]:
    """Name the idle keys, with one sentence for each reason."""
    # A design file serves every study, so only a key that was set for this run must reach it.
    unread = {
        key: f"this {study} study does not use it"
        for key in design._origin.set_keys
        if not {key, key.partition(".")[0]} & {"format", *verdicts}
    }
    by_reason: dict[str, list[str]] = {}
    for key, reason in {**verdicts, **unread}.items():
        by_reason.setdefault(reason, []).append(key)
    by_reason.pop("", None)
    for reason, (first, *others) in by_reason.items():
        verb = "do" if others[1:] else "does"
        more = f", and neither {verb} {listed(others, 16)}" if others else ""
        yield f"{first} has no effect{more}: {reason}."


def hardware_verdicts(hardware: Hardware, matrix: Beamformer) -> Verdicts:
    design, models = hardware.design, hardware.models
    found = list(_of_layout(hardware, matrix))
    for each in matrix.netlist.instances:
        found += _of_instance(models, each, matrix.parts[each.name])
    if matrix.stackup:
        found += _of_stackup(design, matrix)
    parts = set(matrix.parts.values())
    if any(getattr(getattr(part, "form", part), "reach", 0) for part in parts):
        found.append(("band_ghz", ""))
    absent = "matrix.file stands for the whole matrix" if hardware.matrices else ""
    for section, plural in _PLURALS.items():
        reason = absent or f"the matrix has no {plural}"
        found += [(key, reason) for key in _given(design, section)]
    found.append(("temperature_c", "it acts only on printed lines"))
    yield from _for_given(design, found)
    yield from ((name, "") for name in ("center_ghz", "matrix", "parts", "netlist", *_PLURALS))


def link_verdicts(design: Design, size: int, *, is_ideal: bool) -> Verdicts:
    """Judge the receiver's keys, for its ideal or built clusters of one size."""
    front, settings = design.front_end, design.link
    single = "" if size > 1 else "a cluster of one antenna has no beams"
    found = [
        ("link.rotations", single),
        (
            "link.board_variants",
            single if settings.rotations == "uniform" else 'link.rotations is not "uniform"',
        ),
        ("link.transform", single if is_ideal else "it sets only the ideal rows of trade"),
    ]
    if settings.rotations != "learned":
        idle = [
            k for k in _given(design, "learning") if k != "learning.drops" or not front.chooses_pad
        ]
        found += [(key, 'link.rotations is not "learned"') for key in idle]
    if front.pad_db == "best" and not front.compresses:
        found.append(("front_end.pad_db", "no amplifier compresses, so the best pad is none"))
    if math.isinf(settings.adc_bits):
        found.append(("front_end.agc_range_db", "ADCs of infinitely many bits need no gain"))
    if not front.has_lna and settings.bandwidth_mhz is None:
        found.append(("front_end.backend_noise_figure_db", "without LNAs, the SNR includes it"))
    if not isinstance(settings.channel, str):
        names = ("sector_deg", "min_separation_deg", "distance_m")
        found += [(f"link.{name}", "a channel file fixes the placement") for name in names]
    yield from _for_given(design, found)
    yield from ((name, "") for name in ("link", "learning", "front_end", "antennas", "center_ghz"))


def _given(design: Design, name: str) -> list[str]:
    """List a section's keys that are written out, even at their defaults."""
    section = getattr(design, name)
    return [f"{name}.{key}" for key in sorted(section.model_fields_set)] if section else []


def _for_given(design: Design, verdicts: Iterable[tuple[str, str]]) -> Verdicts:
    """Keep the verdicts on what the user chose: neither a default nor a preset's value."""
    own = set(design._origin.set_keys)
    if not design._origin.is_preset:
        own |= set(changed_keys(design))
        for name, section in design:
            if isinstance(section, Section):
                keys = section.model_fields_set
                keys = keys if type(section) is CouplerSection else keys & {*changed_keys(section)}
                own |= {f"{name}.{key}" for key in keys}
    entries = (design.parts or {}).items()
    own |= {f"parts.{name}.{key}" for name, entry in entries for key in entry.model_fields_set}
    return ((key, reason) for key, reason in verdicts if key in own or not reason)


def _of_instance(models: PartModels, each: Instance, part: Part) -> Verdicts:
    """Judge each key that could shape this instance. Of its homes, the first to give it wins."""
    design, entry = models.design, models.entries.get(each.name)
    homes: dict[str, Section | None] = {f"parts.{each.name}": entry}
    homes["coupler"] = design.coupler if each.kind is Coupler else None
    if section := each.kind.section:
        homes[section] = getattr(design, section)
    given = {home: keys.model_fields_set for home, keys in homes.items() if keys}
    settings = models.settings(each.kind, each.name if entry else None)
    has_own_response = bool(entry and (entry.sources or entry.model))
    for home, names in given.items():
        for name in sorted(names):
            key, is_entry = f"{home}.{name}", home.startswith("parts.")
            if name in CouplerSection.model_fields:
                if name not in settings:
                    continue
                is_hidden = settings[name][0] != key or name not in (*part.values, "failure_mode")
            elif name in ("model", *_READING):
                is_hidden = has_own_response and not is_entry
            elif name == "dimensions_mm":
                if not is_entry and each.kind.entry_type != each.kind.section:
                    continue
                own_sizes = (entry and entry.dimensions_mm) or {}
                is_hidden = not is_entry and getattr(homes[home], name).keys() <= own_sizes.keys()
            elif name in ("type", "serial") and not design.netlist:
                yield key, "in a built-in matrix, the part's place fixes that"
                continue
            elif name in (*each.kind.keys, "serial") or (name == "kind" and each.kind is Coupler):
                if each.kind is Line and models.has_plain_lines and not is_entry:
                    continue
                is_hidden = not is_entry and getattr(entry, name, None) is not None
            else:
                continue
            own = "every part that it could reach has its own value or file"
            yield key, own if is_hidden else _unused(models, part, name, homes[home])
    if settings.get("loss_db", [""])[0] == "crossover.line_loss_db":
        yield "crossover.line_loss_db", ""


def _unused(models: PartModels, part: Part, name: str, home: Section | None) -> str:
    """Say why a key that reaches a part does not act on it, or nothing."""
    is_file = part.model == "file"
    if name == "reflection_phase_deg" and not part.reflects:
        return "no return_loss_db or isolation_db gives it anything to turn"
    if name == "serial" and not models.needs_serial(part):
        return "no return_loss_db or isolation_db gives it anything to turn"
    if name == "failure_mode" and not part.values.get("failure_rate"):
        return "failure_rate is 0"
    if name in ("model", "routing_deg", "delay_deg") and is_file:
        return "a file gives the part's response"
    if name == "model" and getattr(home, "file", None) is not None:
        return "a file gives the part's response"
    if name == "kind" and is_file and part.ports == 2:
        return "a file gives the part's response"
    if name in HybridForm.KEYS and part.model != "lines" and not part.stackup:
        return "a file gives the part's response" if is_file else 'the part\'s model is "flat"'
    if name == "equal_ripple" and (is_file or getattr(part, "kind", "") != "schiffman"):
        return "it is for Schiffman shifters"
    if name == "equal_ripple" and not models.reach:
        return "there is no band_ghz"
    if name == "dimensions_mm" and not part.stackup:
        return "the part is not on the stack-up, nor a file with printed = true"
    if name == "printed" and not part.stackup:
        return "the part has no file of its own"
    if name == "file_per" and not (getattr(home, "file", None) and "file" in part.values):
        return "there is no lot of several files beside it to draw from"
    return ""


def _of_layout(hardware: Hardware, matrix: Beamformer) -> Verdicts:
    design, size = hardware.design, matrix.size
    if hardware.matrices:
        is_lot = len(hardware.matrices[size].units.s) > 1
        yield "matrix.file_per", "" if is_lot else "there is no lot of several files to draw from"
    else:
        yield "matrix.file_per", "there is no lot of several files to draw from"
        is_trimmed = size in (design.phase_shifter.trim_deg or ())
        yield "phase_shifter.trim_deg", "" if is_trimmed else "it lists no size that is built"
    for name in ("port_loss_db", "port_lag_deg"):
        is_listed = size in (getattr(design.matrix, name) or ())
        yield f"matrix.{name}", "" if is_listed else "it lists no size that is built"
    is_idle = design.reference_ohm == "native" and not hardware.measured.units
    yield "reference_ohm", '"native" needs a file to take it from' if is_idle else ""
    if design.crossover is None or not matrix.netlist.of(Crossover):
        return
    yield "crossover.line_loss_db", "no line stands beside the crossovers"
    if design.netlist:
        yield "crossover.compensation", "[netlist] gives every line"
        return
    # The lines beside the crossovers are designed around the section's crossover.
    yield from ((f"crossover.{name}", "") for name in ("delay_deg", "file"))
    layout = hardware.layout
    assert layout.crossing is not None
    usual = generate(size, replace(layout, crossing=replace(layout.crossing, compensation="line")))
    is_usual = usual.netlist.instances == hardware.topology(size).netlist.instances
    is_idle = is_usual and design.crossover.compensation != "line"
    yield "crossover.compensation", 'the layout is the same as for "line"' if is_idle else ""


def _of_stackup(design: Design, matrix: Beamformer) -> Verdicts:
    stackup = design.stackup
    assert stackup is not None
    reasons: dict[str, str] = {}
    if np.all(np.equal(design.temperature_c, ROOM_C)):
        reasons |= dict.fromkeys(DRIFTS, f"temperature_c is {ROOM_C:g}")
    if "roughness_um" not in stackup.filled_in:
        reasons["foil"] = "roughness_um is given"
    printed = {part for part in matrix.parts.values() if part.stackup}
    if not any(part.has_junctions for part in printed):
        reasons["junctions"] = "no printed hybrid or crossover has any"
    rows = matrix.dimensions() if stackup.core_mm else []
    is_hidden = stackup.core_mm and any(part.units and part.splits for part in printed)
    if not is_hidden and all(np.isnan(row["offset_mm"]) for row in rows):
        reasons["registration_um"] = "no strips couple across a core"
    if stackup.metal == "perfect":
        reasons |= dict.fromkeys(("roughness_um", "foil"), "a perfect metal has no loss")
    if stackup.laminate and not stackup.filled_in - {"roughness_um", *reasons}:
        reasons["laminate"] = "[stackup] gives all of its numbers"
    yield from (
        (f"stackup.{name}", reasons.get(name, "")) for name in sorted(stackup.model_fields_set)
    )
    yield "temperature_c", ""
    if stackup.medium != "microstrip" or any(map(_is_wideband, printed)):
        yield from (("layout.min_width_mm", ""), ("layout.min_gap_mm", ""))


def _is_wideband(part: Part) -> bool:
    if isinstance(part, Hybrid | Coupler):
        return part.form.is_wideband
    return isinstance(part, PhaseShifter) and part.kind == "schiffman"
