"""The studies in dBm and watts."""

import csv
import math

import numpy as np
import pytest

import butlerkit as bk
from butlerkit import InputError, load_design

RECEIVER = {
    "hybrid": {"loss_db": 1},
    "front_end": {"lna_gain_db": 15, "lna_noise_figure_db": 5, "backend_noise_figure_db": 8},
    "link": {"antennas": 48, "users": 8, "bandwidth_mhz": 2000, "adc_bits": 6}
    | {"data_symbols": 32},
}
POWER = {"lna_mw": 31, "backend_mw": 38, "adc_fj_per_step": 27, "data_pj_per_bit": 2}
QUICK = {"sizes": 4, "trials": 10, "workers": 1}


def trade(values=None, **options):
    return bk.trade(load_design(RECEIVER, values), **QUICK | options)


def served(result):
    return [row["served"] for row in result.rows if row["hardware"] == "design"]


def test_the_reference_receivers(reference_data):
    """Some rows, on 25 drops; the benchmark runs them all."""
    with (reference_data / "reference" / "compression.csv").open() as table:
        rows = [{k: float(v) for k, v in row.items()} for row in csv.DictReader(table)]
    for row in (rows[place] for place in (11, 15, 19, 21)):
        slicer = np.fft.fft(np.eye(int(row.pop("size"))), norm="ortho")
        slicer, expected = slicer * 10 ** (-row.pop("loss_db") / 20), row.pop("served")
        channel = reference_data / "channels" / "umi-los.npz"
        result = bk.simulate_link(slicer, channel=channel, trials=25, workers=1, **row)
        assert result.served[0] == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("values", [{}, {"front_end.lna_p1db_dbm": -30, "link.jammer_dbm": -38}])
def test_a_power_and_its_snr_give_the_same_rows(values):
    absolute = trade(values, user_dbm=[-65, -60])
    snr_db = [row["snr_db"] for row in absolute.best]
    assert snr_db[0] == pytest.approx(-65 + 9.031 + 80.965 - 5.225, abs=2e-3)
    for row, other in zip(absolute.rows, trade(values, snr_db=snr_db).rows, strict=True):
        assert row == other | {"user_dbm": pytest.approx(other["user_dbm"])}
    assert absolute.summary.startswith("At -60 dBm per user")
    assert 0 < served(absolute)[0] < served(absolute)[1]


def test_a_bandwidth_and_linear_amplifiers_change_no_number():
    plain = trade({"link.bandwidth_mhz": None}, snr_db=20)
    given = trade({"front_end.lna_p1db_dbm": math.inf}, snr_db=20)
    assert [row["ber"] for row in given.rows] == [row["ber"] for row in plain.rows]
    assert (plain.rows[0]["user_dbm"], plain.rows[0]["power_w"], plain.levels) == (None, None, [])


@pytest.mark.parametrize("key", ["lna_noise_figure_db", "backend_noise_figure_db"])
@pytest.mark.parametrize("p1db_dbm", [math.inf, -22])
def test_a_higher_noise_figure_serves_fewer_users(key, p1db_dbm):
    sweep = {f"front_end.{key}": [0, 10, 15, 20, 25]}
    result = trade({"front_end.backend_p1db_dbm": p1db_dbm}, user_dbm=-62, sweep=sweep)
    shares = served(result)
    assert (np.diff(shares) < 0.02).all()
    assert shares[0] > shares[-1] + 0.3
    assert not any("comes on top" in warning for warning in result.warnings)


def test_a_jammer_in_dbm_stays_as_the_users_grow():
    both = trade({"link.jammer_dbm": -35}, user_dbm=[-65, -55])
    apart = [trade({"link.jammer_db": -35 - dbm}, user_dbm=dbm) for dbm in (-65, -55)]
    assert served(both) == [served(each)[0] for each in apart]
    assert "jammer_db" not in both.design["link"]


