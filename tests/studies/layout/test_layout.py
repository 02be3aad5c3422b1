"""The artwork is checked from its own files, and against the datasheet that comes with it."""

import json
import tomllib
import warnings

import ezdxf
import gerbonara
import numpy as np
import pytest
import shapely

from butlerkit import InputError, build, layout, load_design, load_result, read_network, tolerance
from butlerkit._errors import Notes
from butlerkit.hardware.loader import Loader
from butlerkit.media.junctions import bend_shortening
from butlerkit.pcb.artwork import trace
from butlerkit.pcb.rules import check_rules, coupling_warnings
from butlerkit.studies.layout.board import draw_board

BOARD = {
    "center_ghz": 28,
    "stackup": {"laminate": "RO3003", "height_mm": 0.127, "foil": "rolled"},
    "crossover": {},
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    design = load_design(BOARD, {"layout.antenna_pitch_mm": 5.35, "layout.beam_pitch_mm": 12})
    return layout(design, size=4, out=tmp_path_factory.mktemp("layout"))


def dxf_polygons(path):
    document = ezdxf.readfile(path)
    assert document.units == ezdxf.units.MM
    polylines = document.modelspace().query('*[layer=="COPPER"]')
    assert all(each.dxftype() == "LWPOLYLINE" and each.closed for each in polylines)
    return [shapely.Polygon(each.get_points("xy")) for each in polylines]


def gerber(path):
    with warnings.catch_warnings():
        warnings.simplefilter("error", SyntaxWarning)
        return gerbonara.GerberFile.open(path)


def test_the_gerber_holds_the_copper_of_the_dxf(saved):
    polygons, top = dxf_polygons(saved.dxf), gerber(saved.gerber)
    copper = shapely.union_all(polygons)
    regions = shapely.union_all([shapely.Polygon(region.outline) for region in top.objects])
    assert copper.geom_type == "Polygon"
    assert copper.area == pytest.approx(sum(each.area for each in polygons))
    assert copper.symmetric_difference(regions).area < 1e-6 * copper.area
    assert top.file_attrs[".FileFunction"] == ("Copper", "L1", "Top")
    for key in ("gerber_ground", "gerber_outline"):
        (left, low), (right, high) = gerber(saved[key]).bounding_box()
        assert (right - left, high - low) == pytest.approx(saved.board_mm, abs=0.06)


def test_the_ports_lie_on_the_edges_at_the_users_pitch(saved):
    copper = shapely.union_all(dxf_polygons(saved.dxf))
    for ports, x_mm, pitch_mm in (
        (saved.ports[:4], 0, 12),
        (saved.ports[4:], saved.board_mm[0], 5.35),
    ):
        assert np.diff([port["y_mm"] for port in ports]) == pytest.approx([-pitch_mm] * 3)
        edge = copper.intersection(shapely.box(x_mm - 1e-3, 0, x_mm + 1e-3, 1e3))
        found = sorted((-each.centroid.y, each.area / 1e-3) for each in edge.geoms)
        expected = [(-port["y_mm"], port["width_mm"]) for port in ports]
        np.testing.assert_allclose(found, expected, rtol=2e-3)


def test_the_fan_out_keeps_every_ports_phase(saved):
    plain = layout(BOARD, size=4)
    turn = saved.network.s[50, 4:, :4] / plain.network.s[50, 4:, :4]
    assert np.ptp(np.angle(turn / turn[0, 0], deg=True)) < 0.2
    assert saved.figures["excess_loss_db"] > plain.figures["excess_loss_db"] + 0.3


def test_the_saved_files_give_the_datasheet_again(saved):
    assert load_result(saved.report.replace(".html", ".json")).board_mm == saved.board_mm
    np.testing.assert_allclose(read_network(saved.touchstone).s, saved.network.s, atol=1e-7)
    assert build(saved.board_file, points=3).figures == pytest.approx(saved.figures)
    assert tolerance(saved.board_file, trials=2, workers=1).size == 4


def test_each_distinct_part_has_its_own_files(saved):
    assert [row["instances"] for row in saved.parts] == ["H1 H2 H3 H4", "X1 X2"]
    for name, holes in (("H1", 1), ("X1", 2)):
        assert len(shapely.union_all(dxf_polygons(saved[f"dxf_{name}"])).interiors) == holes
    hybrid = read_network(saved["touchstone_H1"])
    alone = build(BOARD, size=2).network["28ghz"]
    np.testing.assert_allclose(abs(hybrid["28ghz"].s[0, 2:, 0]), abs(alone.s[0, 2:, 0]), atol=1e-5)


def random_design(seed):
    rng = np.random.default_rng(seed)
    ghz, permittivity = 10 ** rng.uniform(0, 1.9), rng.uniform(2.2, 10)
    wavelength_mm = 300 / ghz / permittivity**0.5
    design = {
        "center_ghz": ghz,
        "stackup": {
            "permittivity": permittivity,
            "height_mm": wavelength_mm * rng.uniform(0.005, 0.035),
        },
        "crossover": {"compensation": str(rng.choice(["line", "group-delay", "phase"]))},
        "matrix": {"topology": str(rng.choice(["butler", "butler", "hadamard"]))},
        "layout": {"min_width_mm": 0.05, "min_gap_mm": 0.075},
    }
    for key in ("antenna_pitch_mm", "beam_pitch_mm"):
        design["layout"] |= (
            {key: wavelength_mm * rng.uniform(0.1, 1.2)} if rng.random() < 0.6 else {}
        )
    return load_design(design)


@pytest.mark.parametrize(("size", "seeds"), [(2, 8), (4, 16), (8, 6), (16, 3)])
def test_random_boards_are_connected_keep_the_rules_and_have_their_lengths(
    size, seeds, main_paths_error_deg
):
    drawn = 0
    for seed in range(100 * size, 100 * size + seeds):
        try:
            board = draw_board(random_design(seed), size, Loader(Notes()))
        except InputError as error:
            assert any(words in str(error) for words in ("would do", "rules", "pitch_mm"))  # noqa: PT017
            continue
        drawn, copper, entries = drawn + 1, board.artwork.copper, board.design.parts
        # Euler's formula: any copper that touches without a joint would close one more loop.
        kinds = [entry.type for entry in entries.values()]
        own = kinds.count("hybrid") + 2 * kinds.count("crossover")
        assert copper.geom_type == "Polygon"
        assert (
            len(copper.interiors) == len(board.design.netlist.connections) - len(entries) + 1 + own
        )
        for change_mm in (-0.025, 0.0375):
            changed = copper.buffer(0.99 * change_mm)
            assert (changed.geom_type, len(changed.interiors)) == ("Polygon", len(copper.interiors))
        result = build(board.design, points=2)
        assert main_paths_error_deg(board.design, size) < 2.5
        width_mm = board.artwork.ports[0].width_mm
        per_deg = next(
            r["length_mm"] / entries[r["parts"].split()[0]].lag_deg
            for r in result.dimensions
            if r["line"] == "line" and r["length_mm"]
        )
        shorter = bend_shortening(width_mm, board.design.stackup.height_mm, 360 * per_deg)
        for row in board.lines:
            # A mitre takes 0.605 square widths of copper.
            bends_mm = row["bends"] * (0.605 - shorter) * width_mm
            length_mm = board.pieces[row["name"]].area / width_mm + bends_mm
            assert length_mm == pytest.approx(
                entries[row["name"]].lag_deg * per_deg, abs=0.01 * width_mm
            )
    assert drawn >= seeds / 2


def test_the_board_keeps_the_designs_trims_errors_and_own_lengths():
    values = {"phase_shifter.trim_deg": {4: [9, 0, 0, 0]}, "parts.D3.loss_db": 1}
    design = load_design(BOARD, values | {"parts.P4.dimensions_mm": {"length": 3}})
    drawn, built = layout(design, size=4), build(design, size=4, points=3)
    assert built.figures["rms_phase_error_deg"] > 3
    for name in ("rms_phase_error_deg", "amplitude_imbalance_db"):
        assert drawn.figures[name] == pytest.approx(built.figures[name], abs=0.3)


def test_180_degree_hybrids_are_drawn_as_branch_lines_with_the_same_beams(main_paths_error_deg):
    design = load_design(BOARD, {"hybrid.kind": "180"})
    result = layout(design, size=8)
    steps = [beam["step_deg"] for beam in build(design, size=8, points=3).beams]
    assert f"steps_deg = {steps}" in result.design_file
    assert main_paths_error_deg(tomllib.loads(result.design_file), 8) < 1
    assert any("drawn as a branch-line" in warning for warning in result.warnings)


def test_a_design_without_crossovers_gets_them_and_is_told():
    result = layout(load_design(BOARD, {"crossover": None}), size=4)
    assert result.board_mm == layout(BOARD, size=4).board_mm
    assert "no [crossover]" in result.warnings[0]


@pytest.mark.parametrize(
    ("values", "size", "words", "parts"),
    [
        ({}, 6, "sizes 2, 4, 8 and 16", 4),
        ({"hybrid.kind": "180"}, 6, "sizes 2, 4, 8 and 16", 4),
        ({"phase_shifter.kind": "schiffman", "layout.min_gap_mm": 0.05}, 4, "P1 is no plain", 4),
        ({"crossover.model": "tem"}, 4, "shapes of X1 and X2 are not known", 1),
    ],
)
def test_what_cannot_be_placed_gets_its_parts_and_a_clear_word(values, size, words, parts):
    result = layout(load_design(BOARD, values), size=size)
    assert (result.board_mm, len(result.parts)) == (None, parts)
    assert any(words in warning for warning in result.warnings)


def test_a_netlist_gets_its_parts(saved, cli, tmp_path):
    code, printed, _ = cli("layout", saved.board_file, "--json", "--out", tmp_path)
    found = json.loads(printed)
    assert (code, found["dxf"], found["ports"]) == (0, None, [])
    assert sorted(path.name for path in tmp_path.glob("*.dxf")) == ["part-H1.dxf", "part-X1.dxf"]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (
            {"layout.min_width_mm": 0.35},
            r"at x = [\d.]+, y = [\d.]+ mm (is|are) below layout.min_width",
        ),
        ({"layout.antenna_pitch_mm": 0.35}, "below layout.min_gap_mm|touch at"),
        ({"layout.beam_pitch_mm": 0.2}, "lines are 0.302 mm wide"),
        ({"stackup": None}, r"no \[stackup\]"),
    ],
)
def test_a_board_that_cannot_be_made_is_refused(values, words):
    with pytest.raises(InputError, match=words):
        layout(load_design(BOARD, values), size=4)


