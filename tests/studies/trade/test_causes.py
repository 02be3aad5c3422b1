"""Each cause against the design that a user would write without it."""

import math

import numpy as np
import pytest

import butlerkit as bk
from butlerkit import load_design, metrics
from butlerkit._errors import Notes
from butlerkit.hardware.causes import without_each_cause
from butlerkit.hardware.loader import Loader
from butlerkit.hardware.station import Station

LINK = {"antennas": 48, "users": 8, "jammer_db": 20, "data_symbols": 16, "bandwidth_mhz": 2000}
BOARD = {
    "hybrid": {
        "loss_db": {"nominal": 1, "sigma": 0.1},
        "amplitude_imbalance_db": {"sigma": 2},
        "phase_error_deg": {"sigma": 10},
        "return_loss_db": 14,
        "isolation_db": 16,
    },
    "phase_shifter": {"loss_db": 0.7, "phase_error_deg": {"sigma": 15}, "failure_rate": 0.02},
    "crossover": {"loss_db": 0.8, "isolation_db": 20},
    "front_end": {"backend_p1db_dbm": -36},
    "link": LINK,
}
FIXES = {
    "hybrid loss": {"hybrid.loss_db": 0},
    "crossover loss": {"crossover.loss_db": 0},
    "shifter loss": {"phase_shifter.loss_db": 0},
    "imbalance": {"hybrid.amplitude_imbalance_db": 0},
    "phase errors": {"hybrid.phase_error_deg": 0, "phase_shifter.phase_error_deg": 0},
    "mismatch and leakage": dict.fromkeys(
        ("hybrid.return_loss_db", "hybrid.isolation_db", "crossover.isolation_db"), math.inf
    ),
    "failed parts": {"phase_shifter.failure_rate": 0},
    "compression": {"front_end.backend_p1db_dbm": None},
    "quantisation": {"link.adc_bits": math.inf},
}
QUICK = {"sizes": 4, "snr_db": 25, "trials": 8, "workers": 1}


def regained(result):
    return {row["cause"]: row["regained"] for row in result.causes}


@pytest.fixture(scope="module")
def flawless():
    return bk.trade({"link": LINK}, **QUICK).rows[1]["served"]


def test_a_cause_regains_what_the_mended_design_gains():
    result = bk.trade(BOARD, **QUICK)
    assert regained(result).keys() == FIXES.keys()
    for cause, values in FIXES.items():
        mended = bk.trade(load_design(BOARD, values), **QUICK).rows[1]["served"]
        assert regained(result)[cause] == pytest.approx(mended - result.rows[1]["served"]), cause
    first = result.causes[0]
    assert 0 < first["regained_ci"][0] < first["regained"] == max(regained(result).values())
    assert f"Size 4 loses most to {first['cause']}" in result.summary
    bars = [bar.get_width() for bar in result.plot("causes").patches]
    assert bars == pytest.approx([100 * share for share in regained(result).values()])


def test_an_only_cause_is_the_whole_gap_and_the_others_are_nothing(flawless):
    result = bk.trade({"hybrid": {"model": "tem", "loss_db": 2}, "link": LINK}, **QUICK)
    first, *others = (row for row in result.causes if row["cause"] != "quantisation")
    assert first["cause"] == "hybrid loss"
    assert first["regained"] == pytest.approx(flawless - result.rows[1]["served"])
    assert [row["regained_ci"] for row in others] == [[0, 0]] * 6
    assert [row["excess_loss_db"] for row in result.rows] == pytest.approx([0, 4])


def test_where_nobody_is_served_compression_is_still_found():
    design = {"front_end": {"lna_p1db_dbm": -50}, "link": LINK}
    result = bk.trade(design, **QUICK | {"sizes": [1, 8]})
    assert result.best[0]["served"] == 0
    assert "Size 8 loses most to compression" in result.summary


def paths(design, size=4):
    """T of each cluster: as it is, and without each cause that it has."""
    station = Station(load_design(design, {"link": {"rotations": "none"}}), Loader(Notes()))
    clusters = station.built_clusters(size)
    found = {"": clusters} | dict(without_each_cause(clusters))
    blocks = {name: c.slicers(0, range(1))[0].transmission for name, c in found.items() if c}
    return blocks, clusters.beamformer.topology.ideal


def loss_db(blocks):
    return metrics.excess_loss_db(blocks).mean()


