"""CITI, MDIF and titled tables: written here as the tools write them, and read back."""

import gzip
import pickle
import warnings
import zipfile
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from skrf.networkSet import NetworkSet

import butlerkit as bk
from butlerkit._errors import InputError
from butlerkit.io.text.titles import parse_title
from butlerkit.measured.assemble.load import load_measurement, load_units
from butlerkit.measured.identify.parts import as_hybrid

HZ = np.array([26e9, 27e9, 28e9, 29e9])
FORMS = {
    "re": np.real,
    "im": np.imag,
    "mag": np.abs,
    "db": lambda z: 20 * np.log10(np.abs(z)),
    "deg": lambda z: np.angle(z, deg=True),
    "rad": np.angle,
}
# The delimiter, the frequency's title and unit, and a title for each form.
DIALECTS = [
    (",", "Freq(Hz)", 1, {"re": "S{}{}(REAL)", "im": "S{}{}(IMAG)"}),
    (",", "Freq(Hz)", 1, {"db": "S{}{} Log Mag(dB)", "deg": "S{}{} Phase(°)"}),
    (";", "freq[Hz]", 1, {"re": "re:Trc1_S{}{}", "im": "im:Trc1_S{}{}"}),
    (";", "freq[Hz]", 1, {"db": "db:Trc2_S{}{}", "deg": "ang:Trc2_S{}{}"}),
    (",", '"Freq [GHz]"', 1e9, {"mag": '"mag(S({},{})) []"', "rad": '"ang_deg(S({},{})) [rad]"'}),
    (",", "Freq [MHz]", 1e6, {"db": "dB(St(P{}_T1,P{}_T1)) []", "deg": "cang_deg(S({}:1,{}:1))"}),
    ("\t", '#"Frequency / GHz"', 1e9, {"re": '"S{},{} [Re]"', "im": '"S{},{} [Im]"'}),
    ("    ", "Frequency / GHz", 1e9, {"db": "S{},{}/abs,dB", "deg": "S{},{}/arg,degrees"}),
    ("\t", "freq", 1, {"db": "dB(S({},{}))", "deg": "phase(S({},{}))"}),
    (" ", "freq", 1, {"re": "real(SP1.SP.S({},{}))", "im": "imag(SP1.SP.S({},{}))"}),
    (",", "  f (GHz)", 1e9, {"db": "  |S[{}][{}]| (dB)", "deg": "  arg(S[{}][{}]) (deg.)"}),
]


def table(s, entries, dialect, rng=None, *, stacked=False):
    delimiter, frequency, unit_hz, titles = dialect
    columns = [
        (title.format(out + 1, into + 1), FORMS[form](s[:, out, into]))
        for out, into in entries
        for form, title in titles.items()
    ]
    if rng:
        columns = [columns[k] for k in rng.permutation(len(columns))]
    text = ""
    for block in [[column] for column in columns] if stacked else [columns]:
        text += delimiter.join([frequency, *(title for title, _ in block)]) + "\n"
        for row in zip(HZ / unit_hz, *(values for _, values in block), strict=True):
            text += delimiter.join(f"{value:.15g}" for value in row) + "\n"
        text += "\n"
    return text


def citi(states, entries, rng, kind="RI", frequency_first=False):
    first, second = {"RI": ("re", "im"), "MAGANGLE": ("mag", "deg"), "DBANGLE": ("db", "deg")}[kind]
    entries = [entries[k] for k in rng.permutation(len(entries))]
    values = "".join(f"{k + 1}\n" for k in range(len(states)))
    variables = [
        (f"VAR bias MAG {len(states)}\n", f"VAR_LIST_BEGIN\n{values}VAR_LIST_END\n"),
        ("VAR FREQ MAG 4\n", "SEG_LIST_BEGIN\nSEG 26e9 29e9 4\nSEG_LIST_END\n"),
    ][:: -1 if frequency_first else 1]
    text = "CITIFILE A.01.01\n#NA VERSION 1\nNAME DATA\n" + "".join(v for v, _ in variables)
    text += "".join(f"DATA S[{out + 1},{into + 1}] {kind}\n" for out, into in entries)
    text += "".join(values for _, values in variables)
    for out, into in entries:
        z = np.array(states)[:, :, out, into].ravel("F" if frequency_first else "C")
        rows = zip(FORMS[first](z), FORMS[second](z), strict=True)
        text += "BEGIN\n" + "".join(f"{a:.15g},{b:.15g}\n" for a, b in rows) + "END\n"
    return text


