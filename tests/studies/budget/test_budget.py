import pytest

from butlerkit import InputError, budget, load_design, trade


@pytest.fixture
def design():
    return load_design(
        {}, {"link.antennas": 96, "link.users": 12, "link.jammer_db": 21, "hybrid.loss_db": 1}
    )


def served(design, key, value, **options):
    result = trade(design.with_values({key: value}), snr_db=22, workers=1, **options)
    return [row for row in result.rows if row["hardware"] == "design"]


def test_trade_at_the_limit_lands_on_the_target(design):
    key, options = "hybrid.loss_db", {"sizes": [4, 8], "trials": 100}
    result = budget(design, vary=key, served=0.3, snr_db=22, workers=1, **options)
    for place, row in enumerate(result.rows):
        assert row["limit_ci"][0] < row["limit"] < row["limit_ci"][1]
        assert served(design, key, row["limit"], **options)[place]["served"] == pytest.approx(
            0.3, abs=0.01
        )
        low, high = served(design, key, row["limit"], seed=1, **options)[place]["served_ci"]
        assert low < 0.3 < high
    larger = result.rows[1]
    assert (larger["against"], larger["beats"]) == (4, "below")
    assert larger["break_even_ci"][0] < larger["break_even"] < larger["break_even_ci"][1]
    four, eight = served(design, key, larger["break_even"], **options)
    assert four["served"] == pytest.approx(eight["served"], abs=0.015)


def test_a_whole_number_whose_worst_is_low(design):
    options = {"sizes": 4, "trials": 20}
    (row,) = budget(design, vary="link.adc_bits", served=0.7, snr_db=22, workers=1, **options).rows
    assert isinstance(row["limit"], int)
    assert served(design, "link.adc_bits", row["limit"], **options)[0]["served"] >= 0.7
    assert served(design, "link.adc_bits", row["limit"] - 1, **options)[0]["served"] < 0.7


def test_a_given_range_works_in_either_order(design):
    options = {"vary": "link.jammer_db", "snr_db": 22, "sizes": 4, "trials": 10, "workers": 1}
    up, down = (budget(design, between=ends, **options).rows[0] for ends in ([5, 40], [40, 5]))
    assert up["limit"] == pytest.approx(down["limit"])
    assert 5 < up["limit"] < 40


