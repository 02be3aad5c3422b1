"""The building blocks as a designer's program uses them."""

import csv
import doctest
import inspect
import math
import re
import shutil

import numpy as np
import pytest
import skrf
from skrf.circuit import Circuit

import butlerkit as bk
from butlerkit import InputError, InputWarning, link, parts

F = skrf.Frequency(27, 29, 5, "GHz")
SMALL = {"antennas": 32, "users": 8, "adc_bits": 6}
QUICK = {"trials": 10, "workers": 1}
DFT = np.fft.fft(np.eye(4), norm="ortho")
STACKUP = {"permittivity": 3.0, "height_mm": 0.127, "loss_tangent": 0.001, "etch_um": 3}
PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in (bk, parts, link)
    for name in module.__all__
    if callable(value := getattr(module, name)) and name not in ("InputError", "InputWarning")
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_documents_its_arguments_and_its_example_runs(
    name, root, tmp_path, monkeypatch
):
    shutil.copytree(root / "measurements", tmp_path / "measurements")
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(PUBLIC[name])
    entries = {
        n for line in re.findall(r"^([\w, *]+?)(?: : .*)?$", text, re.M) for n in line.split(", ")
    }
    if inspect.isfunction(PUBLIC[name]):
        documented = {entry.lstrip("*") for entry in entries}
        assert {*inspect.signature(PUBLIC[name]).parameters, "Returns"} <= documented
    elif name != "butlerkit.Design":
        assert {n for n in PUBLIC[name].__annotations__ if n[0] != "_"} <= entries
    example = doctest.DocTestParser().get_doctest(
        text, {"butlerkit": bk, "np": np, "skrf": skrf}, name, "", 0
    )
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried > failed == 0


@pytest.mark.parametrize(
    ("section", "values"),
    [
        ("hybrid", {"model": "tem", "loss_db": 0.4, "amplitude_imbalance_db": 0.5}),
        ("hybrid", {"kind": "180", "loss_db": 1, "return_loss_db": 15, "isolation_db": 20}),
        ("hybrid", {"phase_error_deg": 3, "stackup": STACKUP}),
        ("crossover", {"delay_deg": 70, "loss_db": 0.3, "phase_error_deg": 2}),
    ],
)
def test_a_part_is_the_one_that_the_design_files_keys_give(section, values):
    network = getattr(parts, section)(F, center_ghz=28, **values)
    own = {key: value for key, value in values.items() if key != "stackup"}
    design = {"center_ghz": 28, section: own, "stackup": values.get("stackup")}
    circuit = bk.build(design, size=4, points=29 * 2 - 1).circuit()
    expected = circuit.networks_dict()["H1" if section == "hybrid" else "X1"]
    np.testing.assert_allclose(network.s, expected.s[18:39:5], atol=1e-12)


def test_a_matrix_of_networks_is_the_textbook_circuit():
    hybrid = parts.hybrid(F, center_ghz=28, model="tem", loss_db=0.3, return_loss_db=20)

    def shifter(lag_deg):
        return parts.phase_shifter(
            F, center_ghz=28, lag_deg=lag_deg, model="tem", phase_error_deg=lag_deg / 9
        )

    a, b, c, d, p, q = [*(hybrid.copy() for _ in range(4)), shifter(45), shifter(45)]
    for part, name in zip((a, b, c, d, p, q), "abcdpq", strict=True):
        part.name = name
    outer = [(a, 0), (a, 1), (b, 0), (b, 1), (c, 2), (d, 2), (c, 3), (d, 3)]
    wires = [[(Circuit.Port(F, f"port{n}"), 0), pin] for n, pin in enumerate(outer)]
    wires += [[(a, 2), (p, 0)], [(p, 1), (c, 0)], [(a, 3), (d, 0)]]
    wires += [[(b, 3), (q, 0)], [(q, 1), (d, 1)], [(b, 2), (c, 1)]]
    matrix = bk.butler_matrix(
        4, hybrid=hybrid.subnetwork([0, 2, 3, 1]), phase_shifter=shifter, center_ghz=28
    )
    np.testing.assert_allclose(matrix.s, Circuit(wires).s_external, atol=1e-10)
    assert bk.matrix_figures(matrix).loc[28, "rms_phase_error_deg"] > 2