def mdif(states, entries, rng, kind="RI"):
    forms = {"RI": ("re", "im"), "MA": ("mag", "deg"), "DB": ("db", "deg"), "": ("re", "im")}[kind]
    text = ""
    for number, s in enumerate(states, start=1):
        order = [entries[k] for k in rng.permutation(len(entries))]
        spelling = "n{0}{1}x n{0}{1}y" if kind else "S[{0},{1}](complex)"
        text += f"VAR bias(real) = {number}\nBEGIN ACDATA\n"
        text += f"# GHz S {kind} R 50\n% F\n" if kind else "% freq(real)\n"
        text += "".join(f"% {spelling.format(out + 1, into + 1)}\n" for out, into in order)
        for hz, matrix in zip(HZ, s, strict=True):
            pairs = [" ".join(f"{FORMS[f](matrix[e]):.15g}" for f in forms) for e in order]
            rows = (" ".join(pairs[k : k + 4]) for k in range(0, len(pairs), 4))
            text += f"{hz / 1e9 if kind else hz} " + "\n".join(rows) + "\n"
        text += "END\n"
    return text


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("titled")

    def write(text, name="a.txt", encoding="utf-8"):
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return folder / name

    return write


def some_entries(rng, ports):
    entries = [e for e in product(range(ports), repeat=2) if rng.random() < 0.7]
    return list(dict.fromkeys([*entries, (ports - 1, 0)]))


def assert_holds(m, s, entries):
    assert {tuple(index) for index in np.argwhere(m.known)} == set(entries)
    assert_allclose(m.s[:, m.known], s[:, m.known], atol=1e-11)
    assert_allclose(m.frequency_hz, HZ)


SEEDS, PORTS = st.integers(0, 2**32), st.integers(1, 4)


@settings(max_examples=120)
@given(SEEDS, PORTS, st.sampled_from(DIALECTS), st.booleans(), st.booleans())
def test_any_table_gives_back_its_entries(lab, save, seed, ports, dialect, stacked, windows):
    rng = np.random.default_rng(seed)
    s, entries = lab.passive(rng, ports, 4), some_entries(rng, ports)
    text = table(s, entries, dialect, rng, stacked=stacked)
    if windows and dialect[0] in ";\t":
        text = text.replace(".", ",")
    text = text.replace("\n", "\r\n") if windows else text
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    m = load_measurement(save(text, encoding=encoding))
    assert_holds(m, s, entries)
    assert any("50 ohm was assumed" in note for note in m.warnings)


@given(
    SEEDS, PORTS, st.integers(1, 3), st.sampled_from(["RI", "MAGANGLE", "DBANGLE"]), st.booleans()
)
def test_any_citi_file_gives_back_its_states(lab, save, seed, ports, count, kind, frequency_first):
    rng = np.random.default_rng(seed)
    states, entries = [lab.passive(rng, ports, 4) for _ in range(count)], some_entries(rng, ports)
    path = save(citi(states, entries, rng, kind, frequency_first))
    for m, s in zip(load_units(path), states, strict=True):
        assert_holds(m, s, entries)
    assert_holds(load_measurement(path, state=count), states[-1], entries)


@given(SEEDS, PORTS, st.integers(1, 3), st.sampled_from(["RI", "MA", "DB", ""]))
def test_any_mdif_file_gives_back_its_states(lab, save, seed, ports, count, kind):
    rng = np.random.default_rng(seed)
    states, entries = [lab.passive(rng, ports, 4) for _ in range(count)], some_entries(rng, ports)
    path = save(mdif(states, entries, rng, kind))
    for m, s in zip(load_units(path), states, strict=True):
        assert_holds(m, s, entries)
    assert_holds(load_measurement(path, state=f"BIAS = {count}.0"), states[-1], entries)


SCRAPS = [
    *(b"\n", b",", b";", b"\t", b'"', b"(", b"]", b"#", b"%", b"!", b"=", b"-", b" 0 ", b"\xff"),
    *(b"nan", b"inf", b"1e308", b"9" * 30, b" GHz", b"j", b"S00", b"S(99,1)", b"PortZ[1]", b"Zo"),
    *(b"\nEND\n", b"\nBEGIN\n", b"\nVAR x MAG 2\n", b"\nVAR x=1\n", b"\n# Hz S RI R 75\n"),
]