def test_it_says_when_no_value_or_every_value_meets_the_target(design):
    result = budget(
        design,
        vary="hybrid.loss_db",
        between=[0, 0.1],
        served=0.45,
        snr_db=22,
        sizes=[1, 8],
        trials=30,
        workers=1,
    )
    assert [(row["limit"], row["status"]) for row in result.rows] == [(None, "none"), (0.1, "all")]
    assert result.rows[1]["beats"] == "always"
    assert "No value" in result.summary
    assert "every value" in result.summary


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "hybrid.los_db"}, "Did you mean loss_db"),
        ({"vary": "link.sector_deg"}, "--between"),
        ({"vary": "link.antennas", "between": [64, 512]}, "trade --sweep"),
        ({"vary": "front_end.lna_noise_figure_db"}, "would seem to help"),
        ({"vary": "hybrid.loss_db", "served": 40}, "Write 0.4"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        budget(**options)


def test_a_miss_within_the_statistical_error_is_called_so(design):
    options = {"vary": "hybrid.loss_db", "between": [0, 0.01], "sizes": 4, "trials": 10}
    best = served(design, "hybrid.loss_db", 0, sizes=4, trials=10)[0]
    for target, is_close in ((best["served"] + 0.02, True), (best["served_ci"][1] + 0.05, False)):
        result = budget(design, served=target, snr_db=22, workers=1, **options)
        assert (result.rows[0]["status"], result.rows[0]["within_error"]) == ("none", is_close)
        assert ("has no margin" in result.summary) == is_close


def test_a_key_that_is_limited_on_both_sides(design):
    """The first samples, at ±2.9 dB and beyond, all miss the target."""
    key, options = "hybrid.amplitude_imbalance_db", {"sizes": 4, "trials": 100}
    result = budget(
        design, vary=key, between=[-20, 20], served=0.2, snr_db=22, workers=1, **options
    )
    low, high = sorted(result.rows[0][name] for name in ("limit", "other_limit"))
    assert -20 < low < 0 < high < 20
    for end in (low, high):
        assert served(design, key, end, **options)[0]["served"] == pytest.approx(0.2, abs=0.02)
    assert f"from {low:.3g} to {high:.3g} dB for size 4" in result.summary


def test_it_says_what_the_values_mean(design, network, quadrature):
    options = {"snr_db": 22, "served": 0.2, "sizes": 4, "trials": 20, "workers": 1}
    measured = design.with_values({"hybrid": {"file": network(quadrature(0.3))}})
    result = budget(measured, vary="hybrid.loss_db", **options)
    assert "on top of what hybrid.file already holds" in result.summary
    assert f"error leaves {result.rows[0]['limit_ci'][0]:.3g} dB for size 4" in result.summary
    assert "no effect" in budget(design, vary="coupler.loss_db", **options).warnings[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_curve_at_the_target_has_no_margin_and_no_limit(root, seed):
    options = {"user_dbm": -72, "sizes": 8, "served": 0.7, "trials": 60, "workers": 1}
    result = budget(
        root / "tests/faults/designs/supplier.toml",
        vary="hybrid.isolation_db",
        seed=seed,
        **options,
    )
    (row,) = result.rows
    assert (row["limit"], row["other_limit"], row["within_error"]) == (None, None, True)
    assert 6 <= row["missed_at"] < 11
    assert 8 < row["flat"][0] <= 16 < row["flat"][1] == 41
    assert "size 8 has no margin" in result.summary
    assert "The curve is flat from" in result.summary
    assert "must be" not in result.summary


def test_the_same_curve_has_a_limit_once_there_is_margin(root):
    options = {"user_dbm": -72, "sizes": 8, "served": 0.6, "trials": 100, "workers": 1}
    result = budget(
        root / "tests/faults/designs/supplier.toml",
        vary="hybrid.isolation_db",
        between=[41, 2],
        **options,
    )
    (row,) = result.rows
    assert 5 < row["limit_ci"][0] < row["limit"] < row["limit_ci"][1] < 9
    assert f"must be at least {row['limit']:.3g} dB" in result.summary
    assert f"error leaves {row['limit_ci'][1]:.3g} dB" in result.summary


def test_a_part_that_does_not_matter_is_called_so_and_no_other(design):
    options = {"served": 0.1, "snr_db": 22, "sizes": 4, "trials": 20, "workers": 1}
    idle = budget(design, vary="hybrid.isolation_db", between=[60, 35], **options)
    assert (idle.rows[0]["status"], idle.rows[0]["flat"]) == ("all", [35, 60])
    assert "hybrid.isolation_db does not matter" in idle.summary
    # Three drops show no fall clearly, which is no proof that there is none.
    few = budget(design, vary="hybrid.loss_db", **options | {"trials": 3}).summary
    assert ("matter" in few, "3 drops are too few" in few) == (False, True)


def test_a_range_that_ends_at_the_target_gives_the_safe_value(design):
    options = {"sizes": 4, "trials": 30}
    (end,) = served(design, "hybrid.loss_db", 2, **options)
    target = end["served"] + 0.005
    result = budget(
        design,
        vary="hybrid.loss_db",
        between=[0, 2],
        served=target,
        snr_db=22,
        workers=1,
        **options,
    )
    (row,) = result.rows
    assert (row["status"], row["within_error"]) == ("limited", True)
    assert row["limit_ci"] == [row["limit"], None]
    assert "may be too strict" in result.summary
    assert ", or looser" in str(result)


def test_the_curves_and_the_break_even_are_those_of_trade(design):
    key, options = "hybrid.loss_db", {"sizes": [4, 8], "trials": 40, "snr_db": 22, "workers": 1}
    result = budget(design, vary=key, served=0.3, **options)
    lossless = served(design, key, 0, sizes=[4, 8], trials=40)
    for row, own in zip(result.rows, lossless, strict=True):
        first = next(point for point in result.curves if point["size"] == row["size"])
        assert first["served_ci"] == pytest.approx(own["served_ci"])
        assert row["most_served"] == pytest.approx(own["served"], abs=0.01)
    # At each end of the break-even's interval, an end of the lead's interval is 0.
    for end in result.rows[1]["break_even_ci"]:
        (best,) = trade(design.with_values({key: end}), **options).best
        assert (
            min(map(abs, best["lead_ci"])) < 0.25 * best["lead_ci"][1] - 0.25 * best["lead_ci"][0]
        )
    worse = budget(design, vary=key, between=[3, 4], **options)
    assert worse.rows[1]["beats"] == "never"


@pytest.mark.long
def test_a_flat_budget_gives_no_limit_and_a_steep_one_gives_it_on_many_seeds():
    link = {"antennas": 32, "users": 8, "adc_bits": 6, "jammer_db": 20, "data_symbols": 32}
    options = {"sizes": 4, "snr_db": 25, "workers": 1}
    design = load_design({"link": link, "hybrid": {"isolation_db": 40}})
    level = trade(design, trials=2000, seed=99, **options).rows[1]["served"]

    def rows(**more):
        return [budget(design, trials=40, seed=s, **options, **more).rows[0] for s in range(20)]

    flat = rows(vary="hybrid.isolation_db", served=level)
    steep = rows(vary="hybrid.loss_db", served=level - 0.2)
    assert sum(row["limit"] is None for row in flat) >= 19
    assert sum(row["status"] == "limited" for row in steep) >= 19