def test_lines_that_run_close_are_named():
    assert not layout(BOARD, size=4).warnings
    result = layout(load_design(BOARD, {"layout.beam_pitch_mm": 0.5}), size=4)
    assert any("close enough to couple" in each and "W1 and W2" in each for each in result.warnings)


def test_the_rules_find_a_touch_a_neck_and_a_gap_within_one_line():
    first, across = trace([(0, 0), (9, 0)], 1), trace([(4, -3), (4, 3)], 1)
    with pytest.raises(InputError, match="A and B touch at"):
        check_rules({"A": first, "B": across}, (), 0.1, 0.1)
    check_rules({"A": first, "B": across}, [frozenset("AB")], 0.9, 0.9)
    hairpin = {"U": trace([(0, 0), (9, 0), (9, 2.5), (0, 2.5)], 1)}
    check_rules(hairpin, (), 0.6, 1.4)
    for rules, key in (((0.7, 1.4), "width"), ((0.6, 1.6), "gap")):
        with pytest.raises(InputError, match=f"U at x = .* is below layout.min_{key}_mm"):
            check_rules(hairpin, (), *rules)
    assert not list(coupling_warnings(hairpin, (), 1))


def dxf_layers(path):
    layers = {}
    for each in ezdxf.readfile(path).modelspace():
        layers.setdefault(each.dxf.layer, []).append(shapely.Polygon(each.get_points("xy")))
    return {name: shapely.union_all(shapes) for name, shapes in layers.items()}


