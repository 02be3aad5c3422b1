import json

import numpy as np
import pytest

from butlerkit import InputError, build, load_design, load_result, optimize, tolerance
from butlerkit.studies.optimize.climb import log_odds

QUICK = {"size": 4, "points": 3, "trials": 300, "workers": 1}
# An ideal branch-line is symmetric about its centre, so that belongs in the middle of the band.
BAND = """center_ghz = 27.1  # a first guess
band_ghz = [27, 29]
[hybrid]
model = "tem"
return_loss_db = 28
reflection_phase_deg = { tolerance = 180 }
[spec]
return_loss_db = { min = 20 }  # the customer's
"""
SKEWED = {
    "hybrid": {"amplitude_imbalance_db": {"nominal": 0.4, "sigma": 0.2}},
    "spec": {"amplitude_imbalance_db": {"max": 0.8}},
}
IMBALANCE = "hybrid.amplitude_imbalance_db"


def test_it_climbs_from_no_yield_to_the_middle_of_the_band(tmp_path, cli):
    (tmp_path / "d.toml").write_text(BAND)
    alone = QUICK | {"size": 2}
    quick = [part for name, value in alone.items() for part in (f"--{name}", value)]
    code, printed, _ = cli(
        "optimize", tmp_path / "d.toml", "--vary", "center_ghz", *quick, "--json", "--out", tmp_path
    )
    data = json.loads(printed)
    assert (code, load_result(tmp_path / "optimize.json").data) == (0, data)
    assert data["values"]["center_ghz"] == pytest.approx(28, abs=0.05)
    assert (data["before"]["yield"], data["improved"]) == (0, True)
    text = (tmp_path / "optimized.toml").read_text(encoding="utf-8")
    assert text.endswith(BAND.replace("27.1", str(data["values"]["center_ghz"])))
    low, high = tolerance(data["optimized_design"], seed=1, **alone).yield_ci
    assert 0.2 < low < data["after"]["yield"] < high


def test_a_coupler_for_an_octave_gets_the_coupling_of_equal_ripple():
    """One TEM section has the least imbalance over 2:1 with 2.71 dB, which is also the default."""
    hybrid = {
        "model": "tem",
        "structure": "coupled-line",
        "amplitude_imbalance_db": {"sigma": 0.05},
    }
    design = {"center_ghz": 3, "band_ghz": [2, 4], "hybrid": hybrid}
    design["spec"] = {"amplitude_imbalance_db": {"max": 0.7}}
    for given in (3.0, None):
        start = load_design(design, {"hybrid.coupling_db": given})
        result = optimize(start, vary="hybrid.coupling_db", **QUICK | {"size": 2})
        assert result.values["hybrid.coupling_db"] == pytest.approx(2.71, abs=0.01)
        assert (result.rows[0]["before"], result.improved) == (given, given is not None)


def test_a_nominal_value_moves_and_its_spread_stays():
    result = optimize(SKEWED, vary=IMBALANCE, **QUICK)
    assert result.values[IMBALANCE] == pytest.approx(0, abs=0.04)
    assert f"nominal = {result.values[IMBALANCE]}, sigma = 0.2" in result.design_file
    assert result.gain == pytest.approx(result.after["yield"] - result.before["yield"])
    assert 0 < result.gain_ci[0] < result.gain < result.gain_ci[1]


def test_a_centred_design_gains_nothing():
    result = optimize(load_design(SKEWED, {f"{IMBALANCE}.nominal": 0}), vary=IMBALANCE, **QUICK)
    assert not result.improved
    assert result.gain_ci[0] <= 0 <= result.gain_ci[1]
    assert result.summary.startswith("There is no clear gain")
    assert "no clear gain" in result.design_file


def test_a_key_at_its_bound_and_an_idle_one_are_named():
    vary = {IMBALANCE: (0.2, 1), "phase_shifter.phase_error_deg": None}
    result = optimize(SKEWED, vary=vary, **QUICK)
    assert [(row["after"], row["at_bound"]) for row in result.rows] == [(0.2, "low"), (0, None)]
    assert f"at a bound, with {IMBALANCE} at 0.2" in result.summary
    assert "No line of [spec] follows phase_shifter.phase_error_deg" in result.warnings[0]


