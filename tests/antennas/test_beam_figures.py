"""The figures that a customer writes into a spec, against closed forms and brute force."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import butlerkit
from butlerkit import InputError, build, tolerance
from butlerkit.antennas.elements import Array, Element
from butlerkit.antennas.lobes import find_lobes
from butlerkit.link.channels import ClusterModel
from butlerkit.metrics import steered


def first_lobe(size):
    """The phase step at which the array factor has its first side lobe, and that lobe's power."""
    found = minimize_scalar(
        lambda x: -((np.sin(size * x / 2) / np.sin(x / 2) / size) ** 2),
        bounds=(2 * np.pi / size, 4 * np.pi / size),
        options={"xatol": 1e-10},
    )
    return found.x, -found.fun


@pytest.mark.parametrize("size", [4, 6, 8, 16])
@pytest.mark.parametrize("spacing", [0.5, 0.52])
def test_an_ideal_matrix_matches_the_closed_forms(size, spacing):
    design = {"band_ghz": [59, 61], "antennas": {"spacing_mm": spacing * 299.792458 / 60}}
    result = build(design, size=size, points=3)
    outer = (size - 1) / size / (2 * spacing)
    squint = np.degrees(np.arcsin(outer * 60 / 59) - np.arcsin(outer))
    assert result.figures["pointing_error_deg"] == pytest.approx(0, abs=1e-6)
    assert result.band_figures["pointing_error_deg"] == pytest.approx(squint, abs=1e-3)
    for figures in (result.figures, result.band_figures):
        assert figures["side_lobe_db"] == pytest.approx(
            10 * np.log10(first_lobe(size)[1]), abs=1e-3
        )
        crossover = -20 * np.log10(size * np.sin(np.pi / 2 / size))
        assert figures["crossover_db"] == pytest.approx(crossover, abs=1e-3)
        assert (figures["vswr"], figures["phase_step_error_deg"]) == pytest.approx((1, 0), abs=1e-9)
    assert result.beams[0]["angle_deg"] == pytest.approx(
        -np.degrees(np.arcsin(1 / size / 2 / spacing)), abs=0.005
    )


@pytest.mark.parametrize(
    "array", [Array(), Array(1.2, Element("cos")), Array(0.9, Element("3gpp"))]
)
def test_the_search_agrees_with_a_dense_pattern(array):
    rng, steps = np.random.default_rng(0), (np.arange(8) - 3.5) * 45
    paths = steered(steps) * np.exp(
        rng.normal(0, 0.1, (10, 1, 8, 8)) + 0.15j * rng.normal(size=(10, 1, 8, 8))
    )
    found, sines = find_lobes(paths, np.array([1.02]), steps, array), np.linspace(-1, 1, 40_001)
    for trial, gains in enumerate(10 * np.log10(array.gain(paths[:, 0], sines, 1.02))):
        near = abs(sines * array.spacing * 1.02 * 180 - steps[:, None]) < 180
        peaks = np.where(near, gains, -np.inf).argmax(axis=1)
        levels = gains[range(8), peaks]
        np.testing.assert_allclose(found.sine[trial, 0], sines[peaks], atol=1e-4)
        np.testing.assert_allclose(found.gain_db[trial, 0], levels, atol=1e-3)
        for beam, (gain, peak) in enumerate(zip(gains, peaks, strict=True)):
            padded = np.pad(gain, 1, constant_values=-np.inf)
            tops = np.flatnonzero((gain > padded[:-2]) & (gain >= padded[2:]))
            side = gain[[*tops[tops < peak][-1:], *tops[tops > peak][:1]]].max() - levels[beam]
            assert found.side_lobe_db[trial, 0, beam] == pytest.approx(side, abs=0.01)
            if beam < 7:
                met = gains[beam : beam + 2, peak : peaks[beam + 1]].min(axis=0).max()
                assert found.crossover_db[trial, 0, beam] == pytest.approx(
                    met - levels[beam : beam + 2].mean(), abs=0.01
                )


