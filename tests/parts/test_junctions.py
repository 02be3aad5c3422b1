"""T-junctions, drawn dimensions and printed files, against a field solver and scikit-rf."""

import re
from pathlib import Path

import numpy as np
import pytest
import skrf
from skrf.circuit import Circuit
from skrf.media import MLine

from butlerkit import (
    InputError,
    build,
    load_design,
    load_result,
    metrics,
    parts,
    read_network,
    tolerance,
)
from butlerkit.media import Microstrip, junctions
from butlerkit.parts import structures

TESTS = Path(__file__).parents[1]
BOARD = {"center_ghz": 28, "stackup": {"laminate": "RO3003", "height_mm": 0.127, "foil": "rolled"}}
PRODUCTION = TESTS / "faults/designs/production.toml"
QUICK = {"size": 4, "trials": 40, "points": 3, "workers": 1}


def alone(design, kind):
    """A netlist of one part, in the model's port order."""
    wiring = {"beam_ports": ["A.1", "A.2"], "antenna_ports": ["A.3", "A.4"]}
    values = {"parts": {"A": {"type": kind}}, "netlist": wiring, "matrix.topology": "other"}
    return load_design(design, values)


def best_hz(frequency_hz, s):
    return frequency_hz[(abs(s[:, 0, 0]) + abs(s[:, 1, 0])).argmin()]


def solved(hardware, design, ghz):
    return hardware(design, list(ghz)).beamformer(2).solve()[0]


@pytest.mark.parametrize("path", sorted((TESTS / "em").glob("*.toml")), ids=lambda path: path.stem)
def test_a_parts_best_frequency_is_the_field_solvers(path, hardware):
    solver, kind = (
        read_network(path.with_suffix(".s4p")),
        "crossover" if "cross" in path.stem else "hybrid",
    )
    s = solved(hardware, alone(path, kind), solver.f / 1e9)
    limit = 0.035 if "crossover-corrected" in path.stem else 0.015
    assert best_hz(solver.f, s) == pytest.approx(best_hz(solver.f, solver.s), rel=limit)


@pytest.mark.parametrize("path", sorted((TESTS / "em").glob("*.toml")), ids=lambda path: path.stem)
def test_a_part_radiates_as_in_the_field_solver(path, hardware):
    """None of these files is among those that the model was fitted to."""
    solver = read_network(path.with_suffix(".s4p"))
    best = solver[f"{best_hz(solver.f, solver.s)}hz"]
    design = alone(path, "crossover" if "cross" in path.stem else "hybrid")
    found = solved(hardware, design, best.f / 1e9)
    kept, modelled = ((abs(s[0, :, 0]) ** 2).sum() for s in (best.s, found))
    assert modelled == pytest.approx(kept, abs=0.015)  # without radiation, up to 0.06 too much


@pytest.mark.parametrize(
    ("stackup", "solved"),
    [((2.45e9, 4.4, 1.6), 0.564), ((18e9, 2.2, 0.254), 0.503), ((10e9, 3.66, 0.508), 0.535)],
)
def test_a_bend_is_as_short_as_in_the_field_solver(stackup, solved):
    line = Microstrip(*stackup)
    found = junctions.bend_shortening(line.width_mm(1), line.height_mm, line.wavelength_mm(1))
    assert found == pytest.approx(solved, abs=0.02)


def test_a_measured_hybrid_is_predicted_from_its_artwork(hardware):
    """The board of MaximusNwider/MicroWaves_QuadratureHybrid measures best at 2.408 GHz."""
    sizes = {"series_length": 15.507, "series_width": 7.198, "shunt_length": 19.82}
    feed = {"type": "line", "dimensions_mm": {"length": 8.689, "width": 4.677}}
    design = {
        "center_ghz": 2.45,
        "stackup": {"laminate": "FR-4", "height_mm": 1.5748, "thickness_um": 38},
        "hybrid": {"dimensions_mm": sizes | {"shunt_width": 4.677, "feed_width": 4.677}},
        "parts": {"H": {"type": "hybrid"}} | {f"F{n}": feed for n in range(1, 5)},
        "netlist": {
            "connections": [[f"F{n}.2", f"H.{n}"] for n in range(1, 5)],
            "beam_ports": ["F1.1", "F2.1"],
            "antenna_ports": ["F3.1", "F4.1"],
        },
    }
    ghz = np.linspace(2, 3, 501)
    assert best_hz(ghz, solved(hardware, design, ghz)) == pytest.approx(2.408, rel=0.04)
    points = load_design(design, {"stackup.junctions": False})
    assert best_hz(ghz, solved(hardware, points, ghz)) == pytest.approx(2.132, abs=0.01)


