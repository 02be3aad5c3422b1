"""Panels: their channels, their clusters of two stacks, and every study on them."""

import json

import numpy as np
import pytest
from skrf.network import concat_ports, innerconnect

from butlerkit import InputError, budget, build, load_design, load_result, tolerance, trade
from butlerkit._errors import Notes
from butlerkit.antennas.elements import Array, Direction
from butlerkit.antennas.shapes import Panel, Shape
from butlerkit.hardware.loader import Loader
from butlerkit.hardware.station import Station
from butlerkit.link.channels import ClusterModel
from butlerkit.link.slicer import through

PANEL = {"antennas": {"rows": 4}, "link": {"antennas": 32, "users": 8, "adc_bits": 6}}
LOSSY = {"hybrid": {"loss_db": 0.5}}
QUICK = {"workers": 1, "snr_db": 25}


def test_rays_reach_each_element_with_the_phase_of_its_place(rng):
    azimuth, elevation = rng.uniform(-1, 1, (2, 3, 5))
    weight, (row, column) = rng.normal(size=(3, 5)), np.divmod(np.arange(12), 4)
    path = np.multiply.outer(np.sin(azimuth) * np.cos(elevation), column)
    path += np.multiply.outer(np.sin(elevation), row)
    steering, direction = np.exp(-1.2j * np.pi * path), Direction.towards(azimuth, elevation)
    found = Array().sum_of_rays(weight, direction, 1.2, 12, 3)
    np.testing.assert_allclose(found, np.einsum("tr,tra->ta", weight, steering))
    np.testing.assert_allclose(Array().steering(direction, 1.2, 12, 3), np.moveaxis(steering, 2, 0))


@pytest.mark.parametrize("kind", ["los", "nlos"])
def test_users_lie_below_the_horizon_and_their_rays_spread(kind, rng):
    model = ClusterModel(kind, 128, 100, 60e9, 60e9, distance_m=(20, 20), rows=32)
    channels = model.draw(rng).users.T.reshape(100, 32, 4)
    steps = np.angle(np.sum(channels[:, :-1] * channels[:, 1:].conj(), axis=(1, 2)))
    assert np.median(steps) / np.pi == pytest.approx(-8.5 / np.hypot(20, 8.5), abs=0.01)
    first, second = np.linalg.svd(channels, compute_uv=False).T[:2]
    assert 0.01 < np.median(second / first) < 0.5


@pytest.mark.parametrize("variants", [None, 2])
def test_the_slicer_is_a_rotated_kronecker_product_on_each_tile(variants):
    design = load_design(PANEL, {"link.antennas": 48, "link.board_variants": variants})
    (slicer,) = Station(design, Loader(Notes())).ideal_clusters(Shape(8, 2)).slicers(0, range(1))
    expected, n = np.zeros((2, 3, 8, 4, 12), complex), variants or 6
    for i, k in np.ndindex(2, 3):
        up, side = (
            np.fft.fft(np.eye(m), norm="ortho")
            * np.exp(-2j * np.pi * np.arange(m) * (c % n) / n / m)
            for m, c in ((2, 3 * i + k), (4, 2 * k + i))
        )
        expected[i, k, :, 2 * i : 2 * i + 2, 4 * k : 4 * k + 4] = np.kron(up, side).reshape(8, 2, 4)
    found = through(slicer.transmission, slicer.in_order(np.eye(48)))
    np.testing.assert_allclose(found, expected.reshape(48, 48), atol=1e-12)


@pytest.mark.parametrize("shape", ["2x4", "4x1", "4x2"])
def test_built_stacks_form_the_ideal_beams_and_their_losses_add(shape):
    design = load_design(PANEL | LOSSY, {"hybrid.kind": "180", "phase_shifter.model": "tem"})
    station, shape = Station(design, Loader(Notes())), Shape.of(shape)
    ideal, built = (
        make(shape).slicers(0, range(1))[0]
        for make in (station.ideal_clusters, station.built_clusters)
    )
    overlaps = abs(built.transmission @ ideal.transmission.conj().mT).max(axis=-1)
    np.testing.assert_allclose(-20 * np.log10(overlaps), 0.5 * np.log2(shape.size))
    np.testing.assert_array_equal(built.antenna_order, ideal.antenna_order)


def test_the_stacks_are_their_boards_joined_by_scikit_rf():
    design = {"hybrid": {"model": "tem", "return_loss_db": 15, "isolation_db": 18}}
    column, row, whole = (build(design, size=size, points=3) for size in (2, 4, "2x4"))
    joined = concat_ports([column.network] * 4 + [row.network] * 2, port_order="first")
    ports = [("col", k, p) for k in range(4) for p in range(4)]
    ports += [("row", r, p) for r in range(2) for p in range(8)]
    for r, k in np.ndindex(2, 4):
        pair = ("col", k, 2 + r), ("row", r, k)
        joined = innerconnect(joined, *map(ports.index, pair))
        ports = [port for port in ports if port not in pair]
    order = [ports.index(("col", k, b)) for b, k in np.ndindex(2, 4)] + [*range(8, 16)]
    np.testing.assert_allclose(whole.network.s, joined.s[:, order][..., order], atol=1e-10)