def spans(copper, x=None, y=None):
    """The lowest and highest coordinate of each piece of copper along a cut."""
    cut = shapely.LineString([(x, -99), (x, 99)] if y is None else [(-99, y), (99, y)])
    bounds = shapely.bounds(shapely.get_parts(shapely.line_merge(copper & cut)))
    return np.sort(bounds[:, 1::2] if y is None else bounds[:, ::2], axis=0)


def test_each_coupled_part_has_its_own_artwork_by_layer(tmp_path):
    design = load_design("stripline-octave", {"layout.min_gap_mm": 0.2})
    result = layout(design, size=8, out=tmp_path)
    assert result.board_mm is None
    assert any("Tune each part" in warning for warning in result.warnings)
    rows = {(row["parts"].split()[0], row["line"][4:]): row for row in result.dimensions}
    hybrid = dxf_layers(tmp_path / "part-H1.dxf")
    assert list(hybrid) == ["COPPER", "COPPER_LOWER"]
    for name, x in (("outer", 3), ("middle", hybrid["COPPER"].centroid.x)):
        row = rows["H1", f"{name} coupled section"]
        (upper,), (lower,) = (spans(copper, x) for copper in hybrid.values())
        assert np.ptp([upper, lower], axis=1) == pytest.approx([row["width_mm"]] * 2, abs=1e-5)
        assert upper - lower == pytest.approx([row["offset_mm"]] * 2, abs=1e-5)
    (shifter,), row = dxf_layers(tmp_path / "part-P2.dxf").values(), rows["P2", "C-section"]
    sizes = [row["width_mm"], row["gap_mm"], row["width_mm"]]
    assert np.diff(spans(shifter, y=4).ravel()) == pytest.approx(sizes, abs=1e-5)
    tight = dxf_layers(tmp_path / "part-P10.dxf")
    assert (tight["COPPER"] & tight["COPPER_LOWER"]).covers(tight["VIAS"])
    assert read_network(tmp_path / "part-P10.s2p").nports == 2
    assert load_result(tmp_path).plots == result.plots