def hammerstad(a, b, side, height_mm, permittivity):
    """The T as a three-port of scikit-rf, and its arms' shifts in metres."""
    z, eps = zip(*((m.z0_characteristic.real, m.ep_reff_f.real) for m in (a, b, side)), strict=True)
    d = [376.73 * height_mm * 1e-3 / (zi * np.sqrt(e)) for zi, e in zip(z, eps, strict=True)]
    x = [a.frequency.f / 1e9 / (0.4 * zi / height_mm) for zi in z]
    r, q = np.sqrt(z[0] * z[1]) / z[2], x[0] * x[1]
    main = [0.055 * d[2] * z[i] / z[2] * (1 - 2 * z[i] / z[2] * x[i] ** 2) for i in (0, 1)]
    ds = np.sqrt(d[0] * d[1]) * (
        0.5 - r * (0.05 + 0.7 * np.exp(-1.6 * r) + 0.25 * r * q - 0.17 * np.log(r))
    )
    t = [
        np.sqrt(1 - np.pi * x[i] ** 2 * ((z[i] / z[2]) ** 2 / 12 + (0.5 - ds / d[i]) ** 2))
        for i in (0, 1)
    ]
    k = 1 + 0.9 * np.log(r) + 4.5 * r * q - 4.4 * np.exp(-1.3 * r) - 20 * (z[2] / 376.73) ** 2
    areas = d[0] * d[1] * a.beta * b.beta / (2 * np.pi) ** 2
    shunt = 5.5 * (permittivity + 2) / permittivity * np.sqrt(areas * main[0] * main[1]) / d[2]
    shunt = shunt * k / (z[2] * t[0] * t[1])
    turns = 1 / np.stack([*t, np.ones_like(r)], axis=-1)
    s = 2 * turns[:, :, None] * turns[:, None] / ((turns**2).sum(1) + 50j * shunt)[:, None, None]
    return s - np.eye(3), [*main, ds]


def test_a_drawn_branch_line_is_scikit_rfs_circuit_of_lines_and_tees(hardware, monkeypatch):
    for name, weights in junctions.FITTED.items():  # which leaves the published equations
        monkeypatch.setitem(junctions.FITTED, name, np.zeros(len(weights)))
    frequency = skrf.Frequency(24, 32, 5, "GHz")
    sizes = {"feed_width": 0.35, "series_width": 0.5, "shunt_width": 0.28}
    board = {"h": 0.127e-3, "t": 17e-6, "ep_r": 3.0, "tand": 0.001, "rough": 0.35e-6}
    media = [
        MLine(frequency, w=mm * 1e-3, diel="frequencyinvariant", **board) for mm in sizes.values()
    ]
    s, shifts = hammerstad(*media, 0.127, 3.0)
    tees = [skrf.Network(frequency=frequency, s=s, name=f"T{n}") for n in range(4)]

    def line(arm, length_m, name):
        turn = np.exp(-media[arm].gamma * length_m)[:, None, None] * (1 - np.eye(2))
        ohm = np.repeat(media[arm].z0_characteristic.real[:, None], 2, axis=1)
        return skrf.Network(frequency=frequency, s=turn, z0=ohm, name=name)

    wires = []
    for n, tee in enumerate(tees):
        feed = line(0, -shifts[0], f"feed{n}")
        wires += [[(Circuit.Port(frequency, f"port{n}"), 0), (feed, 0)], [(feed, 1), (tee, 0)]]
    for arm, length_m, a, b in (
        (1, 2e-3, 0, 2),
        (1, 2e-3, 1, 3),
        (2, 1.7e-3, 0, 1),
        (2, 1.7e-3, 2, 3),
    ):
        each = line(arm, length_m - 2 * shifts[arm], f"arm{a}{b}")
        wires += [[(tees[a], arm), (each, 0)], [(each, 1), (tees[b], arm)]]
    drawn = sizes | {"series_length": 2.0, "shunt_length": 1.7}
    design = alone(BOARD | {"hybrid": {"dimensions_mm": drawn}}, "hybrid")
    np.testing.assert_allclose(
        solved(hardware, design, frequency.f / 1e9), Circuit(wires).s_external, atol=1e-4
    )