def damaged(raw, rng):
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(raw) + 1)
        stop, lines = start + rng.choice([0, 1, 3, 40]), raw.split(b"\n")
        kept = [line for line in lines if rng.random() > 0.06]
        twice = lines[: (k := rng.integers(len(lines))) + 1] + lines[k:]
        changed = raw[:start] + SCRAPS[rng.integers(len(SCRAPS))] + raw[stop:]
        choices = [changed, changed, raw[:start] + raw[stop:], raw[:start]]
        raw = [*choices, b"\n".join(kept), b"\n".join(twice)][rng.integers(6)]
    return raw


def fuzz_sample(lab, rng, kind):
    states, entries = [lab.passive(rng, 2, 4) for _ in range(2)], some_entries(rng, 2)
    if kind == "table":
        dialect = DIALECTS[rng.integers(len(DIALECTS))]
        return table(states[0], entries, dialect, rng, stacked=rng.random() < 0.3).encode()
    if kind == "citi":
        return citi(states, entries, rng).encode()
    return mdif(states, entries, rng, rng.choice(["RI", "DB", ""])).encode()


@pytest.mark.parametrize("kind", ["table", "citi", "mdif"])
def test_damage_gives_sound_data_or_a_message(lab, save, kind):
    rng, refused = np.random.default_rng(7), 0
    for _ in range(250):
        try:
            units = load_units(save(damaged(fuzz_sample(lab, rng, kind), rng)))
        except InputError:
            refused += 1
        else:
            assert all(
                np.isfinite(m.s).all() and (np.diff(m.frequency_hz) > 0).all() for m in units
            )
    assert 100 < refused < 250


def test_mdif_from_scikit_rfs_writer(lab, rng, tmp_path):
    networks = [lab.network(lab.passive(rng, 3), params={"bias": k}) for k in (1, 2)]
    networks[1].name = "other"
    NetworkSet(networks).write_mdif(str(tmp_path / "a.mdf"))
    for m, network in zip(load_units(tmp_path / "a.mdf"), networks, strict=True):
        assert_allclose(m.s, network.s, atol=1e-9)


@pytest.mark.parametrize(
    "title",
    [
        *("S21 Delay(s)", "Sdd21(DB)", "dB10(S(2,1))", "-dB(S(2,1))", "re:Mem2[Trc1]_S21"),
        *("dB(S(2,1))-dB(S(3,1))", "dB(S(2,1)/S(3,1))", "real(conj(S(2,1)))", "dB(1/S(2,1))"),
        *("dB(S(1:2,1:1))", "S2(2),1(1) [Re]", "dB(ActiveS(1:1))", "dB(Z(1,1))", "S11 SWR"),
        *("re(S(2,1)) [m]", "phase(S21)+90", "S21 Real(dB)", "Mem1_S21[dB]"),
    ],
)
def test_a_title_that_only_mentions_an_entry_is_not_that_entry(title):
    assert parse_title(title) is None


@pytest.mark.parametrize(
    ("text", "s21"),
    [
        ('Freq [GHz],"S(2,1) []"\n28,0.3 - 0.4i\n29,0.3 - 0.4i\n', 0.3 - 0.4j),
        ("freq\tS(2,1)\n28 GHz\t0.3 - j0.4\n29000 MHz\t0.3 - j0.4\n", 0.3 - 0.4j),
        ("Run 3\n\nf,S21,S21\nGHz,dB,deg\n28,-20,90\n29,-20,90\n\nSaved by me\n", 0.1j),
        ("Point,f/GHz,ReS21,ImS21,Note\n1,28,0,1,ok\n2,29,0,1,\n", 1j),
        ("# f_GHz S21_re S21_im\n28 0 1\n# f_GHz S21_re S21_im\n29 0 1\n", 1j),
        (
            '#"Frequency / GHz"\t"S2,1 [Magnitude]"\t"S2,1 [Phase]"\n#---\n'
            "28\t-20\t180\n29\t-20\t0\n",
            -0.1,
        ),
    ],
)
def test_other_layouts(save, text, s21):
    m = load_measurement(save(text))
    assert_allclose(m.frequency_hz, [28e9, 29e9])
    assert_allclose(m.s[0, 1, 0], s21, atol=1e-12)


