"""Files as instruments and solvers save them, through the commands and the design file."""

import json
import shutil
import warnings

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose
from scipy.linalg import hadamard
from skrf.io.citi import Citi

import butlerkit as bk
from butlerkit._errors import InputError
from butlerkit.design.files import design_text
from butlerkit.measured.assemble.load import load_measurement, load_units
from butlerkit.measured.identify.finders import survey
from butlerkit.measured.identify.parts import as_hadamard


@pytest.mark.parametrize(
    ("name", "clean", "entries"),
    [
        ("bare_r_with_port_impedances.s4p", "ref_hybrid.s4p", 16),
        ("pna_csv_trace_order.csv", "ref_shifter.s2p", 4),
        ("mdif_column_order.mdf", "ref_shifter.s2p", 4),
        ("hfss_table_column1.csv", "ref_hybrid.s4p", 7),
        ("hybrid.s4p.zip", "ref_hybrid.s4p", 16),
        ("traces_as_s1p", "ref_hybrid.s4p", 16),
        ("names_in_out", "ref_butler.s8p", 40),
        ("unexcited_nan.s8p", "ref_butler.s8p", 48),
        ("one_beam_excited.s8p", "ref_butler.s8p", 15),
    ],
)
def test_a_file_reads_as_its_clean_original(faults, name, clean, entries):
    m, original = load_measurement(faults / name), load_measurement(faults / clean)
    assert m.covered.sum() == entries
    assert_allclose(m.s, original.s * m.covered, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "kind", "steps_deg"),
    [
        ("unexcited_nan.s8p", "butler", [-45, 135, -135, 45]),
        ("one_beam_excited.s8p", "butler", [-45]),
        ("hadamard_matrix.s8p", "hadamard", [None] * 4),
    ],
)
def test_a_matrix_is_described_by_the_beams_that_it_has(faults, tmp_path, name, kind, steps_deg):
    found = bk.inspect(faults / name)
    assert (found.kind, found.size) == (kind, 4)
    assert [beam["step_deg"] for beam in found.beams] == steps_deg
    assert found.figures["excess_loss_db"] == pytest.approx(0.72, abs=0.005)
    assert found.figures["rms_phase_error_deg"] < 0.001
    assert ("isolation_db" in found.figures) == (len(steps_deg) == 4)


def test_a_hadamard_network_keeps_its_phase_errors(lab, rng):
    errors_deg = rng.normal(0, 5, (8, 8))
    signs = hadamard(8)[rng.permutation(8)][:, rng.permutation(8)]
    t = signs * np.exp(1j * (np.radians(errors_deg) + rng.uniform(0, 6, 8))) / 8**0.5
    part = as_hadamard(lab.measurement(lab.two_sided(t, 0.8)), 1.5e9)
    assert_allclose(part.ideal * 8**0.5, (signs * signs[0]).T)
    found = bk.inspect(lab.network(lab.two_sided(t, 0.8)))
    expected_deg = np.sqrt(errors_deg.var(axis=0).mean())
    assert found.figures["rms_phase_error_deg"] == pytest.approx(expected_deg)
    butler = lab.measurement(lab.two_sided(lab.butler(rng, 4, 0)[0]))
    assert survey(butler).kind == "butler"
    with pytest.raises(InputError, match="not a Hadamard network"):
        as_hadamard(butler, 1.5e9)


def test_nan_at_only_some_frequencies_is_still_damage(faults, tmp_path):
    text = (faults / "unexcited_nan.s8p").read_text().replace("nan nan", "0.1 0.1", 1)
    (tmp_path / "a.s8p").write_text(text)
    with pytest.raises(InputError, match="nan is not a usable value"):
        load_measurement(tmp_path / "a.s8p")


def test_a_pattern_is_named(faults, tmp_path):
    for path in (faults / "element.ffd", shutil.copy(faults / "element.ffd", tmp_path / "e.txt")):
        with pytest.raises(InputError, match="far-field pattern"):
            bk.inspect(path)


