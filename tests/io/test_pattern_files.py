"""Element patterns as solvers and vendors write them, against the formula that they hold."""

import json
import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from butlerkit import InputError, build
from butlerkit.io.patterns import read_pattern

PATTERNS = Path(__file__).parents[1] / "faults" / "patterns"
FRONT = np.arange(-90, 91, 10)
SPHERE = list(product(range(0, 181, 10), range(0, 361, 10)))


def built(pattern, **antennas):
    design = {"center_ghz": 28, "antennas": {"pattern": pattern, **antennas}}
    return build(design, size=4, points=2)


def beams(result):
    return np.array([[beam["angle_deg"], beam["gain_db"]] for beam in result.beams])


def gain(theta, phi, axis=2):
    """An element that looks along an axis, and is lopsided so that a mirrored cut shows."""
    theta, phi = np.radians([theta, phi])
    x, y, z = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
    ahead, along, across = (z, x, y) if axis == 2 else (x, y, z)
    return float(-4 + 10 * ahead + along - 3 * across**2)


RIGHT = np.array([gain(angle, 0) for angle in FRONT])


def rows(spelt, directions=SPHERE):
    return "".join(spelt(*direction) + "\n" for direction in directions)


@pytest.fixture
def read(tmp_path):
    def front(content, columns=()):
        path = tmp_path / "p.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        pattern, notes = read_pattern(path, 28e9, columns)
        return np.interp(FRONT, *np.array(pattern).T[:2]), " ".join(notes)

    return front


@pytest.mark.parametrize(
    ("name", "phrase"),
    [
        ("commented_titles.txt", "was read as dB"),
        ("cst.txt", "over theta at phi = 90°"),
        ("hfss_ratio.csv", "over theta at phi = 0°"),
        ("hfss_inf.csv", "over theta at phi = 0°"),
        ("hfss_sphere.csv", "over theta at phi = 0° and 180°"),
    ],
)
def test_an_export_gives_the_beams_of_its_plain_table(name, phrase):
    result = built(PATTERNS / name)
    assert_allclose(beams(result), beams(built(PATTERNS / "right.csv")), atol=0.01)
    assert_allclose(abs(beams(result))[:2], [[12.7, 11.6], [39.6, 8.4]], atol=0.05)
    assert phrase in " ".join(result.warnings)


def test_an_msi_file_gives_its_horizontal_cut():
    result = built(PATTERNS / "planet.msi")
    parabola = [[angle, round(6 - 12 * (angle / 80) ** 2, 2)] for angle in range(-90, 91)]
    assert_allclose(beams(result), beams(built(parabola)), atol=0.011)
    assert "horizontal" in " ".join(result.warnings)


@pytest.mark.parametrize("title", ["Radiation angle (deg)", "Winkel (Grad)", "Radial angle"])
def test_only_radians_are_radians(read, title):
    right, notes = read((PATTERNS / "radiation_angle_right.csv").read_text())
    text = (PATTERNS / "radiation_angle.csv").read_text().replace("Radiation angle (deg)", title)
    assert (read(text)[0].tolist(), notes) == (right.tolist(), "")


def test_a_spreadsheets_error_is_refused_with_its_line():
    with pytest.raises(InputError, match="line 5: '#REF!'"):
        built(PATTERNS / "spreadsheet_error.csv")


def test_attenuations_are_never_read_upside_down(tmp_path):
    with pytest.raises(InputError, match="attenuations") as refusal:
        built(PATTERNS / "attenuation.txt")
    advised = json.loads(re.search(r"\[.*\]", str(refusal.value))[0])
    (tmp_path / "p").write_text("Angle Attenuation\n" + (PATTERNS / "attenuation.txt").read_text())
    for result in (built(PATTERNS / "attenuation.txt", columns=advised), built(tmp_path / "p")):
        assert_allclose(
            np.add(beams(result), [0, 6]), beams(built(PATTERNS / "right.csv")), atol=1e-6
        )
        assert "peak was taken as 0 dBi" in " ".join(result.warnings)


def test_a_peak_far_from_broadside_is_told_with_the_turn_that_mends_it():
    (warning,) = (text for text in built(PATTERNS / "turned.csv").warnings if "broadside" in text)
    table = np.loadtxt(PATTERNS / "turned.csv", delimiter=",", skiprows=1)
    mended = built(table - [float(re.search(r"subtract (\d+)", warning)[1]), 0])
    assert_allclose(beams(mended), beams(built(PATTERNS / "right.csv")))
    assert not any("broadside" in text for text in mended.warnings)


