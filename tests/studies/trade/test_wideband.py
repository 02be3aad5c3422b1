"""The studies over a band."""

import csv

import numpy as np
import pytest
import skrf

import butlerkit as bk
from butlerkit import InputError, load_design, metrics
from butlerkit._errors import Notes
from butlerkit._networks import as_network
from butlerkit.hardware.loader import Loader
from butlerkit.hardware.station import Station
from butlerkit.link.channels import ClusterModel
from butlerkit.link.slicer import transform

LINK = {"antennas": 32, "users": 8, "jammer_db": 15, "data_symbols": 16, "jammer_slots": 16}
LINK |= {"adc_bits": 5, "bandwidth_mhz": 12_000, "subcarriers": 4}
GRID_GHZ = [54, 57, 60, 63]
BOARD = {"hybrid": {"model": "tem"}, "phase_shifter": {"model": "tem"}, "link": LINK}
QUICK = {"sizes": 4, "snr_db": 30, "trials": 6, "workers": 1}


def trade(values=None, design=BOARD, **options):
    return bk.trade(load_design(design, values), **QUICK | options)


def scores(result):
    return [(row["served"], row["ber"]) for row in result.rows]


def regained(result):
    return {row["cause"]: row["regained"] for row in result.causes}


def save_band(path, ghz, drops=6, **more):
    offsets_hz = tuple(1e9 * (f - 60.0) for f in ghz)
    model = ClusterModel("los", 32, 8, 60e9, 60e9, offsets_hz=offsets_hz)
    made = [model.draw_band(np.random.default_rng(seed)) for seed in range(drops)]
    arrays = {
        "H": np.squeeze([[drop.users for drop in band] for band in made]),
        "J": np.squeeze([[drop.jammers[:, 0] for drop in band] for band in made]),
    }
    np.savez(path, **arrays | {"frequency_hz": 1e9 * np.array(ghz)} | more)
    return path


@pytest.mark.parametrize("file", ["umi-los-wideband.npz", "umi-nlos-wideband.mat"])
def test_the_reference_at_size_8(reference_data, file):
    with (reference_data / "reference" / "wideband.csv").open() as table:
        (row,) = [r for r in csv.DictReader(table) if (r["channel"], r["size"]) == (file, "8")]
    link = {"channel": reference_data / "channels" / file, "bandwidth_mhz": 2000, "subcarriers": 8}
    result = bk.simulate_link(transform("dft", 8), snr_db=25, workers=1, **link)
    assert result.served[0] == pytest.approx(float(row["served"]), abs=0.03)


def test_one_subcarrier_is_the_flat_link():
    one = trade({"link.subcarriers": 1})
    assert scores(one) == scores(trade({"link.subcarriers": None, "link.bandwidth_mhz": None}))
    assert (one.spectrum, "dispersion" in regained(one)) == ([], False)


@pytest.mark.parametrize("source", ["model", "netlist", "matrix", "antennas", "lnas"])
def test_each_subcarrier_has_the_same_unit_at_its_own_frequency(root, source):
    spread = {"phase_shifter.phase_error_deg": {"sigma": 5}, "link": LINK}
    design, grid_ghz = load_design(BOARD, spread), GRID_GHZ
    if source == "netlist":
        design = load_design(root / "tests/board/board.toml", spread | {"link.bandwidth_mhz": 2000})
        grid_ghz = [27, 27.5, 28, 28.5]
    elif source == "matrix":
        whole = bk.build(design.with_values({"band_ghz": [50, 70]}), size=4, points=21).network
        design = design.with_values({"matrix.file": whole, "hybrid": None})
    elif source != "model":
        s = np.linspace(0.1, 0.4, 3)[:, None, None] * (np.eye(8) + 0.5j * np.eye(8)[::-1])
        elements = as_network(np.array([50e9, 60e9, 70e9]), s, "elements")
        values = {"antennas.file": elements, "front_end.lna_gain_db": 15 * (source == "lnas")}
        design = design.with_values(values)

    def clusters(values):
        return Station(design.with_values(values), Loader(Notes())).built_clusters(4)

    band = clusters({}).slicers(0, range(2))[1]
    assert not np.allclose(band.transmission[0], band.transmission[2], atol=1e-3)
    for k, ghz in enumerate(grid_ghz):
        alone = clusters({"link.subcarriers": 1, "link.frequency_ghz": ghz}).slicers(0, range(2))[1]
        for name, blocks in vars(alone).items():
            if blocks is not None:
                np.testing.assert_allclose(getattr(band, name)[k], blocks, atol=1e-9)
    steady = clusters({}).at_carrier().slicers(0, range(2))[1]
    np.testing.assert_allclose(steady.transmission, band.transmission[2], atol=1e-12)