def test_random_errors_raise_the_mean_side_lobes_as_theory_says():
    """With a phase error σ at each antenna, the mean pattern is e^−σ²·ideal + (1 − e^−σ²)/N."""
    size, sigma = 8, np.radians(15)
    matrix = {"file": build("ideal", size=size).network, "phase_error_deg": {"sigma": 15}}
    result = tolerance({"matrix": matrix}, trials=2000, workers=1)
    trials = result.tables["trials"]
    errors = np.radians(
        trials[[f"matrix.phase_error_deg[F{n + 1}]" for n in range(size)]].to_numpy()
    )
    paths = steered([b["step_deg"] for b in build("ideal", size=size).beams]) * np.exp(
        -1j * errors[:, None]
    )
    step, level = first_lobe(size)
    sines = (np.radians(-22.5) + np.array([2 * np.pi / size, step])) / np.pi
    mean = Array().gain(paths[:, 0], sines).mean(axis=0) / size
    kept = np.exp(-(sigma**2))
    np.testing.assert_allclose(mean, kept * np.array([0, level]) + (1 - kept) / size, rtol=0.04)
    # A least-squares slope has this spread, and the outer beam turns it into the largest angle.
    slope = sigma * np.sqrt(12 / (size * (size**2 - 1))) / np.pi
    worst = np.degrees(np.arcsin(7 / 8 + 0.6745 * slope) - np.arcsin(7 / 8))
    assert trials["pointing_error_deg"].median() == pytest.approx(worst, rel=0.08)
    assert (trials["side_lobe_db"] > 10 * np.log10(level)).mean() > 0.99


def test_vswr_and_step_error_by_hand():
    design = {"hybrid": {"return_loss_db": 20, "loss_db": 0.1, "phase_error_deg": 7}}
    figures = build(design, size=2).figures
    assert (figures["vswr"], figures["phase_step_error_deg"]) == pytest.approx((1.1 / 0.9, 7))


def test_the_spec_and_the_yield_include_the_elements(network):
    design = {"antennas": {"file": network(np.eye(4) / 3)}, "spec": {"vswr": {"max": 1.5}}}
    result = build(design, size=4)
    loaded = result.network
    for _ in range(4):
        loaded = terminated(loaded, 1 / 3)
    reflection = abs(loaded.s[0].diagonal()).max()
    assert result.figures["vswr"] == pytest.approx((1 + reflection) / (1 - reflection))
    mismatched = design | {"antennas": {"file": network(np.diag([0.9, 0, 0, 0]))}}
    weights = np.array([0.19**0.5, 1, 1, 1])  # the first element loses what it reflects
    crossover = abs(weights @ np.exp(0.25j * np.pi * np.arange(4))) / weights.sum()
    assert build(mismatched).figures["crossover_db"] == pytest.approx(
        20 * np.log10(crossover), abs=1e-3
    )
    assert [
        tolerance(d, size=4, trials=2, workers=1)["yield"]
        for d in (mismatched, {"spec": design["spec"]})
    ] == [0, 1]


def terminated(network, reflection):
    import skrf

    load = skrf.Network(frequency=network.frequency, s=np.full(len(network.f), reflection))
    return skrf.network.connect(network, network.nports - 1, load, 0)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"side_lobe_db": {"max": 10}}, "negative dB"),
        ({"crossover_db": {"min": 4}}, "negative dB"),
        ({"vswr": {"max": 0.5}}, "from 1 to"),
        ({"return_loss_db": {"max": -10}}, "is negative"),
    ],
)
def test_a_limit_with_the_wrong_sign_is_refused(spec, message):
    with pytest.raises(InputError, match=message):
        butlerkit.load_design({"spec": spec})


def test_a_hadamard_network_has_no_beam_figures():
    design = {"matrix": {"topology": "hadamard"}}
    assert "side_lobe_db" not in build(design, size=4).figures
    with pytest.raises(InputError, match="no direction"):
        build(design | {"spec": {"pointing_error_deg": {"max": 1}}}, size=4)