def test_a_state_is_chosen_by_its_value(faults, cli):
    path = faults / "shifter_states.mdf"
    first, second = (
        json.loads(cli("inspect", path, "--json", *a)[1]) for a in ([], ["--state", 1])
    )
    assert first["figures"]["phase_deg"] == pytest.approx(-43.2)
    assert "2 states: 'state=0' and 'state=1'" in first["warnings"][0]
    assert second["figures"]["phase_deg"] == pytest.approx(-88.56)
    assert_allclose(bk.read_network(path, state=0).s, bk.read_network(faults / "ref_shifter.s2p").s)
    for source, state, phrase in [
        (path, None, "2 states.*Choose one with state"),
        (path, 2, "no state '2'. Choose from 'state=0' and 'state=1'"),
        (faults / "ref_shifter.s2p", 0, "has none"),
        (faults / "traces_as_s1p", 0, "has none"),
    ]:
        with pytest.raises(InputError, match=phrase):
            bk.read_network(source, state=state)


@pytest.mark.parametrize(("state", "count"), [(None, 2), (0, 1), ("state=1", 1)])
def test_states_serve_a_design_as_a_lot(faults, hardware, state, count):
    section = {"file": faults / "shifter_states.mdf", "state": state}
    found = hardware({"center_ghz": 28, "phase_shifter": section}).measured
    assert len(found.units["phase_shifter"]) == count
    assert any("serve as a lot" in note for note in found.notes) == (count > 1)


def test_idle_loads_in_inspect_and_in_a_design(faults, cli):
    folder, loads = faults / "idle_loads_20db", faults / "idle_loads"
    clean = bk.read_network(faults / "ref_hybrid.s4p")
    assert_allclose(bk.read_network(folder, idle_loads=loads).s, clean.s, atol=1e-6)
    by_port = {port: loads / f"load{port}.s1p" for port in range(1, 5)}
    flags = [f"--idle-loads={port}={path}" for port, path in by_port.items()]
    found = json.loads(cli("inspect", folder, "--json", *flags)[1])
    assert found["figures"]["return_loss_db"] == pytest.approx(39.0, abs=0.01)
    assert (found["warnings"], len(found["inputs"])) == ([], 10)
    plain, corrected = (
        bk.build({"center_ghz": 28, "hybrid": {"file": folder, "idle_loads": x}}, size=4, points=2)
        for x in (None, by_port)
    )
    assert any("idle_loads" in warning for warning in plain.warnings)
    assert corrected.figures["excess_loss_db"] == pytest.approx(0.39, abs=0.005)


def test_a_pattern_names_a_lot_and_a_saved_design_lists_it(faults, tmp_path):
    lot = tmp_path / "week [2]" / "lot"
    lot.mkdir(parents=True)
    for name in ("u10.s4p", "u2.s4p", "U1.s4p", "._u3.s4p", "u4.txt"):
        shutil.copy(faults / "ref_hybrid.s4p", lot / name)
    path = lot.parent / "design.toml"
    path.write_text('center_ghz = 28\n[hybrid]\nfile = ["lot/*.s4p", "lot/u4.txt"]\n')
    design = bk.load_design(path)
    assert [unit.name for unit in design.hybrid.file] == ["U1.s4p", "u2.s4p", "u10.s4p", "u4.txt"]
    path.write_text(design_text(design))
    shutil.copy(faults / "ref_hybrid.s4p", lot / "u5.s4p")
    assert bk.load_design(path).hybrid.file == design.hybrid.file
    with pytest.raises(InputError, match=r"hybrid\.file .*matches nothing"):
        bk.load_design({"hybrid": {"file": str(lot / "*.s2p")}})


def test_a_network_file_serves_as_a_transform(faults, small):
    def served(transform):
        design = bk.load_design("ideal", small | {"center_ghz": 28, "link.transform": transform})
        return bk.trade(design, sizes=4, snr_db=25, trials=3, workers=1)

    measured, named = served(faults / "hadamard_matrix.s8p"), served("hadamard")
    assert measured.rows[0]["served"] == pytest.approx(named.rows[0]["served"], abs=0.06)
    assert any("loss of 0.72 dB" in warning for warning in measured.warnings)