@pytest.mark.parametrize(
    ("cause", "errors"),
    [
        ("hybrid loss", {"loss_db": 1}),
        ("imbalance", {"amplitude_imbalance_db": 2}),
        ("phase errors", {"phase_error_deg": 12}),
        ("mismatch and leakage", {"return_loss_db": 12, "isolation_db": 15}),
    ],
)
@pytest.mark.filterwarnings("ignore::butlerkit.InputWarning")
def test_a_fault_inside_a_file_is_found_and_taken_out(network, cause, errors):
    hybrid = bk.parts.hybrid(network(np.eye(1)).frequency, center_ghz=60, **errors)
    blocks, ideal = paths({"hybrid": {"file": hybrid}})

    def distance(found):
        return abs(1 - abs(np.sum(found * ideal.conj(), axis=-1))).max()

    assert distance(blocks[cause]) < 1e-9 < 1e-3 < distance(blocks[""])
    assert all(distance(found) > 1e-3 for name, found in blocks.items() if name != cause)


def test_a_boards_loss_is_shared_out_among_its_kinds_of_part():
    stackup = {"permittivity": 3, "height_mm": 0.127, "loss_tangent": 0.01}
    blocks, _ = paths({"center_ghz": 28, "stackup": stackup, "crossover": {}})
    shares = [
        loss_db(blocks[""]) - loss_db(blocks[f"{kind} loss"])
        for kind in ("hybrid", "crossover", "shifter")
    ]
    assert min(shares) > 0.1
    assert sum(shares) == pytest.approx(loss_db(blocks[""]), abs=0.05)


def test_trims_count_as_phase_errors():
    blocks, ideal = paths({"phase_shifter": {"trim_deg": {4: [20, 0, 0, 0]}}})
    assert blocks.keys() == {"", "phase errors"}
    assert metrics.rms_phase_error_deg(blocks["phase errors"], ideal).max() < 1e-9


def test_unequal_couplers_keep_their_split(network, quadrature):
    blocks, _ = paths({"hybrid": {"file": network(quadrature(1))}, "link": LINK}, size=2)
    assert "imbalance" not in blocks
    design = load_design({"hybrid": {"model": "tem", "loss_db": 1}, "link": LINK})
    clusters = Station(design, Loader(Notes())).built_clusters(6)
    assert [name for name, found in without_each_cause(clusters) if found] == ["hybrid loss"]


def test_a_whole_matrix_has_one_loss_and_says_so(flawless):
    whole = bk.build({"hybrid": {"loss_db": 2}}, size=4, points=3).network
    result = bk.trade({"matrix": {"file": whole}, "link": LINK}, **QUICK)
    assert {name for name in regained(result) if "loss" in name} == {"matrix loss", "shifter loss"}
    gap = flawless - result.rows[1]["served"]
    assert regained(result)["matrix loss"] == pytest.approx(gap) != 0
    assert "one matrix loss" in " ".join(result.assumptions)


def test_the_antennas_mismatch_counts_as_mismatch(network, flawless):
    design = {"antennas": {"file": network(0.8 * np.eye(4))}, "link": LINK}
    result = bk.trade(design, **QUICK)
    gap = flawless - result.rows[1]["served"]
    assert regained(result)["mismatch and leakage"] == pytest.approx(gap) != 0


def test_a_netlists_files_are_mended_by_their_own_port_numbers(root):
    board = load_design(root / "tests/board/board.toml", {"parts.C1_0.phase_error_deg": 14})
    blocks, ideal = paths(board)
    shares = [
        loss_db(blocks[""]) - loss_db(blocks[f"{kind} loss"])
        for kind in ("hybrid", "crossover", "shifter")
    ]
    assert min(shares) > 0.05
    assert sum(shares) == pytest.approx(loss_db(blocks[""]), abs=0.02)
    errors_deg = {name: metrics.rms_phase_error_deg(t, ideal).max() for name, t in blocks.items()}
    assert errors_deg.pop("phase errors") < 1e-9
    assert all(3 < error_deg < 6 for error_deg in errors_deg.values())


def test_a_part_of_no_type_is_left_and_a_beam_may_end_in_a_load(network):
    pad = network([[0, 0.8], [0.8, 0]])
    parts = {"H": {"type": "hybrid", "loss_db": 1}, "Z": {"type": "load", "return_loss_db": 9}}
    netlist = {"connections": [["H.2", "Z.1"], ["H.1", "A.2"]], "beam_ports": ["A.1"]}
    design = {"parts": parts | {"A": {"file": pad}}, "matrix": {"topology": "other"}, "link": LINK}
    design["netlist"] = netlist | {"antenna_ports": ["H.3", "H.4"]}
    result = bk.trade(design, **QUICK | {"sizes": 2})
    assert result.rows[1]["excess_loss_db"] == pytest.approx(1 - 20 * np.log10(0.8))
    assert "mismatch of A as they are" in " ".join(result.warnings)
    mended = bk.trade(load_design(design, {"parts.H.loss_db": 0}), **QUICK | {"sizes": 2})
    gain = mended.rows[1]["served"] - result.rows[1]["served"]
    assert regained(result)["hybrid loss"] == pytest.approx(gain)