def test_rotations_are_learned_against_the_jammer_in_dbm():
    values = {"link.rotations": "learned", "learning": {"drops": 2, "angles": 3, "snr_db": 20}}
    relative = trade(values | {"link.jammer_db": 30}, snr_db=20, sizes=16, trials=2)
    jammer = {"link.jammer_dbm": relative.rows[0]["user_dbm"] + 30}
    absolute = trade(values | jammer, snr_db=20, sizes=16, trials=2)
    assert absolute.learned_rotations == relative.learned_rotations


def test_setting_one_form_of_a_number_replaces_the_other():
    design = load_design("receiver-60ghz", {"link.jammer_db": 9, "front_end.lna_iip3_dbm": 0})
    assert (design.link.jammer_dbm, design.front_end.lna_p1db_dbm) == (None, None)
    assert design.with_values({"link.jammer_dbm": -40}).link.jammer_dbm == -40


def test_the_levels_follow_from_gain_loss_and_array_gain(tmp_path):
    """Every terminal is a plane wave, and the jammer stands in the peak of a beam."""
    waves = np.exp(-2j * np.pi * np.outer(np.arange(48), np.arange(9)) / 48)
    np.savez(tmp_path / "c.npz", H=[waves[:, 1:]] * 2, J=[waves[:, 0]] * 2)
    values = {"link.channel": tmp_path / "c.npz", "link.jammer_dbm": -30, "hybrid.kind": "180"}
    values |= {"front_end.lna_p1db_dbm": -15, "front_end.backend_iip3_dbm": -5}
    result = trade(values, user_dbm=-65, trials=2)
    levels, thermal_dbm = result.tables["levels"], -80.965
    behind_dbm = thermal_dbm + 10 * np.log10((10**2 - 1) * 10**-0.2 + 10**0.8)
    expected = {
        "jammer_dbm": [-30, -15, -17, -17 + 6.021],
        "noise_dbm": [thermal_dbm + 5, thermal_dbm + 20, behind_dbm, behind_dbm],
        "users_dbm": np.array([-65, -50, -52]) + 9.031,
        "p1db_dbm": [-15, math.nan, -13.879, -13.879],
    }
    for key, dbm in expected.items():
        np.testing.assert_allclose(levels[key][: len(dbm)], dbm, atol=2e-3)
    notes = [text.get_text() for text in result.plot("levels").texts]
    assert notes == ["15 dB to spare", "3 dB to spare", "3 dB over"]


def test_watts_and_the_front():
    sweep = {"link.adc_bits": [9, 3, 5, 7, 12, math.inf]}
    result = trade({"power": POWER}, user_dbm=-58, sizes=[1, 4], sweep=sweep)
    rows = [row for row in result.rows if row["hardware"] == "design"]
    assert rows[0]["power_w"] == pytest.approx(48 * (0.069 + 4e9 * (27e-15 * 512 + 2e-12 * 9)))
    assert rows[-1]["power_w"] == "inf"

    # At 7 bits size 4 serves no more than chance would give it, and at 3 bits nobody is served.
    options = [(row["link.adc_bits"], row["size"]) for row in result.front]
    assert options == [(3, 1), (5, 4), (7, 1), (9, 1)]
    assert all(any(row.items() <= each.items() for row in rows) for each in result.front)
    assert np.all(np.diff([[row["power_w"], row["served"]] for row in result.front], axis=0) > 0)
    most, cheapest = result.front[-1], next(row for row in result.front if row["within_error"])
    assert not result.front[0]["within_error"]
    assert f"size {most['size']} with link.adc_bits = {most['link.adc_bits']} (" in result.summary
    assert {row["link.adc_bits"] for row in result.levels} == {cheapest["link.adc_bits"]}
    (line,) = [line for line in result.plot("power").lines if line.get_label() == "front"]
    assert line.get_xydata().tolist() == [[row["power_w"], row["served"]] for row in result.front]