def test_a_pattern_pulls_the_beam_towards_broadside_and_squint_shows_at_ghz():
    result = build({"antennas": {"pattern": "cos"}}, size=4, at_ghz=[57, 63], points=3)
    angles = np.linspace(0, np.pi / 2, 90_001)
    for rows, ratio in (
        (result.beams, 1),
        (result.beams_at[:4], 0.95),
        (result.beams_at[4:], 1.05),
    ):
        x = np.pi * ratio * np.sin(angles) - np.radians(135)
        gain = (np.sin(2 * x) / np.sin(x / 2)) ** 2 / 4 * np.cos(angles)
        assert rows[1]["angle_deg"] == pytest.approx(np.degrees(angles[gain.argmax()]), abs=0.01)
        assert rows[1]["gain_db"] == pytest.approx(10 * np.log10(gain.max()), abs=1e-3)
    assert {"patterns-57ghz", "angles"} <= set(result.plots)
    assert Element("3gpp").gain_db(np.array([0, 32.5, 180])).tolist() == [8, 5, -22]


ROWS = [(angle, round(5 - (angle / 30) ** 2, 4)) for angle in range(-90, 91, 10)]
SAVED = {
    "sheet": "Patch, H plane\nangle,gain_db,note\n" + "\n".join(f"{a},{g},ok" for a, g in ROWS),
    "plain": "\n".join(f"{a} {g}" for a, g in ROWS),
    "titled": "gain_db,angle_deg\r\n" + "\r\n".join(f"{g},{a}" for a, g in ROWS),
    "comma": "Angle;Gain (dBi)\n" + "\n".join(f"{a};{g}".replace(".", ",") for a, g in ROWS),
    "hfss": '"Freq [GHz]","Phi [deg]","Theta [deg]","dB(GainTotal) []"\n'
    + "\n".join(f"60,0,{a % 360},{g}" for a, g in ROWS),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_patterns_file_reads_as_its_table(tmp_path, name):
    (tmp_path / "p.csv").write_text(SAVED[name])
    read, typed = (
        build({"antennas": {"pattern": p}}, size=4, points=2) for p in (tmp_path / "p.csv", ROWS)
    )
    assert read.beams == typed.beams
    assert read.beams[0]["gain_db"] == pytest.approx(6.02 + 5 - (14 / 30) ** 2, abs=0.05)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1\n90 0", "must reach"),
        ("angle,gain\n-90,0.1\n90,1", "plain ratio"),
        ("-90 1\n0 x\n90 1", "line 2"),
        ("-90 1\n90 1\n-90 2\n90 2", "twice"),
        ("", "two rows"),
        ("a,b\n1,2", "has the columns"),
    ],
)
def test_a_bad_pattern_is_refused(tmp_path, text, message):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        build({"antennas": {"pattern": tmp_path / "p.csv"}})


def test_pitch_and_pattern_reach_the_links_rays(small):
    def drop(frequency_hz=60e9, **more):
        return (
            ClusterModel("los", 16, 4, 60e9, frequency_hz, **more)
            .draw(np.random.default_rng(1))
            .users
        )

    np.testing.assert_allclose(drop(array=Array(1.25)), drop(75e9))
    even = Element("table", ((-180, 6, 90), (180, 6, 90)))
    np.testing.assert_allclose(drop(array=Array(element=even)), drop() * 1j * 10**0.3)
    sweep = {"antennas": [{"pattern": "isotropic"}, {"pattern": "cos"}, {"spacing_mm": 0.6}]}
    rows = butlerkit.trade(
        butlerkit.load_design({}, small), sizes=4, snr_db=15, trials=6, sweep=sweep, workers=1
    ).rows
    plain, shaped, crowded = (row["ber"] for row in rows if row["hardware"] == "design")
    assert crowded > 1.5 * plain
    assert shaped != plain


@pytest.mark.parametrize(("size", "spacing"), [(2, 1.0), (3, 0.6), (8, 1.0), (16, 2.317)])
@pytest.mark.parametrize("sigma", [0.01, 0.2, 2.0])
def test_the_compiled_search_agrees_with_numpy(size, spacing, sigma):
    """It covers beams that are hidden, have grating lobes, or are broken."""
    rng, steps = np.random.default_rng(size), (np.arange(size) - (size - 1) / 2) * 360 / size
    errors = rng.normal(0, sigma, (2, 20, 3, size, size))
    paths = steered(steps) * np.exp(errors[0] + 1j * errors[1])
    paths[0, :, 0] = 0
    search = paths, np.array([0.7, 1.0, 1.3]), steps, Array(spacing)
    np.testing.assert_allclose(
        find_lobes(*search, is_compiled=True), find_lobes(*search), rtol=0, atol=1e-8
    )
