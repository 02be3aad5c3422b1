"""For every key of the schema, another value changes the result, is refused, or is warned of."""

import json
import re
from functools import cache
from pathlib import Path

import pytest
import skrf

from butlerkit import Design, InputError, build, layout, load_design, parts, tolerance, trade
from butlerkit.design import DistributionSection, value_at
from butlerkit.design.schema import owner, section_at
from butlerkit.hardware.part_models import PartModels

TESTS = Path(__file__).parents[1]
FILES, BOARD = TESTS / "faults/designs", TESTS / "board"
LINK = {"antennas": 36, "users": 3, "adc_bits": 8, "jammer_slots": 4, "data_symbols": 256}
SHARED = {"center_ghz": 28, "band_ghz": [27.5, 28.5], "link": LINK}
LOSSY = {"loss_db": 0.5, "return_loss_db": 20, "failure_rate": 0.2}
LINE = parts.phase_shifter(
    skrf.Frequency(25, 31, 13, "GHz"),
    center_ghz=28,
    lag_deg=45,
    model="tem",
    loss_db=1,
    return_loss_db=15,
)

# By name: the design, its size, and the instances whose entries are changed.
DESIGNS = {
    "datasheet parts": (
        {
            "hybrid": LOSSY | {"phase_error_deg": {"nominal": 2, "sigma": 2}},
            "phase_shifter": LOSSY,
            "crossover": LOSSY | {"delay_deg": 100},
            "front_end": {"lna_gain_db": 10, "backend_noise_figure_db": 8},
            "power": {"backend_mw": 1},
            "link": LINK | {"bandwidth_mhz": 400, "rotations": "learned"},
            "learning": {"drops": 2, "angles": 8, "snr_db": 10},
        },
        6,
        ["C1", "X1", "D1"],
    ),
    "microstrip": (
        {
            "temperature_c": [-40, 85],
            "stackup": {"laminate": "RO3003", "height_mm": 0.127},
            "hybrid": {"phase_error_deg": {"nominal": 2, "tolerance": 2}},
            "crossover": {},
        },
        4,
        ["P1"],
    ),
    "stripline": (
        {
            "stackup": {"medium": "stripline", "laminate": "5880", "height_mm": 1, "core_mm": 0.05},
            "hybrid": {"structure": "coupled-line"},
            "phase_shifter": {"kind": "schiffman"},
            "crossover": {},
        },
        4,
        [],
    ),
    "parts from files": (
        {
            "hybrid": {"file": [FILES / "states.mdf"]},
            "phase_shifter": {"file": LINE},
            "crossover": {"file": BOARD / "crossover.s4p"},
        },
        4,
        ["H1", "P1"],
    ),
    "printed files": (
        {
            "stackup": {"laminate": "RO3003", "height_mm": 0.127, "etch_um": {"sigma": 10}},
            "hybrid": {"file": FILES / "own_hybrid.s4p"},
            "crossover": {"file": FILES / "own_crossover.s4p", "printed": True},
        },
        4,
        ["X1"],
    ),
    "a netlist": (load_design(FILES / "own_losses.toml").model_dump(exclude_unset=True), 4, ["H1"]),
    "a measured matrix": (
        {"matrix": {"file": BOARD / "as-designed.s8p", "loss_db": 1}},
        4,
        ["F1"],
    ),
}