def test_beams_point_where_their_steps_say(tmp_path):
    result, row = build(LOSSY, size="4x4", points=3), build(LOSSY, size=4, points=3)
    assert (result.size, result.shape) == (16, "4x4")
    sines = np.sin(np.radians([beam["angle_deg"] for beam in row.beams]))
    hidden = []
    for beam, (up, side) in zip(result.beams, np.ndindex(4, 4), strict=True):
        if np.hypot(sines[up], sines[side]) > 1:
            hidden.append(beam["port"])
            continue
        found = Direction.towards(*np.radians([beam["angle_deg"], beam["elevation_deg"]]))
        np.testing.assert_allclose(found, sines[[side, up]], atol=1e-3)
        assert beam["gain_db"] == pytest.approx(10 * np.log10(16) - 2, abs=1e-3)
    assert hidden == [6, 7, 10, 11]
    assert any("ports 6, 7, 10 and 11 lie outside visible" in each for each in result.warnings)
    for name in ("side_lobe_db", "crossover_db", "pointing_error_deg"):
        assert result.figures[name] == pytest.approx(row.figures[name], abs=1e-6)
    assert result.plot("patterns").get_ylabel() == "Elevation (°)"


def test_an_error_in_either_stack_shows_in_the_figures():
    tilted = {"matrix": {"port_lag_deg": {2: [0, 0, 0, 20]}}}
    alone = build(tilted, size=2, points=2).figures
    for shape in ("2x4", "4x2", "2x1"):
        found = build(tilted, size=shape, points=2).figures
        for name in ("phase_step_error_deg", "pointing_error_deg"):
            assert found[name] == pytest.approx(alone[name], abs=1e-6)


def test_each_board_is_its_own_unit():
    design = {"hybrid": {"loss_db": {"nominal": 1, "sigma": 0.1, "per": "matrix"}}}
    result = tolerance(design, size="2x2", trials=400, workers=1)
    # The mean loss is the mean of two boards in each of two stacks.
    assert result.figures["excess_loss_db"]["std"] == pytest.approx(0.1, rel=0.1)
    table = result.tables["trials"]
    losses = [table[f"hybrid.loss_db[{board}]"][7] for board in ("row1", "col1")]
    path = result.trial_network(7).s[0, 0, 4]
    assert -20 * np.log10(2 * abs(path)) == pytest.approx(sum(losses))
    assert result.plot("patterns").get_xlabel() == "Azimuth (°)"


def test_measured_matrices_stack(root):
    matrix = {"file": root / "measurements/butler4-pairs"}
    design = load_design(PANEL | {"center_ghz": 28, "matrix": matrix})
    result = trade(design, trials=2, **QUICK)
    losses = {row["shape"]: row["excess_loss_db"] for row in result.rows[1::2]}
    assert list(losses) == ["1x1", "1x4", "4x1", "4x4"]
    assert losses["4x4"] == pytest.approx(2 * losses["1x4"], abs=0.05)
    made = tolerance(design, size="4x4", trials=2, workers=1)
    assert made.figures["excess_loss_db"]["mean"] == pytest.approx(losses["4x4"], abs=1e-6)


def test_the_studies_tell_shapes_of_one_size_apart(cli, tmp_path):
    design = load_design(PANEL | LOSSY)
    result = trade(design, sizes=["2x4", 8, "4x2"], trials=20, **QUICK)
    rows = result.rows[1::2]
    assert [(r["size"], r["shape"], r["boards"]) for r in rows] == [
        (8, "1x8", 4),
        (8, "2x4", 24),
        (8, "4x2", 24),
    ]
    assert rows[0]["served"] > rows[1]["served"] > rows[2]["served"]
    assert "sizes 8 and 2x4 tie" in result.summary
    assert (result.best[0]["tied_with"], result.best[0]["tied_with_shapes"]) == ([8], ["2x4"])
    (tmp_path / "trade.json").write_text(result.to_json(), encoding="utf-8")
    assert str(load_result(tmp_path)) == str(result)
    found = budget(
        design, vary="hybrid.loss_db", sizes=[8, "2x4"], between=[0.5, 4], trials=20, **QUICK
    )
    assert [row["most_served"] for row in found.rows] == pytest.approx(
        [r["served"] for r in rows[:2]]
    )
    assert "for size 8, 2x4" in found.summary
    system = tolerance(
        design, size="2x4", trials=2, served=0.3, stations=2, drops=2, **QUICK
    ).system
    assert system["served"] == pytest.approx(rows[1]["served"])
    printed = cli(
        "trade", "--sizes", "1:2,2x2", "--set", "antennas.rows=16", "--trials", 1, "--json"
    )[1]
    assert json.loads(printed)["options"]["sizes"] == [1, 2, "2x2"]


@pytest.mark.parametrize(
    ("size", "values", "phrase"),
    [
        ("3x4", {}, "4 rows by 8 columns.*1x8, 2x4, 4x2, 2x8 and 4x4"),
        (16, {}, "1x16 does not tile"),
        ("2x4", {"antennas.rows": 1}, "Set antennas.rows"),
        ("2x4", {"antennas.rows": 5}, "does not divide link.antennas = 32"),
        ("2x4", {"link.rotations": "learned"}, "only sideways"),
        ("2by4", {}, "a shape such as 2x4"),
        ("0x4", {}, "a shape such as 2x4"),
    ],
)
def test_a_shape_that_cannot_be_used_is_refused(size, values, phrase):
    with pytest.raises(InputError, match=phrase):
        trade(load_design(PANEL, values), sizes=size, trials=1, **QUICK)


def test_one_board_is_built_and_trimmed_alone():
    with pytest.raises(InputError, match="does not tile"):
        build(PANEL, size="8x1")
    with pytest.raises(InputError, match="Trim size 2 and 4 alone"):
        tolerance(PANEL, size="2x4", trim="phase")
    assert Panel(32, 4).shapes(2) == [Shape(1), Shape(2), Shape(2, 2)]
