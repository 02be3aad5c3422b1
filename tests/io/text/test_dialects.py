"""Tables as analysers and solvers write them, as users save them again, and under `columns`."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import butlerkit as bk
from butlerkit import InputError, InputWarning
from butlerkit.measured.assemble.load import load_measurement, load_units

TABLES = Path(__file__).parents[2] / "faults" / "tables"
S11, S21 = 0.1 * np.exp(-1j * np.radians(54)), 10 ** (-1.5 / 20) * np.exp(-1j * np.radians(144))
UNTITLED = ["frequency_ghz", "re", "im"]


@pytest.fixture
def load(tmp_path):
    def loaded(text, name="t.csv", **options):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return load_measurement(tmp_path / name, **options)

    return loaded


def told(measurement):
    return " ".join(measurement.warnings)


@pytest.mark.parametrize(
    ("name", "s11", "s21"),
    [
        ("librevna_db.csv", 0, S21 * 10 ** (4.5 / 20)),
        ("sonnet_reference.csv", S11, S21),
        ("anritsu.csv", abs(S11), abs(S21)),
        ("fieldfox", 0, S21),
        ("siglent.csv", 0, S21),
        ("awr.txt", 0, S21),
        ("cst_labelled.txt", 0, S21),
        ("hfss_report.txt", 0, S21),
        ("qucs.dat", S11, S21),
        ("pna_smith.csv", S11, None),
    ],
)
def test_each_dialect_gives_the_line(name, s11, s21):
    m = load_measurement(TABLES / name)
    assert_allclose(m.frequency_hz, np.linspace(2e9, 3e9, 11))
    assert_allclose(m.s[0, :, 0], [s11] if s21 is None else [s11, s21], atol=1e-7)
    assert m.has_phase == (name != "anritsu.csv")
    assert "without a unit" not in told(m)
    assert ("was read as dB" in told(m)) == (name == "librevna_db.csv")
    assert ("states no reference" in told(m)) == (name != "sonnet_reference.csv")


def resaved(text):
    """Yield the text as spreadsheets, editors and other locales save it."""
    tabbed = re.sub(r"(?<!S\d)(?<!\(\d),|,(?!\d)", "\t", text)
    yield text.upper().encode()
    yield text.lower().encode()
    yield text.replace("\n", "\r\n\r\n").encode("utf-8-sig")
    yield text.replace("\n", "\n,,\n").encode()
    yield f"Line A, measured on Monday\n\n{text}".encode()
    yield tabbed.encode("utf-16")
    yield tabbed.replace("\t", ";").encode()
    yield re.sub(r"(?<=\d)\.(?=\d)", ",", tabbed.replace("\t", ";")).encode("cp1252")
    yield re.sub(r"[^\t\n]+", r'"\g<0>"', tabbed).replace("\t", ",").encode()
    yield tabbed.replace("\t", ",").replace("\n", ",,\n").encode()


@pytest.mark.parametrize(
    "name", ["sonnet_reference.csv", "siglent.csv", "anritsu.csv", "librevna_db.csv", "awr.txt"]
)
def test_a_table_saved_another_way_reads_the_same(tmp_path, name):
    right = load_measurement(TABLES / name)
    for content in resaved((TABLES / name).read_text()):
        (tmp_path / name).write_bytes(content)
        m = load_measurement(tmp_path / name)
        assert_allclose(m.frequency_hz, right.frequency_hz)
        assert_allclose(m.s, right.s, err_msg=str(content[:200]))


def test_a_fieldfox_folder_saved_another_way_reads_the_same(tmp_path):
    paths = sorted((TABLES / "fieldfox").iterdir())
    for contents in zip(*(resaved(path.read_text()) for path in paths), strict=True):
        for path, content in zip(paths, contents, strict=True):
            (tmp_path / path.name).write_bytes(content)
        assert load_measurement(tmp_path).s[0, 1, 0] == pytest.approx(S21)


def fieldfox(titles, unit, row, frequency_unit="GHz"):
    return (
        f"! FILETYPE CSV\n! DATA Freq,{titles}\n! FREQ UNIT {frequency_unit}\n! DATA UNIT {unit}\n"
        f"BEGIN\n2,{row}\n3,{row}\nEND\n"
    )


@pytest.mark.parametrize(
    "text",
    [
        fieldfox("S21", "dB", "-20") + fieldfox("S21", "Degrees", "90"),
        fieldfox("S21,S21", "dB,Degrees", "-20,90"),
        fieldfox("S21 Real,S21 Imag", "", "0,0.1"),
        "!PARAMETER:,S21,S11,S21\nPNT,FREQ1.GHZ,LOGMAG1,TIME2.SEC,LOGMAG2,PHASE2.DEG,FREQ3.GHZ,"
        "PHASE3.DEG\n1,2,-20,0,-3,5,2,90\n2,3,-20,1e-9,-3,5,3,90\n",
        "Frequency (GHz)\t|S(2,1)| : a\tAngU(S(2,1)) (Rad) : a\n2\t0.1\t1.5707963\n3\t0.1\t0\n",
        "Frequency (GHz),MAG[S21],ANG[S21]\nGap = 4.0\n2,0.1,90\n3,0.1,90\n",
        "Freq(GHz),S21 POLAR Real(U),S21 POLAR Imag(U)\n2,0,0.1\n3,0,0.1\n",
        "BEGIN ACDATA\n# GHz S RI R 50\n% freq(real) \\\n S[2,1](complex)\n2 0 0.1\n3 0 0.1\nEND\n",
    ],
)
def test_other_layouts_of_the_dialects(load, text):
    m = load(text)
    assert_allclose(m.frequency_hz, [2e9, 3e9])
    assert m.s[0, 1, 0] == pytest.approx(0.1j, abs=1e-7)
    assert m.known.sum() == 1
    assert "without a unit" not in told(m)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (fieldfox("S21", "dB", "-20"), "only the magnitude of S21.*give their folder"),
        (fieldfox("S11", "VSWR", "1.2"), "no S-parameter"),
        (fieldfox("SA Clear-Write", "dBm", "-80"), "no S-parameter"),
        (fieldfox("S21", "dB", "-20").replace("END\n", ""), "no END"),
        ("Freq(GHz),S21 Real(Ohm),S21 Imag(Ohm)\n2,50,1\n", "no S-parameter"),
        ("Sonnet Data File\nFTERM 50 0 1 0\nFreq(GHz),RE[S11],IM[S11]\n2,0,0\n", "terminations"),
        ((TABLES / "qucs.dat").read_text()[:-20], "cut short"),
    ],
)
def test_what_a_dialect_cannot_give_is_refused(load, text, phrase):
    with pytest.raises(InputError, match=phrase):
        load(text)


@pytest.mark.parametrize(
    "header",
    [
        "R 75",
        "! Z0 = 75 ohm",
        "Reference impedance (Ohm),75.0",
        "Sonnet Data File\nTERM 75 0",
        "Sonnet Data File\nFTERM 75.0 0.0 0.0 0.0",
    ],
)
def test_a_header_gives_the_reference(load, header):
    m = load(f"{header}\nFreq(GHz),RE[S11],IM[S11]\n2,0,0\n")
    assert m.s[0, 0, 0] == pytest.approx((75 - 50) / (75 + 50))


def test_a_variable_called_r_is_no_reference(load):
    assert "states no reference" in told(load("# r = 5\nFreq(GHz),RE[S11],IM[S11]\n2,0,0\n"))


def test_the_port_impedance_rules_over_the_lines_own(load):
    table = "Freq(GHz),re(S11),im(S11),Z0[1],PortZ[1]\n2,0,0,30,75\n"
    mdif = "BEGIN A\n% freq(real) S[1,1](complex) Z0[1](complex) PortZ[1](complex)\n"
    for text in (table, f"{mdif}2e9 0 0 30 0 75 0\nEND\n"):
        assert load(text).s[0, 0, 0] == pytest.approx(0.2)


def test_a_smith_chart_is_read_in_its_own_reference(load):
    text = "Freq(GHz),S11 SMITH Real(Ohm),S11 SMITH Imag(Ohm)\n2,75,0\n"
    assert load(text, option_line="# R 75", reference_ohm="native").s[0, 0, 0] == 0


def test_sweeps_of_sonnet_and_qucs_are_states(tmp_path):
    chunk = " Sonnet Data File\nR 50\nFrequency (GHz),RE[S11],IM[S11]\nL = {0}\n2,0.{0},0\n3,0,0\n"
    qucs = (
        "<Qucs Dataset 0.0.19>\n<indep frequency 2>\n2e9\n3e9\n</indep>\n<indep L 2>\n1\n2\n"
        "</indep>\n<dep S[1,1] frequency L>\n0.1\n0\n0.2\n0\n</dep>\n"
    )
    for text in (chunk.format(1) + chunk.format(2), qucs):
        (tmp_path / "t.dat").write_text(text)
        found = {unit.state: unit.s[0, 0, 0] for unit in load_units(tmp_path / "t.dat")}
        assert found == {"L=1": 0.1, "L=2": 0.2}


@pytest.mark.parametrize(
    ("titles", "row", "size", "phrase"),
    [
        ("Freq(GHz),S21 Magnitude,S21(deg)", "2,3,0", 10**0.15, "above 1, and were read as dB"),
        ("Freq(GHz),S21 Magnitude,S21(deg)", "2,0.5,0", 0.5, "were read as ratios"),
        ("Freq(GHz),S21(dB),S21 Phase", "2,0,-2.5", 1, "were read as degrees"),
        ("Freq,S21(dB),S21(deg)", "2400000,0,0", 1, "were read as Hz"),
    ],
)
def test_a_guess_at_a_unit_is_told(load, titles, row, size, phrase):
    m = load(f"{titles}\n{row}\n")
    assert abs(m.s[0, 1, 0]) == pytest.approx(size)
    assert phrase in told(m)


def test_magnitudes_without_a_unit_share_one(load):
    text = "Freq(GHz),S11 Mag,S11(deg),S21 Mag,S21(deg)\n2,{},0,{},0\n"
    assert_allclose(load(text.format(-20, 0.5)).s[0, :, 0], [0.1, 10**0.025])
    assert_allclose(load(text.format(0.1, 3)).s[0, :, 0], [0.1, 3])


@pytest.mark.parametrize(
    "text",
    [
        "2 -1.5 -144\n3 -1.5 0\n",
        "Sweep 7\nx;y;z\n2;-1,5;-144\n3;-1,5;0\n",
        "Frequency,Formatted Data,Formatted Data\n2,-1.5,-144\n3,-1.5,0\n",
        "Freq(GHz),Mag(dB),Phase(deg)\n2,-1.5,-144\n3,-1.5,0\n",
    ],
)
def test_the_advice_for_unknown_titles_leads_to_the_right_result(load, text):
    with pytest.raises(InputError) as refusal:
        load(text)
    advised = json.loads(re.search(r"columns \(.*?(\[.*?\])", str(refusal.value))[1])
    assert load(text, columns=advised).s[0, 1, 0] == pytest.approx(S21)


def test_an_option_line_never_makes_a_point_number_the_frequency(load):
    text = (TABLES / "anritsu.csv").read_text()
    assert load(text, option_line="# GHz S DB R 50").frequency_hz[0] == 2e9
    text = re.sub("!PARAMETER.*\n", "", text)
    with pytest.raises(InputError, match="columns"):
        load(text, option_line="# GHz S DB R 50")
    pairs = (title for n in (11, 12, 21, 22) for title in ("frequency_ghz", f"S{n}_db"))
    m = load(text, columns=["skip", *pairs])
    assert (m.frequency_hz[0], m.s[0, 1, 0]) == pytest.approx((2e9, abs(S21)))


@pytest.mark.parametrize("columns", [UNTITLED, [*UNTITLED, "reference_re", "reference_im"]])
def test_untitled_traces_are_read_once_their_columns_are_named(columns):
    for option_line in (None, "# GHz S RI R 50"):
        with pytest.raises(InputError, match="columns"):
            load_measurement(TABLES / "cst_untitled", option_line=option_line)
    m = load_measurement(TABLES / "cst_untitled", columns=columns)
    assert_allclose(m.s[0, :, 0], [S11, S21], atol=1e-7)


def test_a_reflections_last_two_columns_are_its_reference(load):
    m = load("2 0 0 75 0\n", columns=["frequency_ghz", "S11_re", "S11_im"])
    assert m.s[0, 0, 0] == pytest.approx(0.2)
    assert "read as the reference impedance" in told(m)


@pytest.mark.parametrize(
    ("columns", "phrase"),
    [
        (["frequency_ghz", "S21_db"], "line 1: this row has 3 cells, but columns names 2"),
        (["frequency_ghz", "S21_db", "S21_degs"], "unknown title 'S21_degs'"),
        (["skip", "S21_db", "S21_deg"], "no frequency"),
        (3, "must list a title"),
    ],
)
def test_columns_that_do_not_fit_are_refused(load, columns, phrase):
    with pytest.raises(InputError, match=phrase):
        load("2 -1.5 -144\n", columns=columns)


@pytest.mark.parametrize("row", ["n/a -1.5 -144", "2 n/a n/a", "#REF! -1.5 -144"])
def test_a_damaged_first_row_is_no_header_line(load, row):
    with pytest.raises(InputError, match="line 2"):
        load(f"Sweep 1\n{row}\n3 -1.5 0\n", columns=["frequency_ghz", "S21_db", "S21_deg"])


def test_columns_reach_every_way_in(tmp_path, cli):
    path, columns = TABLES / "cst_untitled" / "s21.txt", ["frequency_ghz", "S21_re", "S21_im"]
    with pytest.warns(InputWarning):
        networks = [read(path, columns=columns) for read in (bk.read_network, bk.read_touchstone)]
    assert [network.s[0, 1, 0] for network in networks] == pytest.approx([S21, S21])
    flags = ["--columns", ",".join(columns), "--center-ghz", "2", "--json"]
    printed = json.loads(cli("inspect", path, *flags)[1])
    assert printed["figures"]["phase_deg"] == pytest.approx(-144)
    design = {"center_ghz": 2.5, "band_ghz": [2.4, 2.6]}
    parts = {"P1": {"file": path, "columns": columns}}
    built = bk.build(design | {"parts": parts}, size=4, points=3)
    assert max(beam["excess_loss_db"] for beam in built.beams) == pytest.approx(0.69, abs=0.01)
    assert bk.load_design(built.design).parts["P1"].columns == tuple(columns)
    whole = bk.build(design, size=2, points=3).network
    entries = [f"S{out}{into}_{half}" for out in "1234" for into in "1234" for half in ("re", "im")]
    np.savetxt(tmp_path / "m.txt", np.c_[whole.f, whole.s.reshape(3, -1).copy().view(float)])
    compared = bk.compare(design, tmp_path / "m.txt", size=2, columns=["frequency_hz", *entries])
    assert compared.findings == []


def test_columns_with_nothing_to_act_on_are_refused(faults):
    for source in ("ref_hybrid.s4p", "shifter_states.mdf", "idle_loads_20db"):
        with pytest.raises(InputError, match="no effect"):
            load_units(faults / source, columns=UNTITLED)
    with pytest.raises(InputError, match="no effect"):
        load_units(bk.butler_matrix(2, center_ghz=28), columns=UNTITLED)
    for section in ("hybrid", "antennas"):
        with pytest.raises(InputError, match="columns but no file"):
            bk.load_design({section: {"columns": UNTITLED}})


def test_port_lists_may_be_arrays(faults):
    matrix = bk.butler_matrix(4, center_ghz=28)
    lists = {"beam_ports": [2, 1, 3, 4], "antenna_ports": [5, 6, 7, 8]}
    arrays = {key: np.array(ports) for key, ports in lists.items()}
    assert bk.matrix_figures(matrix, **arrays).equals(bk.matrix_figures(matrix, **lists))
    assert bk.beam_patterns(matrix, frequency_ghz=28, **arrays).columns.tolist() == [2, 1, 3, 4]
    assert bk.inspect(matrix, **arrays).roles == lists
    sides = {key: np.sort(ports) for key, ports in arrays.items()}
    assert bk.compare({"center_ghz": 28}, matrix, **sides).findings == []
    name = sorted((faults / "idle_loads_20db").iterdir())[0].name
    mapped = bk.inspect(faults / "idle_loads_20db", port_map={name: np.array([1, 2])})
    assert mapped.figures == bk.inspect(faults / "idle_loads_20db").figures
    with pytest.raises(InputError, match=r"beam_ports is \[1, 1, 2, 3\]"):
        bk.matrix_figures(matrix, beam_ports=np.array([1, 1, 2, 3]))


def test_the_export_of_a_64_by_64_hadamard_reads_back(tmp_path):
    design = {"matrix": {"topology": "hadamard"}, "hybrid": {"kind": "180", "loss_db": 0.1}}
    built = bk.build(design, size=64, points=2)
    built.network.write_touchstone(path := tmp_path / "h.s128p")
    assert_allclose(bk.read_network(path).s, built.network.s, atol=1e-9)
    found = bk.inspect(path)
    assert (found.kind, found.figures["excess_loss_db"]) == ("hadamard", pytest.approx(0.6))
    again = bk.build({"matrix": {"topology": "hadamard", "file": path}}, points=2)
    assert again.figures["excess_loss_db"] == pytest.approx(0.6)