def nec(megahertz, offset_db):
    return (
        f"  - - - - - - FREQUENCY - - - - - -\n  FREQUENCY= {megahertz:.4E} MHZ\n"
        "  - - - CURRENTS AND LOCATION - - -\n  1  1  0.0  0.0  0.1  0.05  1.0E-03  2.0E-03\n\n"
        "  - - - RADIATION PATTERNS - - -\n\n  - - ANGLES - -  - POWER GAINS -\n"
        "  THETA  PHI  VERT.  HOR.  TOTAL  AXIAL  TILT  SENSE\n DEGREES DEGREES DB DB DB RATIO\n"
        + rows(lambda t, p: f"{t:8.2f}{p:9.2f} -999.99 0 {gain(t, p, 0) + offset_db} LINEAR")
        + "\n  AVERAGE POWER GAIN= 9.9E-01\n ***** DATA CARD NO. 4 EN 0 0 0\n"
    )


def field(theta, phi):
    volts = (10 ** (gain(theta, phi) / 10) * 376.73 / 2 / np.pi) ** 0.5
    return f"{0.6 * volts} 0 0 {-0.8 * volts}"


CST = "Theta [deg.]  Phi   [deg.]  Abs({0})[{1}]  Abs(Theta)[{1}] Phase(Theta)[deg.] Ax.Ratio[]\n"
CUT = [(angle,) for angle in range(-180, 181, 10)]
WIDE = [(freq, phi) for freq in (27, 28) for phi in (90, 0)]
FILES = {
    "hfss long": '"Freq [GHz]","w [mm]","Phi [deg]","Theta [deg]","dB(GainPhi) []","GainTotal []"\n'
    + rows(
        lambda f, w, d: f"{f},{w},{d[1]},{d[0]},-9,{10 ** (gain(*d) / 10) * (f - 26) / 2 * w}",
        product((27, 28), (1, 2), SPHERE),
    ),
    "hfss wide": "Theta [deg]"
    + "".join(f",\"dB(GainTotal) [] - Freq='{f}GHz' Phi='{p}deg'\"" for f, p in WIDE)
    + "\n"
    + rows(lambda t: f"{t}," + ",".join(str(gain(t, p) + f - 28) for f, p in WIDE), CUT),
    "hfss over phi": "Phi [deg]"
    + "".join(f",\"dB(GainTotal) [] - Theta='{t}deg'\"" for t in range(0, 181, 10))
    + "\n"
    + rows(
        lambda p: f"{p}," + ",".join(str(gain(t, p)) for t in range(0, 181, 10)),
        [(p,) for p in range(-180, 181, 45)],
    ),
    "hfss listing": "=====\nANSOFT     01/01/26\nXY Plot 1    00:00:00\n-----\n"
    "  Theta [deg]    dB(GainTotal) []    dB(GainTotal) []\n"
    "     Freq='28GHz' Phi='90deg'    Freq='28GHz' Phi='0deg'\n"
    + rows(lambda t: f"  {t}   {gain(t, 90)}   {gain(t, 0)}", CUT),
    "hfss radians": "Phi[rad],Theta[rad],mag(GainTotal)\n"
    + rows(lambda t, p: f"{np.radians(p)},{np.radians(t)},{10 ** (gain(t, p) / 10)}"),
    "hfss polarisations": "Phi[deg],Theta[deg],dB(GainTheta),dB(GainPhi)\n"
    + rows(lambda t, p: f"{p},{t},{gain(t, p) - 0.96910},{gain(t, p) - 6.98970}"),
    "ffd": "0 180 19\n0 360 37\nFrequencies 2\nFrequency 2e10\n"
    + rows(lambda t, p: "1 0 0 0")
    + "Frequency 2.8e10\n"
    + rows(field),
    "ffd of one frequency": "0 180 19\n0 360 37\n" + rows(field),
    "cst": CST.format("Grlz", "dBi  ")
    + "-----\n"
    + rows(lambda t, p: f"{t} {p} {gain(t, p)} 0 9 4"),
    "cst linear": CST.format("Dir.", "    ")
    + rows(lambda t, p: f" {t}  {p}  {10 ** (gain(t, p) / 10)}  1  9  4"),
    "nec": nec(27000, -2) + nec(28000, 0),
    "msi": "NAME 3 dB patch\nFREQUENCY 28000\nGAIN 4.85 dBd\nTILT 0\nHORIZONTAL 360\n"
    + rows(lambda a: f"{a}\t{7 - gain(a, 0)}", [(a,) for a in range(360)])
    + "VERTICAL 360\n"
    + rows(lambda a: f"{a}\t1", [(a,) for a in range(360)]),
    "azimuth and elevation": "Az;El;Gain\ndeg;deg;dBi\n"
    + rows(lambda t, p: f"{p};{90 - t};{gain(t, p, 0)}", product((80, 90), range(0, 360, 10))),
    "pole to pole": "Theta deg Gain dBi\n"
    + rows(lambda a: f"{a + 90} {gain(a, 0)}", [(a,) for a in FRONT]),
}
RELATIVE = {
    "cst field": CST.format("E   ", "V/m  ")
    + rows(lambda t, p: f"{t} {p} {7 * 10 ** (gain(t, p) / 20)} 0 9 4"),
    "hfss fields": "Phi[deg] Theta[deg] re(rETheta)[mV] im(rETheta)[mV] re(rEPhi)[mV] im(rEPhi)[mV]"
    + "\n"
    + rows(lambda t, p: f"{p} {t} {field(t, p)}"),
    "ffs": "// CST Farfield Source File\n\n// Version:\n3.0\n\n// Position\n0 0 0\n\n"
    "// >> Total #phi samples, total #theta samples\n37 19\n\n"
    "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n"
    + rows(lambda t, p: f"{p} {t} {field(t, p)}"),
}