def test_trims_undo_a_line_that_is_too_long():
    design = load_design(
        {"parts": {"P2": {"phase_error_deg": 10}}, "spec": {"rms_phase_error_deg": {"max": 1.5}}},
        {"hybrid.phase_error_deg.sigma": 1.5},
    )
    one = optimize(design, vary="phase_shifter.trim_deg.P2", **QUICK)
    assert one.values["phase_shifter.trim_deg.P2"] == pytest.approx(-10, abs=0.4)
    every = optimize(design, vary="phase_shifter.trim_deg", **QUICK)
    assert len(every.values) == 4
    assert every.after["figures"]["rms_phase_error_deg"] < 0.2
    assert max(map(abs, every.values.values())) < 10.4


def test_a_wrong_arm_returns_to_its_size():
    key = "hybrid.dimensions_mm.series_length"
    board = {
        "center_ghz": 28,
        "stackup": {"permittivity": 3, "height_mm": 0.127},
        "spec": {"return_loss_db": {"min": 27}, "isolation_db": {"min": 27}},
    }
    sized_mm = build(board, size=2, points=2).dimensions[0]["length_mm"]
    wrong = optimize(load_design(board, {key: 1.1 * sized_mm}), vary=key, **QUICK | {"size": 2})
    assert wrong.values[key] == pytest.approx(sized_mm, rel=0.01)
    assert (wrong.before["yield"], wrong.after["yield"]) == (0, 1)
    assert any("layout optimized.toml --verify" in each for each in wrong.warnings)
    right = optimize(board, vary=key, **QUICK | {"size": 2})
    assert right.rows[0]["before"] == pytest.approx(sized_mm)


def test_what_is_given_away_outside_the_spec_is_told():
    design = {"hybrid": {"return_loss_db": 12}, "spec": {"isolation_db": {"min": 25}}}
    result = optimize(design, vary="phase_shifter.loss_db=0:10", **QUICK)
    assert "Outside [spec], excess_loss_db goes from" in result.summary


def test_the_blurred_yield_is_the_product_of_its_lines():
    margins, widths = np.random.default_rng(0).normal(size=(50, 3)), np.array([0.3, 1, 2])
    share = np.prod(1 / (1 + np.exp(-margins / widths)), axis=1).mean()
    assert log_odds(margins, widths) == pytest.approx(np.log(share / (1 - share)))
    far = [log_odds(margins + shift, widths) for shift in (-2000, -1000, 1000, 2000)]
    assert np.all(np.diff(far) > 0)


@pytest.mark.parametrize(
    ("design", "vary", "message"),
    [
        ({}, IMBALANCE, r"no \[spec\]"),
        (SKEWED, "center_ghz", "without band_ghz"),
        ("planar-60ghz", "center_ghz=58:60", "within band_ghz"),
        (SKEWED, f"{IMBALANCE}.sigma", "is a spread"),
        (SKEWED, "spec.amplitude_imbalance_db.max=1:2", "what is asked"),
        (SKEWED, "link.jammer_db=0:9", "no effect on a matrix's yield"),
        (SKEWED, "hybrid.kind", "not one number"),
        (SKEWED, "hybrid", "not one number"),
        (SKEWED, "hybrid.loss_db", "no usual range"),
        (SKEWED, "hybrid.loss_db=-1:1", "fails at hybrid.loss_db = -1"),
        (SKEWED, "hybrid.los_db", "Did you mean loss_db"),
        (SKEWED, ["phase_shifter.trim_deg", "phase_shifter.trim_deg.P1"], "not both"),
        (SKEWED, "phase_shifter.trim_deg.P9", "There is no"),
        (SKEWED, "hybrid.dimensions_mm.series_length", r"printed on a \[stackup\]"),
        ("microstrip-28ghz", "hybrid.dimensions_mm.series_lenght", "Did you mean series_length"),
    ],
)
def test_bad_input_is_refused(design, vary, message):
    with pytest.raises(InputError, match=message):
        optimize(design, vary=vary, **QUICK)


@pytest.mark.long
def test_a_centred_design_is_hardly_ever_called_improved():
    design = load_design(SKEWED, {f"{IMBALANCE}.nominal": 0})
    results = [optimize(design, vary=IMBALANCE, seed=seed, **QUICK) for seed in range(40)]
    assert sum(result.improved for result in results) <= 1
