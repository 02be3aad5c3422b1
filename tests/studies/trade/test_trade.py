import math
from dataclasses import replace

import numpy as np
import pytest

from butlerkit import InputError, budget, build, load_design, trade
from butlerkit._errors import Notes
from butlerkit.hardware.loader import Loader
from butlerkit.hardware.station import Station
from butlerkit.link.channels import ClusterModel
from butlerkit.link.slicer import transform, uniform_rotations
from butlerkit.metrics import transmission
from butlerkit.studies.shared.drops import BER, Case, all_drops, trained
from butlerkit.studies.shared.options import RunOptions
from butlerkit.studies.shared.study import Study


def run(values, design=None, **options):
    options = {"sizes": [4], "snr_db": [20], "trials": 20, "workers": 1} | options
    return trade(load_design(design or {}, values), **options)


def pick(result, hardware, key="served", **where):
    rows = [r for r in result.rows if r["hardware"] == hardware and where.items() <= r.items()]
    return [row[key] for row in rows]


def channel_file(path, drops=12, antennas=48, users=6):
    model = ClusterModel("los", antennas, users, 60e9, 60e9)
    made = [model.draw(np.random.default_rng(index)) for index in range(drops)]
    np.savez(path, H=[drop.users for drop in made], J=[drop.jammers[:, 0] for drop in made])
    return path


def test_every_row_sees_the_same_drops_symbols_and_noise(small):
    """Without quantisation any lossless slicer gives the same estimates, draw for draw."""
    result = run(small | {"link.adc_bits": math.inf}, sizes=[1, 3, 4, 8], snr_db=[5])
    errors = [row["ber"] for row in result.rows]
    assert len(errors) == 8
    assert errors[0] > 0.01
    np.testing.assert_allclose(errors, errors[0], atol=1e-4)


@pytest.mark.parametrize(("gain_db", "figure_db"), [(0, 0), (10, 3), (90, 3)])
def test_loss_costs_what_friis_says(small, gain_db, figure_db):
    front_end = {
        "lna_gain_db": gain_db,
        "lna_noise_figure_db": figure_db,
        "backend_noise_figure_db": 8,
    }
    gain, first, last, loss = (10 ** (db / 10) for db in (gain_db, figure_db, 8, 2 * 1.5 + 2 * 0.5))
    cost_db = 10 * np.log10((first + (loss * last - 1) / gain) / (first + (last - 1) / gain))
    lossy = run(
        small | {"hybrid.loss_db": 1.5, "phase_shifter.loss_db": 0.5, "front_end": front_end}
    )
    lossless = run(small, snr_db=[20 - cost_db])
    assert pick(lossy, "design", "ber") == pytest.approx(pick(lossless, "design", "ber"), abs=1e-4)
    assert pick(lossy, "design") == pick(lossless, "design")


def test_a_row_does_not_depend_on_what_else_is_asked(small):
    alone = run(small, "planar-60ghz")
    among = run(
        small, "planar-60ghz", sizes=[2, 4], snr_db=[10, 20], sweep={"hybrid.loss_db": [1, 0.5]}
    )
    assert pick(among, "design", "ber", size=4, snr_db=20, **{"hybrid.loss_db": 0.5}) == pick(
        alone, "design", "ber"
    )
    assert pick(run(small, "planar-60ghz", seed=1), "design", "ber") != pick(alone, "design", "ber")


def clusters(values, size=4, design=None):
    loaded = load_design(design or {}, values)
    return Station(loaded, Loader(Notes())).built_clusters(size)


def test_every_cluster_of_every_trial_is_its_own_unit(small):
    slicers = clusters(small | {"hybrid.loss_db": {"nominal": 1, "sigma": 0.2}}).slicers(
        0, range(3)
    )
    losses = np.linalg.norm([slicer.transmission for slicer in slicers], axis=(-2, -1))
    assert len(np.unique(losses.round(9))) == 3 * 12


@pytest.mark.parametrize("kind", ["quadrature", "180"])
def test_rotations_cover_the_papers_directions(small, kind):
    (slicer,) = clusters(small | {"hybrid.kind": kind}).slicers(0, range(1))
    steps = np.angle(slicer.transmission[..., 1] / slicer.transmission[..., 0]) * 48 / (2 * np.pi)
    np.testing.assert_allclose(np.sort((steps.ravel() + 1e-6) % 48), np.arange(48), atol=1e-5)