@pytest.mark.parametrize("name", FILES)
def test_each_dialect_gives_the_cut_and_names_it(read, name):
    gains_db, notes = read(FILES[name])
    assert_allclose(gains_db, RIGHT, atol=1e-4)
    assert "the cut over" in notes


@pytest.mark.parametrize("name", RELATIVE)
def test_a_field_gives_the_shape_and_says_that_it_has_no_gain(read, name):
    gains_db, notes = read(RELATIVE[name])
    assert_allclose(gains_db, RIGHT - RIGHT.max(), atol=1e-4)
    assert "no absolute gain" in notes


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        (FILES["hfss long"], "at 28 GHz was taken.*2 variations, and the first was taken .w=1"),
        (FILES["nec"], "over phi at theta = 90°.*broadside at phi = 0°"),
        (FILES["ffd"], "for 1 W"),
        (FILES["cst linear"], "directivity"),
        (FILES["msi"].replace(" dBd", ""), "read as dBd"),
        (FILES["msi"].replace("28000", "900"), "at 0.9 GHz"),
        ("angle,gain_db\n-89,0\n0,5\n89,0\n", "held to ±90°"),
        ("-90 -3\n0 5\n90 -3\n", "no titles"),
        ("Theta,dB10normalize(GainTotal)\n-90,-9\n0,0\n90,-9\n", "peak of 0.0 dB was taken"),
        ("freq,angle,gain_db\n" + rows("{},{},1".format, product((28, 39), FRONT)), "at 28 GHz"),
        ("angle,dB(GainPhi)\n-90,0\n0,5\n90,0\n", "one polarisation"),
    ],
    ids=range(11),
)
def test_each_choice_and_guess_is_told(read, text, phrase):
    assert re.search(phrase, read(text)[1])


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("theta,gain_db\n" + rows(lambda t: f"{t},{-t / 9}", CUT[18:]), "must reach"),
        ("theta,gain_db\n" + rows(lambda t: f"{t + 10},{-t / 9}", CUT[17:]), "without a hole"),
        ("theta,phi,gain_db\n" + rows(lambda p: f"10,{p},1", CUT), "circles the axis"),
        ("angle,gain_db\n-1.6,0\n0,5\n1.6,0\n", "title them angle_rad"),
        ("angle,gain_db\nn/a,0\n-90,0\n90,0\n", "line 2"),
        ("angle,gain_db\n-90,0\n0,\n90,0\n", "line 3: an empty cell"),
        ("angle,gain_db\n-90,0\n0,5,5\n90,0\n", "line 3: this row has 3 cells"),
        ("angle,gain_db\n-90,0\nSecond unit\n90,0\n", "line 3: 'Second unit' interrupts"),
        ("angle,E plane (dB),H plane (dB)\n-90,0,1\n90,0,1\n", "twice.*skip"),
        ("Theta,re(rETheta) [V]\n-90,-1\n90,1\n", "no total gain"),
        ("Theta,dB20(GainTotal)\n-90,-1\n90,1\n", "has the columns"),
        ("-90 0 -3\n0 0 5\n90 0 -3\n", "second column is constant"),
        (FILES["ffd"].rsplit("\n", 3)[0], "cut short"),
        (FILES["msi"].replace("\n20\t", "\nx\t", 1), "line 26"),
    ],
    ids=range(14),
)
def test_what_is_no_cut_is_refused(read, text, phrase):
    with pytest.raises(InputError, match=phrase):
        read(text)


