"""Multi-section branch-lines, coupled lines and C-sections, alone and through the studies."""

import re
import tomllib

import numpy as np
import pytest
import skrf
from skrf.circuit import Circuit
from skrf.media import DefinedGammaZ0

from butlerkit import InputError, build, load_design, parts, tolerance, trade

OCTAVE = "stripline-octave"
BAND = {"center_ghz": 6, "band_ghz": [4, 8]}
TEM = BAND | {"hybrid": {"structure": "coupled-line", "sections": 3}}
TEM |= {"phase_shifter": {"model": "tem", "kind": "schiffman"}}
STRIPLINE = {"medium": "stripline", "permittivity": 2.2, "height_mm": 3.277, "core_mm": 0.127}
ALUMINA = {"laminate": "Alumina", "height_mm": 0.635, "thickness_um": 4, "roughness_um": 0}
FINE = {"min_gap_mm": 0.02, "min_width_mm": 0.02}
FR4 = {"permittivity": 4.4, "height_mm": 1.6, "thickness_um": 35, "roughness_um": 1}
F = skrf.Frequency(4, 8, 41, "GHz")


def quick(design, values=None, size=4):
    return build(load_design(design, values), size=size, points=3)


def warning(result, words):
    return next((each for each in result.warnings if words in each), None)


def imbalance_db(network):
    return 20 * np.log10(abs(network.s[:, 2, 0] / network.s[:, 3, 0]))


@pytest.mark.parametrize(("sections", "percent"), [(1, 10.4), (2, 29.8), (3, 39.1)])
def test_a_branch_line_holds_its_band(sections, percent):
    f = skrf.Frequency(0.7, 1.3, 1201, "GHz")
    hybrid = parts.hybrid(f, center_ghz=1, model="tem", sections=sections)
    holds = (abs(hybrid.s[:, :2, 0]).max(axis=1) <= 0.1) & (abs(imbalance_db(hybrid)) <= 1)
    assert 100 * np.ptp(f.f[holds]) / 1e9 == pytest.approx(percent, abs=0.15)
    assert imbalance_db(hybrid)[600] == pytest.approx(0, abs=1e-9)


def test_two_sections_are_the_textbooks_lines_in_scikit_rf():
    def line(name, z):
        media = DefinedGammaZ0(F, z0=50 * z, z0_port=50, gamma=1j * np.pi / 2 * F.f / 6e9)
        return media.line(1, "m", name=name)

    a, b, c, d, middle = (line(name, 0.5**0.5) for name in "abcdm")
    left, right = (line(name, 1 + 2**0.5) for name in "lr")
    ports = [(Circuit.Port(F, f"port{n}", 50), 0) for n in range(4)]
    nodes = [[(a, 0), (left, 0)], [(c, 0), (left, 1)], [(b, 1), (right, 0)], [(d, 1), (right, 1)]]
    nodes = [[port, *node] for port, node in zip(ports, nodes, strict=True)]
    nodes += [[(a, 1), (b, 0), (middle, 0)], [(c, 1), (d, 0), (middle, 1)]]
    ours = parts.hybrid(F, center_ghz=6, sections=2)
    np.testing.assert_allclose(ours.s, Circuit(nodes).s_external, atol=1e-7)