@pytest.mark.parametrize("size", [2, 3, 6, 8])
def test_the_blocks_give_what_the_study_gives(size):
    given = {
        "hybrid": parts.hybrid(F, center_ghz=28, model="tem", loss_db=0.3, reference_ohm=75),
        "crossover": parts.crossover(F, center_ghz=28, delay_deg=30, loss_db=0.2, reference_ohm=75),
    }
    matrix = bk.butler_matrix(size, center_ghz=28, **given)
    design = {name: {"file": part} for name, part in given.items()}
    study = bk.build(design | {"center_ghz": 28, "reference_ohm": 75}, size=size, points=5)
    np.testing.assert_allclose(matrix.s, study.network.s, atol=1e-12)
    assert (matrix.z0 == 75).all()
    figures = bk.matrix_figures(matrix, center_ghz=28)
    assert list(figures.index) == [27, 27.5, 28, 28.5, 29]
    assert dict(figures.loc[28]) == pytest.approx(study.figures, abs=1e-9)
    gains = bk.beam_patterns(matrix, frequency_ghz=28)
    np.testing.assert_allclose(gains.max(), [beam["gain_db"] for beam in study.beams], atol=1e-3)


def test_a_beam_squints_off_the_centre():
    matrix = bk.butler_matrix(4, center_ghz=28, frequency=F)
    angles = bk.beam_patterns(matrix, frequency_ghz=29, center_ghz=28).idxmax()
    assert angles[2] == pytest.approx(np.degrees(np.arcsin(0.75 * 28 / 29)), abs=0.05)


@pytest.mark.filterwarnings("ignore:cos.csv. its peak of 0.0 dB")
@pytest.mark.parametrize("given", ["name", "rows", "file"])
def test_beam_patterns_take_a_pitch_and_an_element(given, tmp_path):
    matrix, angles_deg = bk.butler_matrix(4, center_ghz=28), np.arange(-90.0, 91)
    rows = np.c_[angles_deg, 10 * np.log10(np.cos(np.radians(angles_deg)).clip(1e-6))]
    np.savetxt(tmp_path / "cos.csv", rows, delimiter=",", header="angle_deg,gain_dbi", comments="")
    pattern = {"name": "cos", "rows": rows, "file": tmp_path / "cos.csv"}[given]
    gains = bk.beam_patterns(matrix, frequency_ghz=28, spacing_mm=5.8, pattern=pattern)
    # Port 4 has a step of 45°, and the wavelength is 10.707 mm.
    half = np.pi * 5.8 / 10.70687 * np.sin(np.radians(40)) - np.pi / 8
    expected = (np.sin(4 * half) / np.sin(half)) ** 2 / 4 * np.cos(np.radians(40))
    assert gains[4][40.0] == pytest.approx(10 * np.log10(expected), abs=1e-3)


@pytest.mark.parametrize("bad", [{"spacing_mm": 580}, {"pattern": "patch"}, {"pattern": [1, 2]}])
def test_a_pitch_or_an_element_that_cannot_be_is_refused(bad):
    with pytest.raises(bk.InputError, match=f"^{next(iter(bad))} is"):
        bk.beam_patterns(bk.butler_matrix(4, center_ghz=28), frequency_ghz=28, **bad)


def test_one_network_for_all_shifters_is_told():
    shifter = parts.phase_shifter(F, center_ghz=28, lag_deg=65, loss_db=0.5)
    with pytest.warns(InputWarning, match="phase was replaced") as caught:
        matrix = bk.butler_matrix(4, phase_shifter=shifter, center_ghz=28)
    assert caught[0].filename == __file__
    assert bk.matrix_figures(matrix)["excess_loss_db"].to_numpy() == pytest.approx(0.5)


