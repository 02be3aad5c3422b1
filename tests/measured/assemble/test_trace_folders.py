"""Folders of single traces, further ways to name ports, and loads on the idle ports."""

from itertools import combinations, permutations, product

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

import butlerkit as bk
from butlerkit._errors import InputError
from butlerkit.measured.assemble.load import load_measurement
from butlerkit.measured.identify.finders import survey
from butlerkit.measured.identify.parts import as_butler

PAIRS = list(combinations(range(1, 5), 2))


@pytest.fixture
def write(lab, tmp_path):
    def write(name, columns, grid_hz=lab.grid_hz, head=""):
        rows = zip(grid_hz, *columns.values(), strict=True)
        lines = [",".join(["Freq(Hz)", *columns]), *(",".join(map(str, row)) for row in rows)]
        (tmp_path / name).write_text(head + "\n".join(lines) + "\n")

    return write


def both(title, z):
    return {f"{title}(REAL)": z.real, f"{title}(IMAG)": z.imag}


@pytest.mark.parametrize("titles", ["analyser", "device", "none"])
@pytest.mark.parametrize("split", [False, True])
def test_a_trace_a_file(lab, rng, write, tmp_path, titles, split):
    s = lab.passive(rng, 3)
    for out, into in product(range(3), repeat=2):
        z, name = s[:, out, into], f"S{out + 1}{into + 1}"
        title = {"analyser": "S11" if out == into else "S21", "device": name, "none": ""}[titles]
        if split:
            write(f"dut_{name}_mag.csv", {f"{title} Lin Mag(U)": np.abs(z)})
            write(f"dut_{name}_phase.csv", {f"{title} Phase(rad)": np.angle(z)})
        else:
            write(f"dut_{name}.csv", both(title, z))
    (tmp_path / "notes.txt").write_text("Measured on Tuesday.\n")
    m = load_measurement(tmp_path)
    assert m.known.all()
    assert_allclose(m.s, s, atol=1e-12)
    assert len(m.files) == 9 * (1 + split)


def test_tables_of_pairs_are_placed_by_name_or_port_map(lab, rng, write, tmp_path):
    s = lab.passive(rng, 3)
    for name, pair in {"P1P2.csv": (1, 2), "P3P1.csv": (3, 1), "last.csv": (2, 3)}.items():
        seen = lab.ports(s, pair)
        write(
            name,
            {
                k: v
                for a, b in np.ndindex(2, 2)
                for k, v in both(f"S{a + 1}{b + 1}", seen[:, a, b]).items()
            },
        )
    m = load_measurement(tmp_path)
    assert not m.covered[1, 2]
    assert any("left out last.csv" in note for note in m.warnings)
    assert_allclose(load_measurement(tmp_path, port_map={"last.csv": [2, 3]}).s, s, atol=1e-12)


def test_names_and_titles_that_leave_the_ports_open_are_refused(lab, rng, write, tmp_path):
    s = lab.passive(rng, 3)
    write("through.csv", both("S21", s[:, 1, 0]))
    write("coupled.csv", both("S21", s[:, 2, 0]))
    with pytest.raises(InputError, match="do not tell which ports"):
        load_measurement(tmp_path)
    m = load_measurement(tmp_path, port_map={"through.csv": [1, 2], "coupled.csv": [1, 3]})
    assert_allclose(m.s[:, 1:, 0], s[:, 1:, 0], atol=1e-12)
    write("S33.csv", both("S21", s[:, 2, 0]))
    with pytest.raises(InputError, match=r"S33\.csv is named for a reflection, but holds S21"):
        load_measurement(tmp_path)


def test_magnitudes_and_phases_must_belong_together(lab, write, tmp_path):
    write("level.csv", {"S21(DB)": np.zeros(11)}, head="#Parameters = {w=1}\n")
    with pytest.raises(InputError, match="without phase"):
        load_measurement(tmp_path)
    write("phase.csv", {"S21(DEG)": np.ones(11)}, lab.grid_hz + 1e6)
    with pytest.raises(InputError, match="different frequencies"):
        load_measurement(tmp_path)
    write("phase.csv", {"S21(DEG)": np.ones(11)}, head="#Parameters = {w=2}\n")
    with pytest.raises(InputError, match="mixes states: w is 1"):
        load_measurement(tmp_path)


def test_tables_beside_touchstone_sweeps_change_nothing(lab, rng, write, tmp_path):
    s = lab.passive(rng, 4)
    lab.write_pairs(tmp_path, s, PAIRS)
    write("P1P2.csv", {"S21(DB)": np.zeros(11)})
    write("summary.csv", both("S21", s[:, 0, 0]))
    m = load_measurement(tmp_path)
    assert_allclose(m.s, s, atol=1e-12)
    assert m.warnings == ()