def test_the_two_causes_of_a_band_are_told_apart(tmp_path):
    wide = {"link.bandwidth_mhz": 30_000}
    result, flat_parts = trade(wide), trade(wide, {"link": LINK})
    gain = flat_parts.rows[1]["served"] - result.rows[1]["served"]
    assert regained(result)["dispersion"] == pytest.approx(gain) != 0
    assert regained(flat_parts)["dispersion"] == 0 < regained(flat_parts)["delay spread"]
    on_file = trade(wide | {"link.channel": save_band(tmp_path / "c.npz", [60])})
    assert regained(on_file)["delay spread"] == 0 < regained(on_file)["dispersion"]
    assert "c.npz is flat in frequency" in " ".join(on_file.warnings)
    assert "only 4 subcarriers" in " ".join(on_file.warnings)
    assert "higher rank" in " ".join(on_file.assumptions)
    rmsse = [row["rmsse"] for row in on_file.spectrum if row["hardware"] == "design"]
    assert np.argmin(rmsse) == 2
    assert rmsse[0] > 1.2 * rmsse[2]
    line = on_file.plot("spectrum").lines[0]
    assert line.get_xydata().T.tolist() == [[45, 52.5, 60, 67.5], rmsse]


@pytest.mark.filterwarnings("ignore:With only 4 subcarriers")
def test_a_network_in_the_link_is_taken_on_every_subcarrier():
    f = skrf.Frequency(54, 66, 5, "GHz")
    hybrid = bk.parts.hybrid(f, center_ghz=60, model="tem")
    matrix = bk.butler_matrix(4, hybrid=hybrid, center_ghz=60)
    options = {"snr_db": 30, "trials": 6, "workers": 1, "frequency_ghz": 60}
    row = trade({"phase_shifter": None}).rows[1]
    assert bk.simulate_link(matrix, **options, **LINK).ber == pytest.approx(row["ber"], abs=2e-4)
    steady = metrics.transmission(matrix.s[2])
    # At 30 dB, six drops hold too few bit errors to show what dispersion costs.
    noisy = options | LINK | {"snr_db": 10}
    assert bk.simulate_link(steady, **noisy).ber < bk.simulate_link(matrix, **noisy).ber
    with pytest.raises(InputError, match=r"covers 54–66 GHz, but.*bandwidth_mhz spans 53–67"):
        bk.simulate_link(matrix, **options, **LINK | {"bandwidth_mhz": 14_000})


def test_a_wideband_file_gives_its_subcarriers_by_frequency(tmp_path):
    def run(ghz, values=None, **more):
        file = save_band(tmp_path / "c.npz", ghz, **more)
        return trade({"link.channel": file} | (values or {}), trials=2)

    expected = scores(run(GRID_GHZ))
    assert scores(run([63, 61.5, 60, 54, 57, 40])) == expected
    assert scores(run(GRID_GHZ, frequency_hz=np.float32([-6e9, -3e9, 0, 3e9]))) == expected
    one = run(GRID_GHZ, {"link.subcarriers": 1})
    assert scores(one) == scores(run([60], {"link.subcarriers": 1}))
    assert "set link.subcarriers = 4 and link.bandwidth_mhz = 12000." in " ".join(one.warnings)
    with pytest.raises(InputError, match=r"over 59–61 GHz, but.* 54–63 GHz.*frequency_ghz = 61"):
        run([59, 61])
    with pytest.raises(InputError, match="holds only its own frequencies"):
        bk.budget(
            load_design(BOARD, {"link.channel": tmp_path / "c.npz"}), vary="link.bandwidth_mhz"
        )


