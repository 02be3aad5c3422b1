"""Describe the butlerkit that is installed: all that a program may rely on.

At a release, run `python tests/releases/record.py > tests/releases/COMMIT.json`. A record is never
made again.
"""

import inspect
import json
import sys
import tempfile
from pathlib import Path

import click

import butlerkit
from butlerkit.cli import commands

ROOT = Path(__file__).resolve().parents[2]
LINK = {"antennas": 48, "users": 8, "adc_bits": 6}
BOARD = {
    "band_ghz": [59, 61],
    "hybrid": {
        "model": "tem",
        "loss_db": {"nominal": 0.5, "sigma": 0.1, "per": "array"},
        "amplitude_imbalance_db": {"tolerance": 0.4},
        "phase_error_deg": {"nominal": 3, "sigma": 2},
    },
    "coupler": {"loss_db": 0.7},
    "phase_shifter": {"model": "tem", "phase_error_deg": {"sigma": 3}, "failure_rate": 0.002},
    "crossover": {"loss_db": 0.3},
    "front_end": {"lna_gain_db": 6, "lna_noise_figure_db": 3, "backend_noise_figure_db": 8},
    "link": LINK,
    "spec": {"rms_phase_error_deg": {"max": 4}, "excess_loss_db": {"max": 1.4}},
}
MEASURED = {
    "center_ghz": 28,
    "matrix": {"file": ROOT / "measurements/butler8.s16p", "phase_error_deg": {"sigma": 2}},
    "link": LINK | {"channel": "nlos", "detector": "chops", "rotations": "learned"},
    "learning": {"drops": 2, "angles": 3},
}
FILES = {"center_ghz": 28, "hybrid": {"file": ROOT / "measurements/hybrid.s4p"}}
QUICK = {"seed": 7, "workers": 1}
RECEIVER = BOARD | {
    "front_end": BOARD["front_end"] | {"lna_p1db_dbm": -20, "backend_iip3_dbm": -5},
    "power": {"lna_mw": 20, "backend_mw": 30, "adc_fj_per_step": 65},
    "link": LINK | {"bandwidth_mhz": 400, "jammer_dbm": -45},
}
# The first releases' lines meet in points, which later ones must still offer.
POINTS = {} if butlerkit.__version__ < "0.3" else {"stackup.junctions": False}
FIGURES = ["figures", "band_figures", "spec_band_ghz"]

# By name: the study, its arguments, and the keys whose numbers are kept.
RUNS = {
    "trade": (
        "trade",
        {"design": BOARD, "sizes": [1, 4, 6], "snr_db": [20, 30], "trials": 12, **QUICK}
        | {"sweep": {"link.adc_bits": [4, 6]}},
        ["rows.served", "rows.ber", "best.size", "best.lead"],
    ),
    "trade, measured": (
        "trade",
        {"design": MEASURED, "snr_db": 25, "trials": 10, **QUICK},
        ["rows.served", "rows.ber", "learned_rotations.rotations_deg"],
    ),
    "build": (
        "build",
        {"design": BOARD, "size": 6, "sweep": {"crossover.loss_db": [0, 1]}},
        [*FIGURES, "beams.angle_deg", "beams.step_deg", "parts", "sweep"],
    ),
    "build, microstrip": (
        "build",
        {
            "design": butlerkit.load_design("microstrip-28ghz", {"crossover": None} | POINTS),
            "size": 4,
        },
        [*FIGURES, "dimensions"],
    ),
    "build, mismatched": ("build", {"design": "chip-60ghz", "size": 6}, FIGURES),
    "build, from a file": ("build", {"design": FILES, "size": 8}, [*FIGURES, "part_ports"]),
    "inspect, hybrid": (
        "inspect",
        {"source": ROOT / "measurements/hybrid.s4p", "center_ghz": 28},
        ["kind", "roles", "figures"],
    ),
    "inspect, matrix": (
        "inspect",
        {"source": ROOT / "measurements/butler4-pairs", "center_ghz": 28},
        ["kind", "roles", "figures", "beams.step_deg"],
    ),
    "tolerance": (
        "tolerance",
        {"design": BOARD, "size": 4, "trials": 200, "points": 3, "trim": "phase", **QUICK}
        | {"served": 0.2, "stations": 4, "drops": 3, "export": ["best", 1]}
        | {"sweep": {"hybrid.phase_error_deg.sigma": [1]}},
        ["yield", "yield_ci", "figures", "sensitivity", "worst_trial", "sweep", "centering.trims"],
    ),
    "budget": (
        "budget",
        {"design": BOARD, "vary": "hybrid.loss_db", "served": 0.4, "sizes": [2, 4], **QUICK}
        | {"trials": 10},
        ["rows.status", "rows.most_served", "rows.limit"],
    ),
    "paper": (
        "paper",
        {"figures": ["transforms"], "channels": ["los"], "snr_db": 25, "trials": 3, **QUICK},
        ["rows.served", "rows.ber", "claims.measured"],
    ),
    "trade, in dBm": (
        "trade",
        {"design": RECEIVER, "sizes": [1, 4], "user_dbm": -70, "trials": 10, **QUICK}
        | {"sweep": {"link.adc_bits": [4, 8]}},
        ["rows.served", "rows.ber", "rows.snr_db", "rows.power_w"],
    ),
    "trade, wideband": (
        "trade",
        {"design": RECEIVER | {"link": RECEIVER["link"] | {"subcarriers": 8}}, "sizes": 4, **QUICK}
        | {"user_dbm": -70, "trials": 2},
        ["spectrum.frequency_ghz"],
    ),
    "build, a netlist": (
        "build",
        {"design": ROOT / "tests/board/board.toml", "points": 5, "at_ghz": 27.5},
        [*FIGURES, "figures_at", "beams.angle_deg", "beams.first_side_lobe_db"],
    ),
    "tolerance, corners": (
        "tolerance",
        {"design": BOARD, "size": 4, "trials": 20, "points": 3, "corners": True, **QUICK},
        ["yield", "corners"],
    ),
    "compare": (
        "compare",
        {"design": ROOT / "tests/board/board.toml", "measured": ROOT / "tests/board/as-built.s8p"},
        ["findings.parts", "findings.key", "beam_ports", "antenna_ports", "within_tolerances"],
    ),
}