@pytest.mark.parametrize(
    ("ratio", "sections", "even", "worst_db"),
    [
        (1.5, 1, [2.458], 0.218),
        (2, 1, [2.542], 0.625),
        (3, 1, [2.743], 1.505),
        (2, 3, [1.1285, 3.066], 0.034),
        (3, 3, [1.170, 3.253], 0.193),
        (3, 5, [1.0406, 1.272, 3.614], 0.028),
    ],
)
def test_coupled_lines_ripple_evenly(ratio, sections, even, worst_db):
    band = [1.0, ratio]
    given = {"structure": "coupled-line", "sections": sections}
    f = skrf.Frequency(*band, 401, "GHz")
    hybrid = parts.hybrid(f, center_ghz=np.mean(band), band_ghz=band, **given)
    ripple = imbalance_db(hybrid)
    assert (ripple.min(), ripple.max()) == pytest.approx((-worst_db, worst_db), abs=1e-3)
    # By Chebyshev's theorem, no other coupler does better than one with this many peaks.
    assert (
        np.count_nonzero(np.diff(np.sign(ripple[abs(ripple) > 0.99 * worst_db - 5e-4])))
        == sections + 1
    )
    np.testing.assert_allclose(hybrid.s[:, :2, 0], 0, atol=1e-12)
    np.testing.assert_allclose(np.angle(hybrid.s[:, 2, 0] / hybrid.s[:, 3, 0], deg=True), 90)
    design = {"center_ghz": np.mean(band), "band_ghz": band, "hybrid": given}
    rows = quick(design | {"stackup": STRIPLINE | {"core_mm": 0.09}}, size=2).dimensions
    assert [row["even_ohm"] / 50 for row in rows] == pytest.approx(even, abs=1e-3)
    assert [row["even_ohm"] * row["odd_ohm"] for row in rows] == pytest.approx([2500] * len(even))


def test_one_coupled_section_follows_the_closed_form():
    k, angle = 10 ** (-2.7 / 20), np.pi / 2 * F.f / 6e9
    below = (1 - k**2) ** 0.5 * np.cos(angle) + 1j * np.sin(angle)
    for structure in ("coupled-line", "lange"):
        s = parts.hybrid(F, center_ghz=6, structure=structure, coupling_db=2.7).s
        np.testing.assert_allclose(s[:, 2, 0], 1j * k * np.sin(angle) / below, atol=1e-12)
        np.testing.assert_allclose(s[:, 3, 0], (1 - k**2) ** 0.5 / below, atol=1e-12)


@pytest.mark.parametrize(("structure", "sections"), [("branch-line", 2), ("coupled-line", 5)])
def test_coupling_db_holds_at_the_centre(structure, sections):
    s = parts.hybrid(F, **BAND, structure=structure, sections=sections, coupling_db=6).s
    assert abs(s[20, 2 if structure == "coupled-line" else 3, 0]) == pytest.approx(10**-0.3)


def test_an_ideal_octave_matrix_and_what_equal_ripple_gains():
    slopes = quick(TEM, size=8).band_figures
    assert slopes["amplitude_imbalance_db"] == pytest.approx(0.1, abs=0.005)
    assert slopes["peak_phase_error_deg"] == pytest.approx(4.7, abs=0.05)
    even = quick(TEM, {"phase_shifter.equal_ripple": True}, 8)
    assert even.band_figures["peak_phase_error_deg"] < 1.7
    assert even.figures["peak_phase_error_deg"] < 1e-9


@pytest.mark.parametrize("size", [3, 8])
def test_lossless_stripline_is_the_tem_ideal(size):
    printed = {"stackup": STRIPLINE | {"metal": "perfect"}, "phase_shifter.model": None}
    ideal = quick(TEM, {"phase_shifter.routing_deg": 90}, size)
    np.testing.assert_allclose(quick(TEM, printed, size).network.s, ideal.network.s, atol=1e-5)


def test_tracks_that_skip_a_wideband_coupler_get_its_delay():
    figures = quick(TEM, {"phase_shifter.equal_ripple": True}, 6).band_figures
    assert figures["peak_phase_error_deg"] < 6
    assert figures["amplitude_imbalance_db"] < 0.7


def test_the_preset_holds_an_octave_and_has_a_yield():
    result = build(OCTAVE, size=8, points=5)
    assert [row["holds"] for row in result.spec] == [True, True]
    assert {row["line"] for row in result.dimensions if "X1" in row["parts"]} == {
        "2 x crossing line"
    }
    made = tolerance(OCTAVE, size=8, trials=60, points=5, workers=1)
    assert 0.5 < made["yield"] < 1
    keys = {f"stackup.{key}" for key in ("core_mm", "registration_um", "etch_um", "height_mm")}
    assert keys <= {row["key"] for row in made.sensitivity}