@pytest.mark.parametrize(
    ("heading", "spelt", "columns"),
    [
        ("", lambda a: f"{a} 0 {gain(a, 0)}", ("theta_deg", "phi_deg", "gain_db")),
        ("angle,gain\n", lambda a: f"{a},{10 ** (gain(a, 0) / 10)}", ("angle_deg", "gain_ratio")),
        ("angle,mag\n", lambda a: f"{np.radians(a)},{gain(a, 0)}", ("angle_rad", "gain_db")),
        ("x,y,z\n", lambda a: f"{a},1,{gain(a, 0)}", ("angle_deg", "skip", "gain_db")),
    ],
)
def test_the_columns_that_a_refusal_advises_give_the_cut(read, heading, spelt, columns):
    text = heading + rows(spelt, CUT)
    with pytest.raises(InputError) as refusal:
        read(text)
    assert any(title in str(refusal.value) for title in columns)
    assert_allclose(read(text, columns)[0], RIGHT, atol=1e-6)


@pytest.mark.parametrize("name", ["right.csv", "hfss_ratio.csv", "hfss_sphere.csv", "planet.msi"])
def test_a_pattern_saved_another_way_reads_the_same(read, name):
    text = (PATTERNS / name).read_text()
    right, tabbed = read(text)[0], text.replace(" " if "msi" in name else ",", "\t")
    commas = re.sub(r"(?<=\d)\.(?=\d)", ",", tabbed)
    for content in (
        text.upper(),
        text.lower(),
        text.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        text.replace("\n", "\n,,\n"),
        f"Patch 2, gain over angle\n\n{text}\nSaved on Monday\n",
        tabbed.encode("utf-16"),
        tabbed.replace("\t", ";"),
        tabbed.replace("\t", "   "),
        tabbed.replace("\t", ",").replace("\n", ",,\n"),
        commas.replace("\t", ";"),
        commas.replace("\t", "  "),
        re.sub(r'[^\t\n"]+', r'"\g<0>"', commas.replace('"', "")).replace("\t", ","),
    ):
        assert_allclose(read(content)[0], right, err_msg=repr(content[:200]))


def test_a_formula_is_not_taken_for_decibels_and_the_advice_reads_it(read):
    text = "Theta [deg],10^(dB10normalize(GainTotal)/20) []\n"
    text += "".join(f"{angle},{10 ** (gain(angle, 0) / 20)}\n" for angle in FRONT)
    with pytest.raises(InputError, match="field_v"):
        read(text)
    assert_allclose(read(text, ("theta_deg", "field_v"))[0], RIGHT - RIGHT.max(), atol=1e-6)


@pytest.mark.parametrize(
    "directions",
    [
        list(product(range(-180, 181, 10), range(0, 181, 10))),
        list(product(range(-180, 1, 10), range(0, 361, 10))),
        [(90, phi) for phi in range(0, 361, 10)] + [(theta, 0) for theta in range(0, 90, 10)],
    ],
    ids=["signed theta", "negative theta", "two cuts"],
)
def test_an_element_on_the_horizon_gives_its_cut_however_the_sphere_is_sampled(read, directions):
    text = rows(lambda theta, phi: f"{theta},{phi},{gain(theta, phi, 0)}", directions)
    assert_allclose(read("theta_deg,phi_deg,gain_db\n" + text)[0], [gain(90, a, 0) for a in FRONT])


def test_a_full_circle_finds_the_axis_that_the_element_looks_along(read):
    circle = [(theta, 0) for theta in range(-180, 181, 10)]
    text = rows(lambda theta, _: f"{theta},{gain(theta - 90, 0)}", circle)
    gains_db, notes = read("theta_deg,gain_db\n" + text)
    assert_allclose(gains_db, RIGHT)
    assert "broadside at theta = 90°" in notes


def test_a_designs_own_angles_are_variables(read):
    text = "t1 [deg],t2 [deg],Theta [deg],Phi [deg],dB(GainTotal) []\n"
    gains_db, _ = read(text + rows(lambda theta, phi: f"5,20,{theta},{phi},{gain(theta, phi)}"))
    assert_allclose(gains_db, RIGHT)


def test_a_far_field_source_gives_its_frequencies_and_its_power(read):
    text = "// CST Farfield Source File\n// Radiated/Accepted/Stimulated Power , Frequency\n"
    text += "0.4\n0.45\n0.5\n2e10\n\n1.8\n1.9\n2.0\n2.8e10\n\n"
    for watts in (5, 2):  # the first block's fields are too strong for its power
        volts = (376.73 * watts / (2 * np.pi)) ** 0.5
        text += "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n"
        text += rows(lambda t, p, volts=volts: f"{p} {t} {volts * 10 ** (gain(t, p) / 20)} 0 0 0")
    gains_db, notes = read(text)
    assert_allclose(gains_db, RIGHT, atol=1e-3)
    assert "28 GHz" in notes


def test_a_normalised_directivity_is_told(read):
    text = "".join(f"{a},{level}\n" for a, level in zip(FRONT, RIGHT - RIGHT.max(), strict=True))
    assert "peak of 0.0 dB was taken" in read("Theta [deg],dB10normalize(DirTotal) []\n" + text)[1]