def test_a_lange_couplers_bonds_join_every_other_finger(tmp_path):
    design = {"center_ghz": 6, "stackup": {"laminate": "Alumina", "height_mm": 0.635}}
    design |= {
        "hybrid": {"structure": "lange"},
        "layout": {"min_gap_mm": 0.03, "min_width_mm": 0.03},
    }
    (row,) = layout(design, size=2, out=tmp_path).dimensions
    layers = dxf_layers(tmp_path / "part-H1.dxf")
    fingers = spans(layers["COPPER"], row["length_mm"] / 2)
    sizes = np.resize([row["width_mm"], row["gap_mm"]], 7)
    assert np.diff(fingers.ravel()) == pytest.approx(sizes, abs=1e-5)
    ends = shapely.bounds(shapely.get_parts(layers["BONDS"]))[:, 1::2]
    joined = abs(ends[..., None] - fingers.mean(axis=1)).argmin(axis=-1)
    assert sorted(joined.tolist()) == [[0, 2], [0, 2], [1, 3], [1, 3]]


@pytest.mark.parametrize("sections", [2, 3])
def test_a_board_has_its_multi_section_branch_lines(sections, main_paths_error_deg):
    stackup = {"permittivity": 4.4, "height_mm": 1.6, "thickness_um": 35}
    design = {"center_ghz": 2.45, "stackup": stackup, "hybrid": {"sections": sections}}
    board = draw_board(load_design(design), 4, Loader(Notes()))
    rows = {row["line"][4:]: row for row in build(design, size=2, points=3).dimensions}
    hybrid = board.pieces["H1"]
    arms = spans(hybrid, y=hybrid.centroid.y)
    outer, middle = (rows[f"{name} arm"]["width_mm"] for name in ("shunt", "middle"))
    widths = [outer, *[middle] * (sections - 1), outer]
    assert np.ptp(arms, axis=1) == pytest.approx(widths, abs=1e-5)
    series = ["series", "inner series", "series"] if sections == 3 else ["series"] * 2
    lengths = [rows[f"{name} arm"]["length_mm"] for name in series]
    assert np.diff(arms.mean(axis=1)) == pytest.approx(lengths, abs=1e-5)
    assert main_paths_error_deg(board.design, 4) < 0.5


def test_a_substrate_on_which_parts_couple_is_told_of_and_the_height_advised_will_do():
    """In openEMS, this board has 3.7 dB of imbalance where the model has 1.1 dB."""
    alumina = load_design(
        BOARD, {"center_ghz": 15, "stackup": {"permittivity": 9.9, "height_mm": 0.381}}
    )
    (warning,) = (each for each in layout(alumina, size=4).warnings if "parts couple" in each)
    advised = {"stackup.height_mm": float(warning.split()[-3]), "layout.min_width_mm": 0.05}
    assert not any(
        "parts couple" in w for w in layout(alumina.with_values(advised), size=4).warnings
    )