HEAD = "Freq(GHz),S21(DB),S21(DEG)\n"
BLOCK = "BEGIN ACDATA\n# GHz S RI R 50\n% F n21x n21y\n28 0 1\nEND\n"
CITI = (
    "CITIFILE A.01.00\nVAR FREQ MAG 2\nDATA S[2,1] RI\nVAR_LIST_BEGIN\n1e9\n2e9\nVAR_LIST_END\n"
    "BEGIN\n0,1\n0,1\nEND\n"
)


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (HEAD + "28,(3.1),10\n29,(3.1),5\n", r"line 2: '\(3.1\)' under 'S21\(DB\)'"),
        (HEAD + "#VALUE!,-3,10\n29,-3,5\n", "line 2: a cell holds a spreadsheet's error"),
        (HEAD + "28,-3,10\n29,-3\n", "line 3: this row has 2 cells"),
        (HEAD + "28,-3,1,10,5\n", "line 2: this row has 5 cells"),
        (HEAD + "28,-3,10\n29,,5\n", "line 3: S21 has no usable value"),
        (HEAD + "28,-3,10\nUnit two\n29,-3,5\n", "line 3: 'Unit two' interrupts"),
        (HEAD + "28,-3,10\n" + HEAD + "28,-3,50\n", "S21 is given twice"),
        ("BEGIN CH1_DATA\n" + HEAD + "28,-3,10\n", "no END"),
        ("Freq(MHz);S21(DB);S21(DEG)\n28,000;-3.1;10\n", "may group thousands"),
        ("freq,S21(DB),S21(DEG)\n28,-3,10\n", "no unit"),
        ("Time(s),S21(DB),S21(DEG)\n0,-3,10\n", r"sweep over 'Time\(s\)'"),
        ("Freq(GHz),S21(DB)\n28,-3\n", "magnitude of S21: a trace without phase"),
        ("Freq(GHz),S21(DEG)\n28,-3\n", "phase without a magnitude"),
        ("Freq(GHz),Sdd21(DB),Sdd21(DEG)\n28,-3,1\n", "holds 'Sdd21.*single-ended"),
        ("Freq(GHz),Mag(dB),Phase(deg)\n28,-3,1\n", "do not say which S-parameter"),
        ('Freq(GHz),"re(S(700,1))","im(S(700,1))"\n28,0,1\n', "limit of 256"),
        ("Theta [deg],dB(GainTotal) []\n0,3\n", "far-field pattern"),
        ("<!DOCTYPE html>\n<html>", "web page"),
        (pickle.dumps([1]), "pickle, which is never loaded"),
        (gzip.compress(b"1", mtime=0), "archive other than a zip"),
        (BLOCK.replace("END\n", ""), "no END"),
        (BLOCK.replace("% F n21x n21y\n", ""), "no titles"),
        (BLOCK.replace("# GHz S RI R 50\n", ""), "no option line"),
        (BLOCK.replace(" S ", " Z "), "Z-parameters"),
        (BLOCK.replace("28 0 1", "28 0 1 2"), "line 4: the rows do not make up"),
        (
            BLOCK.replace("n21y", "n21y n11x n11y").replace("1\nE", "1\n" + "29 0 1\n" * 4 + "E"),
            "rows",
        ),
        (CITI.replace("0,1\nEND", "END"), "1 rows where 2 belong"),
        (CITI.replace("0,1\nEND", "0,0,1,0\nEND"), "4 numbers where 2 belong"),
        (CITI.replace("FREQ", "POWER"), "sweep over 'POWER'"),
        (CITI.replace("VAR_LIST_BEGIN\n1e9\n2e9\nVAR_LIST_END\n", ""), "not all listed"),
        (CITI.replace("VAR_LIST_BEGIN\n1e9", "SEG_LIST_BEGIN\nSEG 1 2 900000000"), "SEG START"),
    ],
)
def test_what_cannot_be_used_is_named(save, text, phrase):
    with pytest.raises(InputError, match=phrase):
        load_units(save(text))


def test_an_option_line_gives_the_reference_and_never_the_order(faults, save):
    clean = load_measurement(faults / "ref_shifter.s2p")
    path, line = faults / "pna_csv_trace_order.csv", "# GHz S MA R 75"
    m = load_measurement(path, option_line=line, reference_ohm="native")
    assert_allclose(m.s, clean.s, atol=1e-6)
    assert m.reference_range_ohm == (75, 75)
    edited = save("# Hz S RI R 50\n" + path.read_text())
    assert_allclose(load_measurement(edited).s, clean.s, atol=1e-6)
    with warnings.catch_warnings(action="ignore"):
        assert_allclose(bk.read_touchstone(path, option_line="# Hz S RI").s, clean.s, atol=1e-6)