def test_the_best_size_and_its_lead(small):
    result = run(
        small | {"link.jammer_db": 18}, "planar-60ghz", sizes=[1, 2, 8], snr_db=[30], trials=40
    )
    (best,) = result.best
    served = dict(zip([1, 2, 8], pick(result, "design"), strict=True))
    assert (best["size"], best["runner_up"], best["within_error"]) == (8, 2, False)
    assert best["lead"] == pytest.approx(served[8] - served[2])
    assert best["loss_against_ideal"] == pytest.approx(pick(result, "ideal", size=8)[0] - served[8])
    assert "size 8 is best" in result.summary
    tie = run(small | {"link.adc_bits": math.inf}, sizes=[2, 4], snr_db=[30])
    assert (tie.best[0]["size"], tie.best[0]["within_error"]) == (2, True)
    assert "no size serves any user" in run(small, snr_db=-10).summary


def test_default_sizes_are_those_that_fit():
    result = run({"link.antennas": 240, "link.users": 4}, sizes=None, trials=1)
    assert pick(result, "design", "size") == [1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 16]


def test_a_size_that_cannot_be_built_is_ideal_only(small):
    result = run(small, sizes=[4, 48], trials=2)
    assert (pick(result, "ideal", "size"), pick(result, "design", "size")) == ([4, 48], [4])
    assert result.best[0]["size"] == 4


def test_a_measured_matrix_replaces_the_parts(small):
    parts = {"hybrid.loss_db": 1, "hybrid.return_loss_db": 15, "hybrid.phase_error_deg": 5}
    whole = build(load_design({}, parts), size=4, points=3).network
    measured = run(small | {"matrix.file": whole}, sizes=None)
    assert pick(measured, "ideal", "size") == [1, 4]
    assert pick(measured, "design", "ber", size=4) == pytest.approx(
        pick(run(small | parts), "design", "ber"), abs=1e-4
    )


def test_production_units_are_drawn_per_cluster(small):
    units = [build({"hybrid": {"loss_db": loss}}, size=4, points=3).network for loss in (0.5, 1.5)]
    units[1] = units[1].subnetwork([2, 0, 3, 1, 4, 5, 6, 7])
    slicers = clusters(small | {"matrix.file": units, "matrix.loss_db": 1}).slicers(0, range(20))
    losses = -10 * np.log10(
        np.linalg.norm([s.transmission for s in slicers], axis=(-2, -1)) ** 2 / 4
    )
    assert set(losses.round(6).ravel()) == {2, 4}
    assert np.mean(losses > 3) == pytest.approx(0.5, abs=0.1)
    assert np.ptp(losses[0]) > 1


def test_port_extension_and_fixtures_come_off_a_matrix(network):
    true = build({"hybrid": {"loss_db": 0.5, "return_loss_db": 18}}, size=4, points=5).network
    cabled = true.copy()
    cabled.s = (
        true.s * (10 ** (-0.8 / 20) * np.exp(-2j * np.pi * true.f * 3e-12))[:, None, None] ** 2
    )
    cable = network(np.fliplr(np.eye(2)), "cable")
    cable.s = cable.s * (10 ** (-0.8 / 20) * np.exp(-2j * np.pi * cable.f * 3e-12))[:, None, None]
    for keys in ({"extension_loss_db": 0.8, "extension_delay_ps": 3}, {"fixture": cable}):
        result = build({"matrix": {"file": cabled} | keys}, points=5)
        np.testing.assert_allclose(result.network.s, true.s, atol=1e-9)


def test_unmeasured_reflections_give_no_figure_and_no_verdict(tmp_path):
    whole = build({"hybrid": {"loss_db": 0.5, "return_loss_db": 18}}, size=4, points=3).network
    for beam, antenna in np.ndindex(4, 4):
        whole.subnetwork([beam, antenna + 4]).write_touchstone(
            f"P{beam + 1}P{antenna + 5}", tmp_path
        )
    design = {"matrix": {"file": tmp_path}}
    assert "isolation_db" not in build(design, points=3).figures
    with pytest.raises(InputError, match="isolation_db cannot be judged"):
        build(design | {"spec": {"isolation_db": {"min": 20}}})


@pytest.mark.parametrize("lna_gain_db", [0, 60])
def test_antenna_mismatch_costs_snr_with_or_without_lnas(small, network, lna_gain_db):
    values = small | {"front_end.lna_gain_db": lna_gain_db}
    loaded = run(values | {"antennas.file": network(0.6 * np.eye(4))}, sizes=[1])
    plain = run(values, sizes=[1], snr_db=20 + 10 * np.log10(0.64))
    assert pick(loaded, "design", "ber") == pytest.approx(pick(plain, "design", "ber"), abs=1e-4)


