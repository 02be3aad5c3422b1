"""The studies on outside data."""

import csv

import numpy as np
import pytest

from butlerkit import InputError, build, inspect, paper, simulate_link, trade


@pytest.fixture
def parts(reference_data):
    return reference_data / "touchstone" / "parts"


@pytest.mark.parametrize(
    ("name", "ghz", "size", "loss_db"),
    [
        ("zx10q", 1.5, 4, 0.66),
        ("zx10q", 1.5, 8, 0.99),
        ("zx10q", 1.5, 16, 1.32),
        ("anaren-c2327", 2.5, 8, 0.68),
        ("ads-branch-line", 2.19, 8, 0.45),
    ],
)
def test_matrices_from_real_hybrids(parts, name, ghz, size, loss_db):
    result = build(
        {"center_ghz": ghz, "hybrid": {"file": parts / f"{name}.s4p"}}, size=size, points=3
    )
    assert result.figures["excess_loss_db"] == pytest.approx(loss_db, abs=0.02)
    assert name != "zx10q" or result.figures["rms_phase_error_deg"] < 1


def test_a_planar_matrix_from_em_simulated_parts(parts):
    files = {name: {"file": parts / f"cst-{name}.s4p"} for name in ("hybrid", "crossover")}
    beams = build({"center_ghz": 5.8} | files).beams
    assert all(1.85 < beam["excess_loss_db"] < 2.25 for beam in beams)
    expected = np.degrees(np.arcsin(np.arange(-7, 8, 2) / 8))
    np.testing.assert_allclose(sorted(beam["angle_deg"] for beam in beams), expected, atol=1)


def test_a_rat_race_builds_a_dft(parts):
    result = build({"center_ghz": 2.44, "hybrid": {"file": parts / "ads-rat-race.s4p"}}, points=3)
    assert sorted(beam["step_deg"] for beam in result.beams) == list(range(-135, 181, 45))
    assert result.figures["peak_phase_error_deg"] < 1


def test_a_patch_array_loads_a_4x4(parts):
    design = {"center_ghz": 26, "antennas": {"file": parts / "patch-array.s4p"}}
    assert 0.25 < build(design).with_antennas["excess_loss_db"] < 0.45
    assert {row["size"] for row in trade(design, trials=2, snr_db=25).rows} == {1, 2, 4}


def test_a_real_hybrid_on_outside_channels(parts, reference_data):
    link = {"channel": reference_data / "channels" / "umi-los.npz"}
    design = {"center_ghz": 1.5, "hybrid": {"file": parts / "zx10q.s4p"}, "link": link}
    ideal, real = trade(design, sizes=8, snr_db=25).rows
    assert ideal["served"] == pytest.approx(0.681, abs=0.025)
    assert 0.005 < ideal["served"] - real["served"] < 0.06


def test_a_whole_file_and_its_pairs_agree(reference_data):
    whole, pairs = (
        trade(
            {"center_ghz": 1.5, "matrix": {"file": reference_data / "butler" / name}},
            sizes=4,
            snr_db=25,
            trials=100,
        ).rows[1]
        for name in ("4x4-whole.s8p", "4x4-pairs")
    )
    assert whole["served"] == pytest.approx(pairs["served"], abs=0.015)


@pytest.mark.parametrize(
    ("name", "loss_db", "error_deg"),
    [("4x4-whole.s8p", 0.66, 0.89), ("4x4-pairs", 0.66, 0.89), ("8x8-shuffled.s16p", 0.99, 3.14)],
)
def test_whole_matrices(reference_data, name, loss_db, error_deg):
    figures = inspect(reference_data / "butler" / name).figures
    assert figures["excess_loss_db"] == pytest.approx(loss_db, abs=0.015)
    assert figures["rms_phase_error_deg"] == pytest.approx(error_deg, abs=0.05)


@pytest.mark.parametrize(
    ("name", "ghz", "cause"),
    [("coupler-15db.s4p", 2, "hybrid"), ("hybrid-faulty-pairs", 3.8, "P2P4")],
)
def test_unfit_parts_are_refused(parts, name, ghz, cause):
    with pytest.raises(InputError, match=cause):
        build({"center_ghz": ghz, "hybrid": {"file": parts / name}})


def test_the_transforms_figure(reference_data):
    file = reference_data / "channels" / "umi-los.npz"
    rows = paper(figures=["transforms"], channels=["los"], los_file=file, snr_db=25).rows
    served = {row["curve"]: row["served"] for row in rows if row["snr_db"] == 25}
    expected = {"DFT": 0.67, "Hartley": 0.57, "DCT": 0.57, "Hadamard": 0.53, "Haar": 0.31}
    assert {name: served[name] for name in expected} == pytest.approx(expected, abs=0.03)


def reference_rows(reference_data, name):
    with (reference_data / "reference" / name).open() as table:
        return list(csv.DictReader(table))


@pytest.mark.long
def test_pads_phase_noise_gain_range_and_jammers(reference_data):
    receiver = {"channel": reference_data / "channels/umi-los-64.npz", "antennas": 64, "users": 8}
    receiver |= {"bandwidth_mhz": 2000, "lna_gain_db": 15, "lna_noise_figure_db": 5.9}
    receiver |= {"lna_p1db_dbm": -15.1, "backend_noise_figure_db": 11, "backend_p1db_dbm": -14.68}
    for text in reference_rows(reference_data, "front-end.csv"):
        row = {key: value if key == "detector" else float(value) for key, value in text.items()}
        slicer = np.fft.fft(np.eye(int(row.pop("size"))), norm="ortho")
        slicer *= 10 ** (-row.pop("loss_db") / 20)
        served, rate = row.pop("served"), row.pop("rate")
        found = simulate_link(slicer, user_dbm=-60, workers=1, **receiver, **row)
        assert found.served[0] == pytest.approx(served, abs=0.03), text
        assert found.rate[0] == pytest.approx(rate, abs=0.1), text


def on_the_panel(channel, shapes, jammers, trials, seeds):
    """The ideal slicers' shares served, as the mean over so many seeds."""
    link = {"users": 8, "adc_bits": 5, "channel": channel, "jammers": jammers}
    design, served = {"antennas": {"rows": 16}, "link": link}, dict.fromkeys(shapes, 0.0)
    for seed in range(seeds):
        for row in trade(design, sizes=shapes, snr_db=20, trials=trials, seed=seed, workers=1).rows:
            served[row["shape"]] += row["served"] / seeds * (row["hardware"] == "ideal")
    return served


@pytest.mark.long
@pytest.mark.parametrize("jammers", [1, 2])
def test_shapes_on_a_panel(reference_data, jammers):
    rows = reference_rows(reference_data, "panel.csv")
    expected = {r["shape"]: float(r["served"]) for r in rows if int(r["jammers"]) == jammers}
    # On 60 drops of 8 users, the noise of one seed alone moves a share by 0.01 to 0.02.
    found = on_the_panel(
        reference_data / "channels/umi-los-panel.npz", [*expected], jammers, 60, 16
    )
    assert found == pytest.approx(expected, abs=0.03)
    assert on_the_panel("los", [*expected], jammers, 200, 1) == pytest.approx(expected, abs=0.06)