@pytest.mark.parametrize("beams", [[1, 2, 3, 4], [2]], ids=["transmissions", "one beam"])
@pytest.mark.parametrize("form", ["table", "traces", "in and out"])
def test_partial_data_say_what_they_hold(lab, rng, write, tmp_path, beams, form):
    t, steps_deg = lab.butler(rng, 4, 1)
    s, known = lab.two_sided(t), np.zeros((8, 8), bool)
    columns = {}
    for beam, antenna in product(beams, range(5, 9)):
        z, known[antenna - 1, beam - 1] = s[:, antenna - 1, beam - 1], True
        columns |= both(f"S{antenna}{beam}", z)
        if form == "traces":
            lab.write(tmp_path / f"S{antenna}{beam}.s1p", z[:, None, None])
        elif form == "in and out":
            write(f"beam{beam}_ant{antenna - 4}.csv", both("S21", z))
    if form == "table":
        write("all.csv", columns)
    m = load_measurement(tmp_path / "all.csv" if form == "table" else tmp_path)
    assert (m.known == known).all()
    assert_allclose(m.s, s * m.covered, atol=1e-12)
    found = survey(m)
    assert found.roles == {"beam_ports": beams, "antenna_ports": [5, 6, 7, 8]}
    assert_allclose(found.part.steps_deg, steps_deg[np.array(beams) - 1])
    if len(beams) == 1:
        with pytest.raises(InputError, match="every beam-to-antenna path is needed"):
            as_butler(m, 1.5e9)


def test_digits_that_end_a_name_are_ports_unless_they_count_units(lab, rng, tmp_path):
    s = lab.passive(rng, 4)
    m = load_measurement(lab.write_pairs(tmp_path, s, PAIRS, "dut_raw_{}{}.s2p"))
    assert_allclose(m.s, s, atol=1e-12)
    assert "dut_raw_12.s2p for ports 1 and 2" in m.warnings[0]
    lab.write(tmp_path / "dut_raw_11.s2p", s[:, :2, :2])
    with pytest.raises(InputError, match="do not tell which ports"):
        load_measurement(tmp_path)


def loaded(lab, s, ports, gamma, ohm=50):
    """The sweep of these ports, with the loads connected by scikit-rf."""
    network = lab.network(s)
    for port in sorted(set(range(1, 5)) - set(ports), reverse=True):
        load = lab.network(gamma[:, port - 1, None, None])
        network = skrf.network.connect(network, port - 1, load, 0)
    network.renormalize(ohm)
    return lab.ports(network.s, np.argsort(np.argsort(ports)) + 1)


@pytest.mark.parametrize(
    ("size", "ohm", "one_path"),
    [(0.1, 50, False), (1.0, 50, False), (0.3, 75, False), (0.3, 50, True)],
)
def test_idle_loads_are_removed_exactly(lab, rng, tmp_path, size, ohm, one_path):
    s, gamma = lab.passive(rng, 4), size * np.exp(2j * np.pi * rng.random((11, 4)))
    for pair in permutations(range(1, 5), 2) if one_path else [(2, 1), *PAIRS[1:]]:
        seen = loaded(lab, s, pair, gamma, ohm) * [1, not one_path]
        lab.write(tmp_path / "P{}P{}.s2p".format(*pair), seen, ohm=ohm)
    loads = {port: lab.network(gamma[:, port - 1, None, None]) for port in range(1, 5)}
    assert np.abs(load_measurement(tmp_path).s - s).max() > 0.01
    m = load_measurement(tmp_path, idle_loads=loads)
    assert_allclose(m.s, s, atol=1e-8)
    assert not any("disagree" in note or "worse" in note for note in m.warnings)


def test_one_load_may_serve_all_ports_and_a_wrong_one_is_noticed(lab, rng, tmp_path):
    s, gamma = lab.passive(rng, 4), np.full((11, 4), 0.2j)
    for pair in PAIRS:
        lab.write(tmp_path / "P{}P{}.s2p".format(*pair), loaded(lab, s, pair, gamma))
    load = lab.write(tmp_path / "load.s1p", gamma[:2, :1, None], [1e9, 2e9])
    assert_allclose(load_measurement(tmp_path, idle_loads=load).s, s, atol=1e-10)
    wrong = load_measurement(tmp_path, idle_loads=lab.network(-gamma[:, :1, None]))
    assert any("agree worse with idle_loads" in note for note in wrong.warnings)
    (tmp_path / "P3P4.s2p").unlink()
    notes = " ".join(load_measurement(tmp_path, idle_loads={1: load}).warnings)
    assert "no load for port 2, 3 and 4" in notes
    assert "it is approximate" in notes


def test_loads_that_cannot_serve_are_refused(lab, faults):
    folder, load = faults / "idle_loads_20db", faults / "idle_loads" / "load1.s1p"
    for source, loads, phrase in [
        (faults / "ref_hybrid.s4p", load, "is one network"),
        (folder, faults / "ref_shifter.s2p", "is a 2-port"),
        (folder, {5: load}, "names port 5"),
        (folder, {"a": load}, "under its port's number"),
        (folder, lab.network(np.zeros((11, 1, 1))), "covers 1–2 GHz"),
        (folder, lab.network(np.full((2, 1, 1), 2), [1e9, 40e9]), "is no load"),
        (folder, folder, "one load for each port"),
    ]:
        with pytest.raises(InputError, match=phrase):
            bk.read_network(source, idle_loads=loads)