def test_coupled_elements_join_the_clusters_behind_them(small, network):
    elements = 0.2 * np.ones((4, 4))
    (slicer,) = clusters(
        small | {"antennas.file": network(elements), "link.rotations": "none"}, 2
    ).slicers(0, range(1))
    hybrid = transmission(build("ideal", size=2, points=2).network.s[0])
    paths = slicer.transmission[0]
    both = np.kron(np.eye(2), hybrid)
    np.testing.assert_allclose(
        paths @ paths.conj().T, both @ (np.eye(4) - elements @ elements) @ both.conj().T, atol=1e-12
    )
    with pytest.raises(InputError, match="says nothing of a cluster of 8"):
        run(small | {"antennas.file": network(elements)}, sizes=[8])


def test_the_link_runs_off_centre(small):
    values = small | {"hybrid.model": "tem", "link.jammer_db": 15}
    result = run(values, sweep={"link.frequency_ghz": [60, 80]})
    (centre, off), (ideal_centre, ideal_off) = pick(result, "design"), pick(result, "ideal")
    assert ideal_centre != ideal_off
    assert abs(centre - ideal_centre) < 0.1 < ideal_off - off


def test_given_rotations_and_transforms(small, tmp_path):
    # The angles of 8 clusters keep their last bit on the trip through degrees.
    uniform, eight = np.degrees(uniform_rotations(32, 4)).tolist(), small | {"link.antennas": 32}
    assert run(eight | {"link.rotations": uniform}).rows == run(eight).rows
    np.save(tmp_path / "own.npy", transform("haar", 4) * 3)
    own, haar = (run(small | {"link.transform": t}) for t in (tmp_path / "own.npy", "haar"))
    assert pick(own, "ideal") == pick(haar, "ideal") != pick(run(small), "ideal")


@pytest.mark.parametrize("real", [False, True])
def test_learning_lowers_the_training_errors(small, real):
    design = load_design(
        None, small | {"link.rotations": "learned", "learning": {"drops": 6, "angles": 5}}
    )
    study = Study("test", design, RunOptions(workers=1))
    station = Station(design, study.loader)
    before = Case.of(
        station, (station.built_clusters if real else station.ideal_clusters)(8), (20.0,)
    )
    cases = [replace(case, training=True) for case in (before, trained(before, station, study))]
    first, second = (scores[:, BER].mean() for scores in all_drops(cases, 6, study, ""))
    assert second < 0.95 * first
    assert not np.allclose(cases[0].frames(0, 0)[0].channel, before.frames(0, 0)[0].channel)


def test_a_files_training_drops_are_kept_apart(small, tmp_path):
    values = small | {"link.channel": channel_file(tmp_path / "c.npz"), "link.rotations": "learned"}
    result = run(values | {"learning": {"drops": 4, "angles": 2}}, sizes=[16], trials=None)
    assert result.rows[0]["trials"] == 8
    assert [len(row["rotations_deg"]) for row in result.learned_rotations] == [3, 3]
    with pytest.raises(InputError, match="leaves none to test on"):
        run(values)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({}, {"sizes": [12]}, "have 252 or 264 antennas"),
        ({"link.users": 200}, {}, "sector"),
        ({"link.rotations": [0, 10]}, {}, "lists 2 angles, but size 4 makes 64"),
        ({}, {"trials": 0}, "trials is 0, but must be at least 1"),
        ({}, {"seed": -1}, "seed is -1"),
        ({}, {"snr_db": [math.nan]}, "snr_db is nan"),
        ({}, {"sweep": {"hybrid.loss_db": [0, -1]}}, "at least 0"),
        ({}, {"sweep": {"hybrid.loss_db": range(10**9)}}, "from 1 to 500"),
    ],
)
def test_bad_input_is_refused(values, options, message):
    with pytest.raises(InputError, match=message):
        run(values, **options)


def test_more_trials_than_drops_are_refused(small, tmp_path):
    with pytest.raises(InputError, match="has 12 drops, but trials is 20"):
        run(small | {"link.channel": channel_file(tmp_path / "c.npz")})


def test_it_warns_of_too_few_users_for_gain_control(small):
    assert "few pilot slots" in run(small, trials=10).warnings[0]
    assert "pilot" not in " ".join(run(small | {"link.users": 8}, trials=10).warnings)


def test_a_tie_goes_to_the_smaller_size_and_is_called_a_tie(root):
    design = load_design(
        root / "tests/faults/designs/receiver-3.5ghz.toml", {"link.channel": "nlos"}
    )
    sweep = {"link.adc_bits": [8, 10, 12]}
    result = trade(design, user_dbm=-80, sizes=[1, 4, 8, 16], sweep=sweep, trials=40, workers=1)
    assert [(row["size"], row["tied_with"]) for row in result.best] == [
        (4, [8, 16]),
        (1, [4, 8, 16]),
        (1, [4, 8, 16]),
    ]
    assert result.best[1]["lead"] < 0
    assert "is best" not in result.summary
    assert "size 1 ties with 4, 8 and 16 at 10 and 12" in result.summary
    assert "the most users is size 1 with link.adc_bits = 10" in result.summary
    assert [row["cause"] for row in result.causes] == ["quantisation", "compression"]
    assert [text.get_text()[:2] for text in result.plot("map").texts] == ["4*", "1*", "1*"]