def test_a_dearer_option_that_gains_only_by_chance_is_passed_over():
    result = trade({"power": POWER}, user_dbm=-65, sweep={"link.adc_bits": [7, 8, 9]})
    assert [row["within_error"] for row in result.front] == [False, True, True]
    assert "error of the most users is size 4 with link.adc_bits = 8" in result.summary


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("front_end.lna_noise_figure_db", "at most"),
        ("front_end.backend_iip3_dbm", "at least"),
        ("front_end.lna_p1db_dbm", "at least"),
        ("link.jammer_dbm", "at most"),
    ],
)
def test_a_budget_in_dbm_lands_on_its_target(key, words):
    result = bk.budget(RECEIVER, vary=key, served=0.5, user_dbm=-60, **QUICK)
    at_limit = trade({key: result.rows[0]["limit"]}, user_dbm=-60)
    assert served(at_limit)[0] == pytest.approx(0.5, abs=0.04)
    assert f"at -60 dBm per user, {key} must be {words}" in result.summary
    assert (result.snr_db is None) == ("noise" in key)


def test_the_system_yield_in_dbm_sees_compression():
    options = {"size": 4, "trials": 2, "points": 2, "served": 0.5, "stations": 2, "drops": 2}
    small = {"link.antennas": 16, "link.data_symbols": 8, "link.jammer_slots": 8}
    design = load_design(RECEIVER, small | {"front_end.lna_p1db_dbm": -45})
    system = bk.tolerance(design, user_dbm=-50, workers=1, **options).system
    linear = trade(small, user_dbm=-50).rows[1]
    assert (system["user_dbm"], system["snr_db"]) == (-50, linear["snr_db"])
    assert system["served"] < 0.05 < linear["served"]


def test_the_paper_leaves_compression_out_and_says_so():
    options = {"figures": ["jammer"], "channels": ["los"], "snr_db": 25, "trials": 1, "workers": 1}
    assert "receiver is linear" in " ".join(bk.paper("receiver-60ghz", **options).warnings)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"link.bandwidth_mhz": None}, {"user_dbm": -65}, "user_dbm needs.*Add link.bandwidth_mhz"),
        ({"link": {"jammer_dbm": -30}}, {}, "jammer_dbm needs"),
        ({"link": {}, "front_end.lna_iip3_dbm": 0}, {}, "lna_iip3_dbm needs"),
        ({"link": {}, "power": POWER}, {}, r"\[power\] needs"),
        ({}, {"user_dbm": -65, "snr_db": 25}, "Give one"),
        ({}, {"user_dbm": 30}, "SNR of 114.8 dB.*give -114.8 to 15.2 dBm"),
        ({}, {"user_dbm": math.nan}, "user_dbm is nan"),
        ({"link.jammer_dbm": 40}, {"user_dbm": -65}, "more than 100 dB above"),
        ({"link": {"jammer_dbm": -30, "jammer_db": 30}}, {}, "Keep one"),
        ({}, {"sweep": {"link.jammer_dbm": [-30], "link.jammer_db": [25]}}, "Keep one"),
        ({"front_end": {"lna_p1db_dbm": -9, "lna_iip3_dbm": 0}}, {}, "8.88 dB above"),
        ({"front_end.lna_p1db_dbm": -math.inf}, {}, "at least -100"),
        ({"link.bandwidth_mhz": 2e9}, {}, "bandwidth_mhz is 2e"),
        ({"power.lna_mw": -1}, {}, "power.lna_mw is -1"),
    ],
)
def test_bad_input_is_refused(values, options, message):
    with pytest.raises(InputError, match=message):
        trade(values, **options)


def test_a_budget_refuses_two_powers_even_if_one_is_the_default():
    with pytest.raises(InputError, match="Give one"):
        bk.budget(RECEIVER, vary="hybrid.loss_db", snr_db=25, user_dbm=-65)