def test_which_size_for_my_bandwidth_and_how_wide_may_i_go():
    key = "link.bandwidth_mhz"
    budget = bk.budget(
        BOARD, vary=key, between=[1000, 40_000], served=0.55, **QUICK | {"trials": 60}
    )
    limit = budget.rows[0]["limit"]
    assert f"{key} must be at most" in budget.summary
    swept = trade(sweep={key: [1, limit, 40_000]}, trials=60)
    narrow, at_limit, wide = (row["served"] for row in swept.best)
    assert narrow > at_limit > wide
    assert at_limit == pytest.approx(0.55, abs=0.05)
    flat = trade({"link.subcarriers": 1}, sweep={key: [100, 200]}, trials=1)
    assert "set link.subcarriers" in " ".join(flat.warnings)


def test_the_search_for_a_bandwidth_ends_with_the_files(root):
    board = load_design(root / "tests/board/board.toml", {"link": LINK | {"subcarriers": 2}})
    result = bk.budget(board, vary="link.bandwidth_mhz", served=0.01, **QUICK | {"trials": 2})
    covered_ghz = bk.read_network(root / "tests/board/hybrid.s4p").f / 1e9
    assert result.worst_value == 2000 * min(28 - covered_ghz[0], covered_ghz[-1] - 28)
    assert "ends the search" in " ".join(result.warnings)


def test_rotations_are_learned_at_the_carrier():
    values = {"link.rotations": "learned", "learning": {"drops": 2, "angles": 3}}
    band, flat = (trade(values | {"link.subcarriers": k}, sizes=8, trials=2) for k in (4, 1))
    assert band.learned_rotations == flat.learned_rotations
    assert scores(band) != scores(flat)


def test_the_system_yield_sees_the_band():
    link = LINK | {"antennas": 16, "subcarriers": 2, "adc_bits": 8, "jammer_db": 0}
    options = {"size": 4, "trials": 2, "points": 2, "served": 0.5, "stations": 2, "drops": 2}
    design = load_design(BOARD, {"link": link | {"bandwidth_mhz": 50_000}})
    system = bk.tolerance(design, snr_db=30, workers=1, **options).system
    assert system["served"] == pytest.approx(trade(design=design, trials=20).rows[1]["served"])
    assert 0 < system["served"] < 1
    assert system["station_rows"][0]["excess_loss_db"] > 0.5


def test_a_wideband_study_resumes_and_loads(tmp_path):
    def stop(label, done, _total):
        if (label, done) == ("Finding causes", 1):
            raise KeyboardInterrupt

    options = {"sweep": {"link.subcarriers": [40, 1]}, "trials": 3}
    with pytest.raises(KeyboardInterrupt):
        trade(out=tmp_path, progress=stop, **options)
    assert len(list(tmp_path.glob(".checkpoint-*/job-*"))) == 3
    resumed, fresh = trade(out=tmp_path, **options), trade(**options)
    for key in ("rows", "causes", "spectrum", "levels"):
        assert bk.load_result(tmp_path)[key] == resumed[key] == fresh[key]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"link.bandwidth_mhz": None}, "Add link.bandwidth_mhz"),
        ({"link.bandwidth_mhz": 70_000}, "more than the carrier's 60 GHz"),
        ({"link.subcarriers": 0}, "at least 1"),
        ({"link.subcarriers": 10**6}, "at most 1024"),
        ({"link.subcarriers": 131, "link.antennas": 256}, "allow at most 130"),
    ],
)
def test_bad_input_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        trade(values)


@pytest.mark.parametrize(("channel", "warns"), [("nlos", True), ("los", False)])
def test_compression_without_a_line_of_sight_asks_for_more_subcarriers(channel, warns):
    notes = Notes()
    Station(load_design("receiver-60ghz", {"link.channel": channel}), Loader(notes))
    assert ("Use 32" in " ".join(notes.warnings)) == warns


def test_a_part_that_does_not_cover_the_band_is_refused(network, quadrature):
    with pytest.raises(InputError, match=r"covers 50–70 GHz, but.*bandwidth_mhz spans 49\.5–70\.5"):
        trade({"hybrid.file": network(quadrature()), "link.bandwidth_mhz": 21_000})