# Other values, by a key's last name or its whole one. The first that differs is taken.
OTHER = {
    "format": [2],
    "center_ghz": [28.2],
    "band_ghz": [(27.0, 29.0)],
    "reference_ohm": [55],
    "temperature_c": [60],
    "loss_db": [1.5],
    "line_loss_db": [0.3],
    "phase_error_deg": [7],
    "amplitude_imbalance_db": [0.7],
    "return_loss_db": [15],
    "isolation_db": [22],
    "reflection_phase_deg": [50],
    "failure_rate": [0.6],
    "failure_mode": ["open"],
    "model": ["tem"],
    "parts.D1.model": ["flat"],
    "kind": ["180", "schiffman"],
    "structure": ["coupled-line"],
    "sections": [2],
    "equal_ripple": [True, False],
    "core_mm": [0.1],
    "registration_um": [30],
    "routing_deg": [40],
    "port_loss_db": [{4: [1, 0, 0, 0, 0, 0, 0, 0]}, {2: [1, 0, 0, 0]}],
    "port_lag_deg": [{4: [0, 0, 0, 0, 9, 0, 0, 0]}],
    "trim_deg": [{4: [3, 0, 0, 0]}],
    "delay_deg": [30],
    "compensation": ["phase", "group-delay"],
    "topology": ["hadamard", "other"],
    "file": [FILES / "own_hybrid.s4p", FILES / "own_crossover.s4p", BOARD / "line2700.s2p"],
    "matrix.file": [BOARD / "as-built.s8p"],
    "antennas.file": [FILES / "own_crossover.s4p"],
    "file_per": ["array"],
    "ports": [(2, 1), (2, 3, 1, 4)],
    "beam_ports": [(2, 1, 3, 4)],
    "antenna_ports": [(8, 7, 6, 5)],
    "port_count": [3],
    "option_line": ["# MHz S DB R 75"],
    "columns": [["frequency_ghz", "S21_db", "S21_deg"]],
    "port_map": [{"a.s2p": [1, 2]}],
    "state": [85],
    "idle_loads": [TESTS / "faults/idle_loads"],
    "extension_delay_ps": [0.5],
    "extension_loss_db": [0.01],
    "fixture": [BOARD / "line2700.s2p"],
    "type": ["crossover"],
    "lag_deg": [20],
    "coupling_db": [5],
    "serial": [7],
    "connections": [()],
    "netlist.beam_ports": [("H1.2", "H1.1", "H2.1", "H2.2")],
    "netlist.antenna_ports": [("H4.4", "H3.4", "H4.3", "H3.3")],
    "steps_deg": [(0, 90, 180, -90)],
    "spacing_mm": [6],
    "pattern": ["cos"],
    "laminate": ["RO4003C"],
    "permittivity": [3.3],
    "height_mm": [0.1],
    "loss_tangent": [0.01],
    "medium": ["stripline"],
    "junctions": [False],
    "solved_for": [{"permittivity": 9}],
    "printed": [True],
    "dimensions_mm": [{"series_length": 2.2}, {"width": 0.2}],
    "antenna_pitch_mm": [5],
    "beam_pitch_mm": [5],
    "min_width_mm": [1],
    "min_gap_mm": [0.4],
    "bend_shortening": [0.3],
    "metal": ["gold"],
    "thickness_um": [35],
    "foil": ["rolled"],
    "roughness_um": [1],
    "etch_um": [10],
    "permittivity_ppm_per_c": [200],
    "expansion_ppm_per_c": [60],
    "height_ppm_per_c": [300],
    "nominal": [3],
    "sigma": [4],
    "sigma_percent": [50],
    "tolerance": [4],
    "tolerance_percent": [50],
    "truncate_sigmas": [0.5],
    "min": [1, -5],
    "max": [3, 9],
    "per": ["matrix"],
    "offset": [1],
    "lna_gain_db": [20],
    "lna_noise_figure_db": [4],
    "backend_noise_figure_db": [12],
    **{f"{stage}_{p}_dbm": [-60] for stage in ("lna", "backend") for p in ("p1db", "iip3")},
    **{name: [5] for name in ("lna_mw", "backend_mw", "adc_fj_per_step", "data_pj_per_bit")},
    "antennas": [12],
    "users": [2],
    "adc_bits": [3],
    "jammer_db": [40],
    "jammer_dbm": [-40],
    "detector": ["unmitigated"],
    "channel": ["nlos"],
    "modulation": ["256qam"],
    "evm_limit_percent": [100],
    "frequency_ghz": [28.4],
    "jammer_slots": [1],
    "data_symbols": [16],
    "power_control_db": [20],
    "sector_deg": [20],
    "min_separation_deg": [30],
    "distance_m": [(1, 5)],
    "transform": ["dct"],
    "rotations": ["none"],
    "bandwidth_mhz": [100],
    "subcarriers": [2],
    "jammers": [2],
    "board_variants": [2],
    "pad_db": [6, "best"],
    "phase_noise_deg": [3],
    "agc_range_db": [3],
    "rows": [3],
    "drops": [5],
    "angles": [7],
    "passes": [4],
    "learning.snr_db": [-10],
}
RECEIVER = ("front_end", "power", "link", "learning")
ECHOES = ("design", "options", "inputs", "warnings", "assumptions", "design_file", "design_given")
ECHOES += ("temperatures_c", "part_ports", "hybrid_kind")