@pytest.fixture(scope="module")
def exports(reference_data):
    return reference_data / "touchstone" / "exports"


def test_a_hybrid_saved_trace_by_trace(exports):
    m = load_measurement(exports / "pna-branch-line")
    s = m.at(2.5e9)[0]
    assert_allclose(20 * np.log10(np.abs(s[1:3, 0])), [-3.10, -3.44], atol=0.005)
    assert np.linalg.norm(s, 2) == pytest.approx(1.043, abs=0.0005)
    band = (m.frequency_hz >= 2.4e9) & (m.frequency_hz <= 2.6e9)
    assert np.linalg.norm(m.s[band], 2, axis=(1, 2)).max() == pytest.approx(1.061, abs=0.0005)
    design = {"center_ghz": 2.5, "hybrid": {"file": exports / "pna-branch-line"}}
    built = bk.build(design, size=4, points=2)
    # Each beam passes two hybrids, and their echoes add little.
    hybrid_db = -10 * np.log10((np.abs(s[1:3][:, [0, 3]]) ** 2).sum(axis=0)).mean()
    assert built.figures["excess_loss_db"] == pytest.approx(2 * hybrid_db, abs=0.005)


def test_magnitudes_and_phases_in_two_files(exports):
    m = load_measurement(exports / "hfss-db-and-phase")
    assert np.argwhere(m.known).tolist() == [[0, 0], [1, 0], [2, 0], [3, 0]]
    assert m.s[0, 1, 0] == pytest.approx(
        10 ** (-7.4073135 / 20) * np.exp(-1j * np.radians(52.551007))
    )


def test_citi_and_mdif_agree_with_each_other_and_with_scikit_rf(exports):
    citi, mdif = (load_units(exports / f"ads-4-port.{ending}") for ending in ("cti", "mdf"))
    with warnings.catch_warnings(action="ignore"), open(exports / "ads-4-port.cti") as file:
        networks = Citi(file).networks
    assert [m.state for m in citi] == ["Cm=7e-16", "Cm=8e-16", "Cm=9e-16"]
    for a, b, network in zip(citi, mdif, networks, strict=True):
        assert (a.s.shape, a.warnings, b.warnings) == ((51, 4, 4), (), ())
        assert_allclose(a.s, b.s, atol=1e-7)
        assert_allclose(a.s, network.s, atol=1e-7)


def test_listings_without_phase(exports):
    m = load_measurement(exports / "ads-table.txt")
    assert (m.known.all(), m.port_count, m.has_phase) == (True, 4, False)
    assert 20 * np.log10(abs(m.s[0, 0, 0])) == pytest.approx(-3.2448484)
    for name in ("rs-magnitude-only.csv", "cst-plot.txt"):
        with pytest.raises(InputError, match="a trace without phase"):
            load_measurement(exports / name)


def test_a_waveguide_and_a_single_beam(exports):
    for ohm, loss_db in (("native", 1.83), (50, 11.57)):
        found = bk.inspect(exports / "hfss-waveguide.s2p", center_ghz=500, reference_ohm=ohm)
        assert found.figures["insertion_loss_db"] == pytest.approx(loss_db, abs=0.005)
    found = bk.inspect(exports / "w-band-one-beam.s8p", center_ghz=93)
    assert (found.beam_ports, found.antenna_ports) == ([1], [5, 6, 7, 8])
    assert found.figures["excess_loss_db"] == pytest.approx(1.82, abs=0.005)
    network = skrf.Network(str(exports / "w-band-one-beam.s8p"))
    (paths,) = network.s[network.f == 93e9, 4:, 0]
    assert_allclose(found.beams[0]["steps_deg"], np.angle(paths[1:] / paths[:-1], deg=True))
    assert np.round(found.beams[0]["steps_deg"]).tolist() == [-40, -44, -46]