@pytest.mark.parametrize(
    "sweep",
    [
        {"link.modulation": ["16qam", "qpsk"]},
        {"link.evm_limit_percent": [8, 20]},
        {"link.jammer_dbm": [-40, -60]},
    ],
)
def test_no_condition_is_best(root, sweep):
    design = root / "tests/faults/designs/receiver-28ghz.toml"
    options = {"user_dbm": -72, "sizes": [1, 8], "trials": 10, "workers": 1}
    ((key, values),) = sweep.items()
    alone = trade(design, sweep=sweep, **options)
    assert (alone.front, "cheapest" in alone.summary) == ([], False)
    assert f"No value of {key} is best" in alone.summary
    # With hardware swept too, each condition has the front that it would have by itself.
    bits = {"link.adc_bits": [5, 8]}
    both = trade(design, sweep=bits | sweep, **options)
    for value in values:
        own = trade(load_design(design, {key: value}), sweep=bits, **options).front
        assert [row for row in both.front if row[key] == value] == [r | {key: value} for r in own]
        assert f"With {key} = {value}, the cheapest" in both.summary
    assert len(both.plot("power").lines[0].get_xdata()) == 2


def test_quantisation_is_a_cause_and_a_floor(root):
    design = load_design(root / "tests/faults/designs/receiver-28ghz.toml", {"link.adc_bits": 6})
    result = trade(design, user_dbm=-72, sizes=[1, 8], trials=60, workers=1)
    assert result.causes[0]["regained"] == pytest.approx(0.45, abs=0.03)
    assert "Size 8 loses most to quantisation" in result.summary
    # Max (1960) gives 29.8 dB for the best uniform quantiser of 6 bits.
    antenna, _, *beams = result.levels
    assert antenna["quantisation_dbm"] is None
    for row in beams:
        assert row["total_dbm"] - row["quantisation_dbm"] == pytest.approx(29.8, abs=0.1)
    (line,) = [line for line in result.plot("levels").lines if line.get_label() == "ADC floor"]
    assert list(line.get_ydata()) == [row["quantisation_dbm"] for row in beams]


def test_equal_causes_tie():
    """At size 4 a path has two hybrids and two shifters, the rotation's included."""
    values = {"link.antennas": 48, "link.users": 8, "link.adc_bits": math.inf}
    result = run(values | {"hybrid.loss_db": 2, "phase_shifter.loss_db": 2})
    assert "to hybrid loss, which ties with shifter loss" in result.summary
    assert "one may lead by luck, so a cause" not in " ".join(str(result).split())
    result.causes[0]["within_error"] = True  # though its own interval lies above zero
    assert "one may lead by luck, so a cause" in " ".join(str(result).split())


def test_an_snr_of_none_is_left_out(small):
    values = small | {"link.bandwidth_mhz": 100}
    assert run(values, snr_db=None, user_dbm=-80, trials=2).options["user_dbm"] == [-80]
    assert run(values, snr_db=None, trials=2).options["snr_db"] == [10, 15, 20, 25, 30]
    options = {"vary": "link.adc_bits", "sizes": 4, "trials": 2, "snr_db": None, "workers": 1}
    assert budget(load_design({}, values), user_dbm=-80, **options).user_dbm == -80
    assert budget(load_design({}, values), **options).snr_db == 25


@pytest.mark.long
def test_a_true_tie_has_no_winner_and_a_true_lead_has_one_on_many_seeds():
    """With 10 bits and no jammer, lossless slicers differ only by their quantisers' noise."""
    link = {"link.antennas": 32, "link.users": 8, "link.data_symbols": 32}
    options = {"sizes": [1, 2, 4, 8, 16], "trials": 40}

    def best(values, snr_db):
        return [run(link | values, snr_db=snr_db, seed=s, **options).best[0] for s in range(20)]

    ties = best({"link.adc_bits": 10, "link.jammer_db": -math.inf}, 17)
    leads = best({"link.adc_bits": 6, "link.jammer_db": 25}, 25)
    assert sum(row["lead"] < 0 for row in ties) >= 10  # a larger size often leads by luck
    assert sum(row["size"] == 1 and row["within_error"] for row in ties) >= 19
    assert sum(row["size"] > 2 for row in leads) >= 19