@pytest.mark.parametrize(
    "structure",
    [
        structures.branch_line(1 / 3),
        structures.crossover(has_middle_arm=True),
        structures.rat_race(),
    ],
    ids=["coupler", "crossover", "rat-race"],
)
def test_a_structure_with_radiating_tees_is_scikit_rfs_circuit(structure):
    frequency = skrf.Frequency(24, 32, 3, "GHz")
    board = Microstrip(28e9, 3.0, 0.2).as_drawn(frequency.f)
    tees, ends, wires = structure.tees(board), {}, []
    for node, arms in enumerate(structure.junctions):
        tee, shifts_deg = tees[arms]
        turns = 1 / np.stack(np.broadcast_arrays(*tee.turns), axis=-1)
        loaded = (turns**2).sum(axis=1) + 50j * tee.susceptance_s
        s = 2 * turns[:, :, None] * turns[:, None] / loaded[:, None, None] - np.eye(3)
        joint = skrf.Network(frequency=frequency, s=s, name=f"T{node}")
        resistor = Circuit.SeriesImpedance(frequency, tee.radiation_ohm, f"R{node}")
        wires.append([(joint, 2), (resistor, 0)])
        ends[node] = [*zip(arms, [(joint, 0), (joint, 1), (resistor, 1)], shifts_deg, strict=True)]

    def take(node, name):
        return ends[node].pop([end[0] for end in ends[node]].index(name))[1:]

    def line(name, impedance, length_deg):
        z, propagation = board(impedance, length_deg)
        s = np.exp(-propagation)[:, None, None] * (1 - np.eye(2))
        return skrf.Network(frequency=frequency, s=s, z0=np.outer(50 * z, [1, 1]), name=name)

    for node in range(4):
        pin, shift_deg = take(node, "feed")
        feed = line(f"feed{node}", 1.0, -shift_deg)
        wires += [[(Circuit.Port(frequency, f"port{node}"), 0), (feed, 0)], [(feed, 1), pin]]
    for index, segment in enumerate(structure.segments):
        (near, near_deg), (far, far_deg) = (take(node, segment.name) for node in segment.nodes)
        arm = line(f"arm{index}", segment.impedance, segment.length_deg - near_deg - far_deg)
        wires += [[near, (arm, 0)], [(arm, 1), far]]
    np.testing.assert_allclose(structure.scattering(board), Circuit(wires).s_external, atol=1e-9)


@pytest.mark.parametrize("name", ["5mil-corrected", "fr4-corrected"])
def test_a_sized_hybrid_is_the_one_that_the_field_solver_finds_centred(name):
    design = load_design(TESTS / f"em/{name}.toml")
    rows = build(design.with_values({"hybrid": None}), size=2, points=3).dimensions
    drawn = [design.hybrid.dimensions_mm[f"{arm}_length"] for arm in ("series", "shunt")]
    # The ring's length sets the centre. How the arms share it hardly shows.
    assert sum(row["length_mm"] for row in rows) == pytest.approx(sum(drawn), rel=0.01)


def test_sized_parts_have_the_lengths_that_the_field_solver_refines_others_to():
    """The refinement started from the lengths of Hammerstad's T, which are up to 3 % away."""
    stackup = {"permittivity": 3.66, "height_mm": 0.508, "loss_tangent": 0.0037, "thickness_um": 35}
    rows = build({"center_ghz": 10, "stackup": stackup, "crossover": {}}, size=4).dimensions
    refined = [5.2503, 4.7432, 5.6235, 4.6581]
    assert [row["length_mm"] for row in rows[:4]] == pytest.approx(refined, rel=0.01)


@pytest.mark.parametrize(
    "values", [{}, {"hybrid.kind": "180"}, {"crossover.compensation": "phase"}]
)
@pytest.mark.parametrize("size", [3, 4, 6, 8, 16])
def test_the_lines_follow_the_corrected_parts(size, values, hardware, main_paths_error_deg):
    design = load_design(BOARD | {"crossover": {}}, values)
    assert main_paths_error_deg(design, size) < 1
    parts = hardware(design).beamformer(size).stacks({})[4]
    assert metrics.level_db(parts[..., range(4), range(4)]).max() < -24