def keys_of(section, instances):
    """Every key of a section, with those of one distribution and of some instances' entries."""
    if section == "parts":
        return [
            f"parts.{i}.{key}" for i in instances for key in section_at(("parts", i)).model_fields
        ]
    if (kind := section_at((section,))) is None:
        return [section]
    inner = DistributionSection.model_fields if section == "hybrid" else ()
    return [
        f"{section}.{key}" for key in (*kind.model_fields, *(f"phase_error_deg.{k}" for k in inner))
    ]


def other_values(design, key):
    if key.startswith("spec."):
        return [{"max": -1 if "lobe" in key or "crossover" in key else 2}]
    values = OTHER.get(key) or OTHER[key.rpartition(".")[2]]
    return [value for value in values if value != value_at(design, key)]


def studied(study, design, size):
    """What a study finds, without the echo of its inputs, and its warnings."""
    quick = {"workers": 1, "seed": 1}
    if study == "build":
        result = build(design, size=size, points=3)
    elif study == "layout":
        result = layout(design, size=size)
    elif study == "tolerance":
        result = tolerance(design, size=size, trials=6, points=2, **quick)
    else:
        result = trade(design, sizes=size, snr_db=10, trials=2, **quick)
    found = json.loads(
        result.to_json(),
        parse_float=lambda text: round(float(text), 8),
        object_hook=lambda table: {k: v for k, v in table.items() if k not in ECHOES},
    )
    return found, result.warnings


@cache
def base(name):
    return load_design(DESIGNS[name][0] | SHARED | {"link": DESIGNS[name][0].get("link", LINK)})


@cache
def before(name, study):
    return studied(study, base(name), DESIGNS[name][1])[0]


def outcome(name, key, value):
    """What another value does: "changes", "refused", "warns", or else what is wrong."""
    studies = ["trade"] if key.startswith(RECEIVER) else ["build", "tolerance", "trade"]
    for study in ["layout"] if key.startswith("layout") else studies:
        try:
            found, warnings = studied(study, base(name).with_values({key: value}), DESIGNS[name][1])
        except InputError:
            return "refused"
        named = rf"(?<![\w.]){re.escape(owner(key))}\b"
        is_idle = any(
            re.search(named, each.rpartition(": ")[0] or each) and "no effect" in each
            for each in warnings
        )
        if found != before(name, study):
            return f"{study} says falsely that it has no effect" if is_idle else "changes"
        if is_idle:
            return "warns"
    return "is ignored without a word"


@cache
def outcomes(name, section):
    return {
        (key, str(value)): outcome(name, key, value)
        for key in keys_of(section, DESIGNS[name][2])
        for value in other_values(base(name), key)
    }


@pytest.mark.parametrize("section", Design.model_fields)
def test_every_key_changes_the_result_is_refused_or_says_that_it_has_no_effect(section):
    names = list(DESIGNS)[:2] if section in (*RECEIVER, "spec") else DESIGNS
    names = [name for name in names if name != "stripline" or section in ("stackup", "layout")]
    found = {(name, *key): each for name in names for key, each in outcomes(name, section).items()}
    assert found
    wrong = [f"{k}: {v}" for k, v in found.items() if v not in ("changes", "refused", "warns")]
    assert not wrong, "\n".join(wrong)


def test_a_key_that_is_disconnected_is_noticed(monkeypatch):
    assert outcome("datasheet parts", "hybrid.isolation_db", 22) == "changes"
    made = PartModels.make_part

    def without_isolation(*arguments, **named):
        part = made(*arguments, **named)
        part.values["isolation_db"] = float("inf")
        return part

    monkeypatch.setattr(PartModels, "make_part", without_isolation)
    assert outcome("datasheet parts", "hybrid.isolation_db", 22) == "is ignored without a word"