def test_a_network_in_the_link_gives_the_rows_of_trade():
    front = {"lna_gain_db": 8, "lna_noise_figure_db": 3, "backend_noise_figure_db": 6}
    matrix = bk.butler_matrix(4, hybrid=parts.hybrid(F, center_ghz=28, loss_db=2), center_ghz=28)
    result = bk.simulate_link(matrix, frequency_ghz=28, snr_db=[30, 20], **SMALL, **front, **QUICK)
    design = {"center_ghz": 28, "hybrid": {"loss_db": 2}, "link": SMALL, "front_end": front}
    rows = bk.trade(design, sizes=4, snr_db=[20, 30], **QUICK).tables["rows"]
    rows = rows[rows["hardware"] == "design"][::-1]
    np.testing.assert_allclose(result.ber, rows["ber"], atol=2e-4)
    np.testing.assert_allclose(result.served_ci[:, 0], rows["served_ci_low"], atol=1e-9)
    assert result.served[0] > result.served[1]


def test_rotations_can_be_left_out_or_given_by_the_user():
    turns = np.exp(-2j * np.pi * np.outer(np.arange(8), np.arange(4)) / 32)
    usual, plain, own = (
        bk.simulate_link(t, snr_db=25, rotations=rotations, **SMALL, **QUICK).ber
        for t, rotations in ((DFT, "uniform"), (DFT, "none"), (DFT * turns[:, None], "none"))
    )
    assert own == pytest.approx(usual, abs=1e-4) != plain


def test_a_slicer_may_have_fewer_beams_than_antennas():
    """Beams that carry only a trace of noise are as good as none."""
    behind_lnas = {"lna_gain_db": 100, "snr_db": 25, "jammer_db": 0} | SMALL | QUICK
    fewer, muted = (
        bk.simulate_link(t, **behind_lnas) for t in (DFT[:3], DFT * [[1], [1], [1], [0]])
    )
    assert fewer.served == pytest.approx(muted.served, abs=0.05)
    assert 0 < fewer.served < bk.simulate_link(DFT, **behind_lnas).served


@pytest.mark.parametrize(("kind", "file"), [("los", "umi-los.npz"), ("nlos", "umi-nlos.mat")])
def test_a_lossy_array_gives_the_reference_shifted_by_its_loss(reference_data, kind, file):
    with (reference_data / "reference" / "link.csv").open() as table:
        rows = [
            r for r in csv.DictReader(table) if [*r.values()][:5] == [kind, "snips", "8", "4", "25"]
        ]
    lossy = np.fft.fft(np.eye(8), norm="ortho") * 10 ** (-3 / 20)
    snr_db = [float(row["snr_db"]) + 3 for row in rows]
    result = bk.simulate_link(
        lossy, snr_db=snr_db, channel=reference_data / "channels" / file, workers=1
    )
    assert len(rows) > 4
    np.testing.assert_allclose(result.served, [float(row["served"]) for row in rows], atol=0.025)


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ({"modulation": "8psk"}, "link.modulation is"),
        ({"detector": "zf"}, "link.detector is"),
        ({"adc_bits": 17}, "link.adc_bits is 17, but must be at most 16"),
        ({"adc_bits": 2.5}, "whole number"),
        ({"jammer_db": 101}, "link.jammer_db is"),
        ({"jammer_db": math.nan}, "link.jammer_db is"),
        ({"jammer_slots": 0}, "link.jammer_slots is"),
        ({"data_symbols": 0}, "link.data_symbols is"),
        ({"power_control_db": -1}, "link.power_control_db is"),
        ({"evm_limit_percent": 0}, "link.evm_limit_percent is"),
        ({"users": 121}, "holds at most 120 users"),
        ({"users": 256}, "can separate at most"),
        ({"users": 0}, "link.users is"),
        ({"channel": "rayleigh"}, "link.channel is"),
        ({"sector_deg": 200}, "link.sector_deg is"),
        ({"min_separation_deg": -1}, "link.min_separation_deg is"),
        ({"distance_m": (100, 10)}, "link.distance_m is"),
        ({"frequency_ghz": 0}, "link.frequency_ghz is"),
        ({"lna_noise_figure_db": -1}, "front_end.lna_noise_figure_db is"),
        ({"snr_db": 101}, "snr_db is 101"),
        ({"antennas": 54}, "Size 4 does not divide"),
        ({"adc_bit": 5}, "Did you mean adc_bits"),
    ],
)
def test_a_bad_link_setting_names_its_key(settings, phrase):
    with pytest.raises(InputError, match=phrase):
        bk.simulate_link(DFT, **settings)