@pytest.mark.parametrize(
    ("change", "redrawn"),
    [
        ({"registration_um": 40}, {"offset": 0.04}),
        ({"etch_um": 30}, {"width": -0.03}),
        ({"core_mm": {"nominal": 0.127, "offset": 0.02}}, {"core_mm": 0.147}),
        ({"height_mm": {"nominal": 3.277, "offset": -0.2}}, {"height_mm": 3.077}),
        ({"permittivity": {"nominal": 2.2, "offset": 0.1}}, {"permittivity": 2.3}),
    ],
)
def test_a_tolerance_acts_as_the_same_strips_drawn_on_that_board(change, redrawn):
    design = BAND | {"stackup": STRIPLINE, "hybrid": {"structure": "coupled-line"}}
    nominal = quick(design, size=2)
    sizes = {
        n: nominal.dimensions[0][f"{n}_mm"] + redrawn.get(n, 0)
        for n in ("length", "width", "offset")
    }
    board = STRIPLINE | {key: value for key, value in redrawn.items() if key in STRIPLINE}
    drawn = quick(design, {"stackup": board, "hybrid.dimensions_mm": sizes}, 2).network.s
    made = quick(design, {"stackup": STRIPLINE | change}, 2).network.s
    assert abs(made - nominal.network.s).max() > 0.008
    np.testing.assert_allclose(made, drawn, atol=2e-4)


def test_microstrips_modes_differ_in_speed():
    stackup = ALUMINA | FINE | {"metal": "perfect", "loss_tangent": 0}
    shifter = parts.phase_shifter(F, center_ghz=6, lag_deg=45, kind="schiffman", stackup=stackup)
    assert 10 < -shifter.s_db[20, 0, 0] < 20
    assert shifter.s_deg[20, 1, 0] == pytest.approx(360 - 45 - 90 - 180, abs=1e-6)
    lange = parts.hybrid(F, **BAND, structure="lange", stackup=stackup)
    assert 20 < -lange.s_db[:, 1, 0].max() < 35
    assert abs(imbalance_db(lange)).max() == pytest.approx(0.625, abs=0.1)
    assert shifter.is_lossless(1e-9)
    assert lange.is_lossless(1e-9)


@pytest.mark.parametrize(
    ("design", "values"),
    [
        (OCTAVE, {"stackup.permittivity": 2.94, "stackup.height_mm": 1.143, "hybrid.sections": 1}),
        (BAND | {"stackup": ALUMINA}, {"hybrid.structure": "lange"}),
        ("microstrip-28ghz", {"hybrid.sections": 2}),
        (BAND | {"stackup": STRIPLINE}, {"stackup.core_mm": None, "stackup.height_mm": 0.1}),
    ],
)
def test_what_cannot_be_made_is_refused_with_a_stackup_that_will_do(design, values):
    with pytest.raises(InputError, match="would do") as error:
        quick(design, values, 2)
    remedies = re.findall(r"(stackup\.\w+) of ([\d.]+)", str(error.value))
    assert len(remedies) == (2 if design == OCTAVE else 1)
    for key, value in remedies:
        rows = quick(design, values | {key: float(value)}, 2).dimensions
        assert min(min(row["width_mm"], row["gap_mm"] or 1) for row in rows) >= 0.1


def test_a_c_section_that_is_too_fine_is_told_or_crosses_the_core():
    values = {"phase_shifter.kind": "schiffman"}
    told = warning(quick("microstrip-28ghz", values), "cannot be etched")
    values["stackup.height_mm"] = float(re.search(r"height_mm of ([\d.]+)", told)[1])
    assert not warning(quick("microstrip-28ghz", values), "cannot be etched")
    rows = quick(OCTAVE, {"layout.min_gap_mm": 0.5}).dimensions
    assert [row["gap_mm"] for row in rows if row["offset_mm"] and "C-" in row["line"]] == [None]