def test_the_crossover_has_one_middle_arm():
    rows = build(BOARD | {"crossover": {}}, size=4, points=3).dimensions
    arms = {row["line"]: row["impedance_ohm"] for row in rows if row["parts"] == "X1 X2"}
    expected = {"4 x series arm": 50 / 2**0.5, "2 x shunt arm": 50, "1 x middle arm": 25}
    assert arms == pytest.approx(expected)


def test_a_length_that_is_given_moves_no_other():
    usual = build(BOARD, size=2, points=3)
    short = build(BOARD | {"hybrid": {"dimensions_mm": {"series_length": 1.8}}}, size=2, points=3)
    assert [row["length_mm"] for row in short.dimensions] == pytest.approx(
        [1.8, usual.dimensions[1]["length_mm"]]
    )
    assert short.figures["return_loss_db"] < 25 < usual.figures["return_loss_db"]


@pytest.mark.parametrize(
    "values",
    [{"stackup.permittivity.offset": 0.2}, {"stackup.etch_um": 20}, {"temperature_c": 150}],
)
def test_the_board_acts_on_drawn_dimensions_as_on_sized_ones(values):
    series, shunt = build(BOARD, size=2, points=3).dimensions
    arms = {"series": series, "shunt": shunt}
    drawn = {
        f"{arm}_{key}": row[f"{key}_mm"] for arm, row in arms.items() for key in ("length", "width")
    }
    design = load_design(BOARD, {"stackup.permittivity": 3.0})
    nominal, sized, given = (
        build(design.with_values(each), size=2, points=3).network.s
        for each in ({}, values, values | {"hybrid.dimensions_mm": drawn})
    )
    np.testing.assert_allclose(given, sized, atol=1e-9)
    assert abs(sized - nominal).max() > 1e-3


@pytest.mark.parametrize("size", [4, 6, 8, 16])
def test_a_netlist_for_parts_without_junctions_still_works_and_says_how(
    size, tmp_path, main_paths_error_deg
):
    old = load_design(BOARD | {"crossover": {}}, {"stackup.junctions": False})
    stored = build(old, size=size, points=3).netlist["design_file"]
    (tmp_path / "old.toml").write_text(stored.replace("junctions = false\n", ""))
    result = build(tmp_path / "old.toml", points=3)
    assert main_paths_error_deg(tmp_path / "old.toml", size) < 1
    anew = build(BOARD | {"crossover": {}}, size=size, points=3).figures["rms_phase_error_deg"]
    assert result.figures["rms_phase_error_deg"] == pytest.approx(anew, abs=0.05)
    assert any("feeds that make up" in warning for warning in result.warnings)
    assert any(row["line"] == "4 x feed" for row in result.dimensions)


def test_an_old_result_says_that_it_has_no_junctions():
    result = load_result(TESTS / "format-1/829c137/build")
    assert result.design["stackup"]["junctions"] is False
    again = build(result.design, size=4, points=3)
    assert again.figures["excess_loss_db"] == pytest.approx(result.figures["excess_loss_db"])


@pytest.mark.parametrize("height_mm", [0.3, 0.5, 1.6])
def test_a_thick_substrate_is_told_of_and_the_height_advised_will_do(height_mm):
    design = load_design(BOARD | {"crossover": {}}, {"stackup.height_mm": height_mm})
    heights = [height_mm]
    for _ in range(3):  # a refusal stops at the first part
        try:
            said = " ".join(build(design, size=4, points=3).warnings)
        except InputError as error:
            said = str(error)
        if not (advised := re.findall(r"height_mm of ([\d.]+) or less", said)):
            break
        heights.append(min(map(float, advised)))
        design = design.with_values({"stackup.height_mm": heights[-1]})
    assert len(heights) in (2, 3)
    assert 0.15 < heights[-1] < height_mm


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"hybrid.dimensions_mm": {"serie_length": 2}}, "Did you mean series_length"),
        ({"hybrid.dimensions_mm": {"series_length": 0.2}}, "arms overlap. Check dimensions_mm"),
        ({"hybrid.dimensions_mm": {"series_width": 530}}, "Give both in millimetres"),
        ({"hybrid.dimensions_mm": {"series_width": -1}}, "series_width is -1"),
        ({"phase_shifter.dimensions_mm": {"length": 2}}, "all shifters one length"),
        ({"hybrid.printed": True}, "gives printed but no file"),
        ({"hybrid.dimensions_mm": {"series_length": 2}, "stackup": None}, r"needs a \[stackup\]"),
    ],
)
def test_wrong_dimensions_are_refused(values, words):
    with pytest.raises(InputError, match=words):
        build(load_design(BOARD, values), size=4, points=3)