@pytest.mark.parametrize(
    ("call", "phrase"),
    [
        (lambda: bk.simulate_link(2 * DFT), "gain of 2, but must be passive"),
        (lambda: bk.simulate_link(DFT[:, :2]), "no more beams than antennas"),
        (lambda: bk.simulate_link(DFT * np.nan), "finite numbers"),
        (lambda: bk.simulate_link("butler.s8p"), "Give a skrf.Network"),
        (lambda: bk.simulate_link([DFT] * 3), "Set antennas=12"),
        (lambda: bk.simulate_link(parts.hybrid(F, center_ghz=28)), "as frequency_ghz"),
        (
            lambda: bk.simulate_link(parts.hybrid(F, center_ghz=28), frequency_ghz=60),
            "covers 27–29",
        ),
        (
            lambda: bk.simulate_link(
                parts.hybrid(F, center_ghz=28).subnetwork([0, 2, 3, 1]), frequency_ghz=28
            ),
            "beam ports first",
        ),
        (lambda: parts.hybrid([27e9], center_ghz=28), "must be a skrf.Frequency"),
        (lambda: parts.hybrid(F, center_ghz=28, loss_db=-1), "positive dB"),
        (lambda: parts.hybrid(F, center_ghz=28, return_loss_db=0), "leave no power"),
        (lambda: parts.hybrid(F, center_ghz=28, model="microstrip"), "go together"),
        (lambda: parts.hybrid(F, center_ghz=28, stackup=STACKUP | {"metall": 1}), "mean metal"),
        (
            lambda: parts.phase_shifter(F, center_ghz=28, lag_deg=9, kind="schiffman"),
            "made of lines",
        ),
        (lambda: parts.crossover(F, center_ghz=28, model="tem", delay_deg=9), "for the flat model"),
        (lambda: bk.butler_matrix(17, center_ghz=28), "at most 16"),
        (lambda: bk.butler_matrix(4, center_ghz=28, hybrid="h.s4p"), "read_network"),
        (
            lambda: bk.butler_matrix(4, center_ghz=60, hybrid=parts.hybrid(F, center_ghz=28)),
            "covers",
        ),
        (
            lambda: bk.butler_matrix(4, center_ghz=28, hybrid=parts.crossover(F, center_ghz=28)),
            "not a 3 dB",
        ),
        (
            lambda: bk.matrix_figures(parts.phase_shifter(F, center_ghz=28, lag_deg=0)),
            "is a 2-port",
        ),
        (lambda: link.quantize([1, 2]), "in rows"),
        (lambda: link.quantize([[1, 2]], 0), "adc_bits is 0"),
        (lambda: link.snips([[1]], [[1]], [[1], [1]], [[1]], 1), "a row for each beam"),
        (lambda: link.chops([[1]], [[1]], [[1]], [[1], [1]], 1), "tell the users apart"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(call, phrase):
    with pytest.raises(InputError, match=phrase):
        call()