@pytest.mark.parametrize(
    ("design", "advised"),
    [
        ({"band_ghz": [5.4, 6.6], "stackup": FR4 | {"height_mm": 0.8}}, ("branch-line", 2)),
        ({"band_ghz": [5, 7]}, ("branch-line", 3)),
        ({}, ("coupled-line", 1)),
        ({"stackup": ALUMINA, "layout": FINE}, ("lange", 1)),
        ({"spec": {"amplitude_imbalance_db": {"max": 1}}}, ("coupled-line", 3)),
        ({"band_ghz": [1.5, 10.5]}, ("coupled-line", 5)),
    ],
)
def test_a_band_that_is_too_wide_is_told_with_the_structure_that_covers_it(design, advised):
    design = BAND | design | {"hybrid": {"sections": 1}}
    told = warning(quick(design), "too wide")
    assert f'structure = "{advised[0]}" and hybrid.sections = {advised[1]}.' in told
    values = dict(zip(("hybrid.structure", "hybrid.sections"), advised, strict=True))
    assert not warning(quick(design, values), "too wide")
    figures = quick(design, values, 2).band_figures
    assert figures["amplitude_imbalance_db"] <= 1
    assert min(figures["return_loss_db"], figures["isolation_db"]) >= 20


def test_crossings_that_spoil_the_band_are_told():
    assert warning(quick(TEM, {"crossover.model": "tem"}), "two branch-lines does not cover")
    assert warning(quick(OCTAVE, {"crossover": {}}), "at most 7 dB of isolation at 8 GHz")
    assert not warning(quick(OCTAVE), "cross")


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"hybrid.sections": 2}, "coupled-line hybrid has 1, 3 or 5"),
        ({"hybrid.kind": "180"}, "no 180° hybrid"),
        ({"parts.H1.structure": "lange"}, "parts.H1.sections is 3, but a lange"),
        ({"hybrid": {"kind": "180", "coupling_db": 4}}, "splits equally"),
        ({"hybrid.model": "microstrip"}, "One board has one medium"),
        ({"stackup.medium": "microstrip"}, "gives core_mm"),
        ({"stackup.core_mm": 2}, "whole distance between the grounds"),
        ({"stackup.etch_um": -400}, "closes the gap"),
        ({"hybrid.dimensions_mm": {"middle_gap": 0.1}}, "has no middle_gap"),
        ({"hybrid.dimensions_mm": {"middle_offset": 250}}, "do not couple"),
    ],
)
def test_mistakes_are_refused(values, words):
    with pytest.raises(InputError, match=words):
        quick(OCTAVE, values)


@pytest.mark.parametrize(
    ("design", "size"),
    [
        (OCTAVE, 6),
        ({"center_ghz": 2.45, "stackup": FR4, "hybrid": {"sections": 3}, "crossover": {}}, 4),
    ],
)
def test_the_written_netlist_is_the_same_matrix(design, size):
    result = quick(design, size=size)
    wired = quick(tomllib.loads(result.netlist["design_file"]), size=size)
    np.testing.assert_allclose(wired.network.s, result.network.s, atol=1e-7)


def test_the_wideband_link_gains_from_wideband_parts():
    link = {"antennas": 16, "users": 2, "bandwidth_mhz": 4000, "subcarriers": 4, "adc_bits": 8}
    design = load_design(OCTAVE, {"link": link | {"jammer_db": 0, "data_symbols": 64}})
    narrow = design.with_values({"hybrid": None, "phase_shifter": None})
    wide, single = (
        next(
            row["rate"]
            for row in trade(each, sizes=4, snr_db=15, trials=3, workers=1).rows
            if row["hardware"] != "ideal"
        )
        for each in (design, narrow)
    )
    assert wide > single + 0.1