def arguments(function):
    """Each argument's kind and default, and its place if it may be given by position."""
    return {
        name: {
            "kind": parameter.kind.name,
            "place": None if parameter.kind == parameter.KEYWORD_ONLY else place,
            "default": "required"
            if parameter.default is parameter.empty
            else json.dumps(parameter.default),
        }
        for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items())
    }


def members(kind):
    """The public methods and properties that butlerkit gives a class."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("butlerkit")]
    return {
        name: arguments(member) if inspect.isfunction(member) else "property"
        for base in reversed(ours)
        for name, member in vars(base).items()
        if name[0] != "_" and not name.startswith("model_")
        if inspect.isfunction(member) or isinstance(member, property)
    }


def describe(value):
    if inspect.isfunction(value):
        return {"arguments": arguments(value)}
    if not inspect.isclass(value):
        return type(value).__name__
    bases = {base.__name__: True for base in value.__mro__ if base.__module__ == "builtins"}
    ours = [base for base in value.__mro__ if base.__module__.startswith("butlerkit")]
    attributes = {n: True for base in ours for n in inspect.get_annotations(base) if n[0] != "_"}
    return {"bases": bases, "members": members(value), "attributes": attributes}


def names():
    homes = {"": butlerkit, "link.": butlerkit.link, "parts.": butlerkit.parts}
    return {
        prefix + name: describe(getattr(home, name))
        for prefix, home in homes.items()
        for name in home.__all__
    }


def flags():
    (group,) = [value for value in vars(commands).values() if isinstance(value, click.Group)]
    return {
        name: {
            flag if flag.startswith("-") else f"argument {place}": {
                "required": parameter.required,
                "repeatable": parameter.multiple,
                "takes_value": not getattr(parameter, "is_flag", False),
            }
            for place, parameter in enumerate(command.params)
            for flag in parameter.opts
        }
        for name, command in {"": group, **group.commands}.items()
    }


def key_types(value, path=""):
    """The JSON type under each dotted key. A list's items share one key."""
    if isinstance(value, dict):
        items = [(f"{path}.{key}".lstrip("."), item) for key, item in value.items()]
    elif isinstance(value, list):
        items = [(f"{path}[]", item) for item in value]
    else:
        kind = {str: "text", bool: "boolean", type(None): None}.get(type(value), "number")
        return {path: kind}
    found = {} if items else {path.removesuffix("[]"): None}
    for key, item in items:
        found |= {k: kind or found.get(k) for k, kind in key_types(item, key).items()}
    return found


def value_at(data, key):
    name, _, rest = key.partition(".")
    value = data[name]
    if not rest:
        return value
    return [value_at(row, rest) for row in value] if isinstance(value, list) else value[rest]


def run(name):
    study, given, kept = RUNS[name]
    with tempfile.TemporaryDirectory() as out:
        result = getattr(butlerkit, study)(**given, out=out)
        files = sorted(path.name for path in Path(out).iterdir())
    data = json.loads(result.to_json())
    return {
        "members": members(type(result)),
        "keys": key_types(data),
        "tables": {name: list(table.columns) for name, table in result.tables.items()},
        "plots": result.plots,
        "files": files,
        "numbers": {key: value_at(data, key) for key in kept},
    }


def design_defaults():
    """Every section, with all that it fills in."""
    sections = {"crossover": {}, "stackup": {"permittivity": {"nominal": 3}, "height_mm": 0.1}}
    design = butlerkit.load_design(sections | {"antennas": {"file": "a.s2p"}})
    return json.loads(json.dumps(as_tree(design), default=lambda path: path.name))


def own_design_defaults():
    """The sections that are absent unless they are given."""
    sections = {"coupler": {}, "power": {}, "spec": {"vswr": {"max": 2}}}
    sections["parts"] = {"H1": {"type": "hybrid"}}
    sections["netlist"] = {"beam_ports": ["H1.1", "H1.2"], "antenna_ports": ["H1.3", "H1.4"]}
    tree = as_tree(butlerkit.load_design(sections))
    return json.loads(json.dumps({name: tree[name] for name in sections}))


def as_tree(value):
    if hasattr(type(value), "model_fields") or isinstance(value, dict):
        return {name: as_tree(item) for name, item in dict(value).items()}
    return str(value) if value in (float("inf"), float("-inf")) else value


if __name__ == "__main__":
    record = {"names": names(), "flags": flags(), "design": design_defaults()}
    record["own design"] = own_design_defaults()
    json.dump(record | {"runs": {name: run(name) for name in RUNS}}, sys.stdout, indent=1)
    print()