def test_titles_without_entries_leave_the_order_to_a_given_option_line(save):
    path = save("freq,re,im,re,im,re,im,re,im\n28,.1,0,.2,0,.3,0,.4,0\n")
    assert_allclose(load_measurement(path, option_line="# GHz S RI").s[0], [[0.1, 0.3], [0.2, 0.4]])
    path = save("freq S11 S22 S21 S12\n28 .1 0 .2 0 .3 0 .4 0\n")
    assert_allclose(load_measurement(path, option_line="# GHz S RI").s[0], [[0.1, 0.4], [0.3, 0.2]])


def test_a_stated_reference_is_used(save):
    m = load_measurement(save("freq,re(S(1,1)),im(S(1,1)),re(Zo(1))\n1e9,0,0,75\n"))
    assert_allclose(m.s[0, 0, 0], (75 - 50) / (75 + 50))


@pytest.mark.parametrize(
    ("text", "choice"),
    [
        ('"L [mm]",' + HEAD + "1,28,0,0\n1,29,0,0\n2,28,0,90\n2,29,0,90\n", 2),
        (
            "Freq [GHz]"
            + "".join(f""","{f}(S(2,1)) [] - L='{v}mm'\"""" for v in (1, 2) for f in ("re", "im"))
            + "\n28,1,0,0,1\n",
            "2mm",
        ),
        (
            "".join(f"#Parameters = {{a=3; w={k + 1}}}\n#{HEAD}28,0,{90 * k}\n" for k in (0, 1)),
            "w=2",
        ),
        ("".join(f"BEGIN CH{k + 1}\n{HEAD}28,0,{90 * k}\nEND\n" for k in (0, 1)), "ch2"),
    ],
)
def test_a_table_may_hold_states(save, text, choice):
    assert [m.s[0, 1, 0] for m in load_units(save(text))] == pytest.approx([1, 1j])
    assert load_measurement(save(text), state=choice).s[0, 1, 0] == pytest.approx(1j)


def test_a_whole_matrix_of_magnitudes_is_described_but_never_simulated(lab, save):
    s = lab.two_sided(lab.quadrature, stray=0.05)[:4]
    path = save(table(s, list(np.ndindex(4, 4)), ("\t", "freq", 1, {"db": "dB(S({},{}))"})))
    m = load_measurement(path)
    assert_allclose(m.s, np.abs(s))
    found = bk.inspect(path)
    assert (found.kind, found.passive, m.has_phase) == ("other", True, False)
    assert "S31 is -3.64 dB" in " ".join(found.warnings)
    with pytest.raises(InputError, match="magnitudes only"):
        as_hybrid(m, 28e9)


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_a_zip_stands_for_its_file_or_its_folder(faults, tmp_path):
    clean = load_measurement(faults / "ref_hybrid.s4p")
    clutter = {"README.txt": "Hello", "__MACOSX/x/._S11.s1p": "\0", "photo.png": "\0"}
    traces = {
        f"../x/{path.name}": path.read_text() for path in (faults / "traces_as_s1p").iterdir()
    }
    for members in ({"a.s4p": (faults / "ref_hybrid.s4p").read_text()}, traces):
        path = zipped(tmp_path / "unit.zip", members | clutter)
        m = load_measurement(path)
        assert_allclose(m.s, clean.s, atol=1e-6)
        assert m.files == (path,)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("members", "method", "phrase"),
    [
        ({"a/P1P2.s2p": "", "b/P1P3.s2p": ""}, zipfile.ZIP_DEFLATED, "several folders"),
        ({"[Content_Types].xml": ""}, zipfile.ZIP_DEFLATED, "workbook"),
        ({"inner.zip": ""}, zipfile.ZIP_DEFLATED, "no network file"),
        ({"a.s2p": ""}, zipfile.ZIP_BZIP2, "another method"),
    ],
)
def test_other_zips_are_refused(tmp_path, members, method, phrase):
    with pytest.raises(InputError, match=phrase):
        load_measurement(zipped(tmp_path / "a.zip", members, method))


@pytest.mark.parametrize(("declared", "phrase"), [(2 * 10**9, "2,000 MB .* limit"), (9, "damaged")])
def test_a_zip_unpacks_to_no_more_than_it_declares_or_the_limit(tmp_path, declared, phrase):
    raw = bytearray(zipped(tmp_path / "a.zip", {"a.s2p": "0" * 10**6}).read_bytes())
    size = raw.index(b"PK\x01\x02") + 24
    raw[size : size + 4] = declared.to_bytes(4, "little")
    (tmp_path / "a.zip").write_bytes(raw)
    with pytest.raises(InputError, match=phrase):
        load_measurement(tmp_path / "a.zip")