def test_printed_files_give_the_trials_of_their_models():
    design = load_design(PRODUCTION, {"temperature_c": [-40, 125]})
    frequency = skrf.Frequency(26, 30, 81, "GHz")
    made = {
        "center_ghz": 28,
        "stackup": {"laminate": "RO3003", "height_mm": 0.127, "roughness_um": 0.4},
    }
    files = {
        f"{name}.file": getattr(parts, name)(frequency, **made) for name in ("hybrid", "crossover")
    }
    printed = files | {"hybrid.printed": True, "crossover.printed": True}
    results = [tolerance(design.with_values(values), **QUICK) for values in ({}, files, printed)]
    modelled, frozen, follows = (each.tables["trials"]["rms_phase_error_deg"] for each in results)
    assert abs(follows - modelled).max() < 1e-3
    assert abs(frozen - modelled).max() > 1
    assert not any("do not follow" in warning for warning in results[2].warnings)


@pytest.mark.parametrize("feed_deg", [50, 125, 400])
def test_the_feeds_in_a_printed_file_follow_the_board_too(feed_deg):
    feed, pins = {"type": "line", "lag_deg": feed_deg}, [f"F{n}.1" for n in range(1, 5)]
    wires = [[f"F{n}.2", f"H.{n}"] for n in range(1, 5)]
    fed = BOARD | {
        "hybrid": {"dimensions_mm": {"series_length": 1.97, "shunt_length": 1.8}},
        "parts": {"H": {"type": "hybrid"}} | {f"F{n}": feed for n in range(1, 5)},
        "netlist": {"connections": wires, "beam_ports": pins[:2], "antenna_ports": pins[2:]},
    }
    file, warm = (
        build(fed, points=41).network,
        {"stackup.expansion_ppm_per_c": 300, "temperature_c": 125},
    )
    printed = BOARD | {"hybrid": fed["hybrid"] | {"file": file, "printed": True}}
    modelled, follows = (
        build(load_design(each, warm), size=2, points=41).network.s for each in (fed, printed)
    )
    assert abs(follows - modelled).max() < 0.03 < 0.1 < abs(file.s - modelled).max()


def test_a_field_solvers_hybrid_moves_with_the_permittivity(hardware):
    """Its best frequency must fall by half of the effective permittivity's rise, 4.6 % here."""
    file = {"hybrid.file": TESTS / "em/5mil-corrected.s4p", "hybrid.printed": True}
    design, ghz = load_design(TESTS / "em/5mil-corrected.toml", file), np.linspace(26, 30, 401)
    best = [
        best_hz(
            ghz, solved(hardware, design.with_values({"stackup.permittivity.offset": more}), ghz)
        )
        for more in (0, 0.15)
    ]
    assert best[0] == pytest.approx(28.14, abs=0.1)
    assert best[1] / best[0] == pytest.approx(1 - 0.046 / 2, abs=0.003)


@pytest.mark.parametrize("seed", range(8))
def test_junctions_stay_passive_and_reciprocal_far_from_the_centre(seed):
    rng = np.random.default_rng(seed)
    permittivity = rng.uniform(2, 13)
    stackup = Microstrip(
        1e10, permittivity, rng.uniform(0.1, 1) / permittivity**0.5, metal="perfect"
    )
    board = stackup.as_drawn(np.geomspace(1e7, 4e10, 200))
    for structure in (
        structures.branch_line(rng.uniform(0.2, 0.7)),
        structures.crossover(has_middle_arm=True),
        structures.rat_race(),
    ):
        s = structure.scattering(board)
        np.testing.assert_allclose(s, s.swapaxes(-1, -2), atol=1e-9)
        assert np.linalg.norm(s, 2, axis=(-2, -1)).max() < 1 + 1e-9
