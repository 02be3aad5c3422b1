import numpy as np
import pytest
import skrf
from skrf.media import MLine

from butlerkit import InputError, build, tolerance
from butlerkit.media.microstrip import Microstrip
from butlerkit.media.stackup import IdealLines
from butlerkit.parts import structures

STACKUP = {"permittivity": 3.66, "height_mm": 0.254, "loss_tangent": 0.004, "roughness_um": 0.5}
LOSSLESS = STACKUP | {"loss_tangent": 0, "metal": "perfect", "junctions": False}
GHZ = [7.0, 9.0, 10.0, 10.5, 13.0]


def laminate(stackup=STACKUP):
    return Microstrip(10e9, **stackup)


def half_circuit(left, series, right):
    """S11, S21 and S22 of a line (z, θ) between two shunt admittances."""
    z, theta = series
    a, b = np.cos(theta) + 1j * z * np.sin(theta) * right, 1j * z * np.sin(theta)
    d = np.cos(theta) + b * left
    c = 1j * np.sin(theta) / z + np.cos(theta) * (left + right) + b * left * right
    total = a + b + c + d
    return (a + b - c - d) / total, 2 / total, (-a + b - c + d) / total


def stubs(line):
    """Half of a line that the symmetry plane cuts: open for the even mode, shorted for the odd."""
    z, theta = line
    return 1j * np.tan(theta / 2) / z, -1j / np.tan(theta / 2) / z


@pytest.fixture(params=["tem", "microstrip"])
def hybrid_and_line(request, hardware):
    """A hybrid from the product, and lossless lines worked out apart from it."""

    def hybrid(kind):
        stackup = {"stackup": LOSSLESS} if request.param == "microstrip" else {}
        made = hardware(
            {"center_ghz": 10, "hybrid": {"kind": kind, "model": request.param}} | stackup, GHZ
        )
        return made.beamformer(2).solve()[0]

    def line(ohm, degrees):
        if request.param == "tem":
            return ohm / 50, np.radians(degrees) * np.array(GHZ) / 10
        media = MLine(
            skrf.Frequency.from_f(GHZ, unit="GHz"), w=laminate(LOSSLESS).size(ohm)[0], h=0.254e-3,
            t=17e-6, ep_r=3.66, tand=0, diel="frequencyinvariant",
        )  # fmt: skip
        assert media.z0_characteristic[2].real == pytest.approx(ohm)
        return media.z0_characteristic.real / 50, np.radians(degrees) * media.beta / media.beta[2]

    return hybrid, line


def test_branch_line_matches_even_and_odd_modes(hybrid_and_line):
    hybrid, line = hybrid_and_line
    even, odd = (np.array(half_circuit(y, line(50 / 2**0.5, 90), y)) for y in stubs(line(50, 90)))
    expected = [even[0] + odd[0], even[0] - odd[0], even[1] + odd[1], even[1] - odd[1]]
    np.testing.assert_allclose(hybrid("quadrature")[:, :, 0].T, np.array(expected) / 2, atol=1e-10)


def test_rat_race_matches_even_and_odd_modes(hybrid_and_line):
    hybrid, line = hybrid_and_line
    quarter, long = line(50 * 2**0.5, 90), line(50 * 2**0.5, 270)
    even, odd = (
        np.array(half_circuit(a, quarter, b))
        for a, b in zip(stubs(quarter), stubs(long), strict=True)
    )
    # The symmetry plane pairs the sum port with output 1, and output 2 with the difference port.
    from_sum = [even[0] + odd[0], even[1] - odd[1], even[0] - odd[0], even[1] + odd[1]]
    from_difference = [even[1] - odd[1], even[2] + odd[2], even[1] + odd[1], even[2] - odd[2]]
    np.testing.assert_allclose(
        hybrid("180")[:, :, :2].T, np.array([from_sum, from_difference]) / 2, atol=1e-10
    )


def test_a_drawn_board_matches_scikit_rf():
    board = laminate()
    drawn = {"permittivity": np.array(3.8), "height_mm": np.array(0.28), "etch_um": np.array(20.0)}
    impedance, propagation = board.lines(np.array(GHZ) * 1e9, drawn)(1.0, 360.0)
    width, wavelength = board.size(50)
    media = MLine(
        skrf.Frequency.from_f(GHZ, unit="GHz"), w=width - 20e-6, h=0.28e-3, t=17e-6, ep_r=3.8,
        tand=0.004, rough=0.5e-6, diel="frequencyinvariant",
    )  # fmt: skip
    np.testing.assert_allclose(impedance * 50, media.z0_characteristic.real, rtol=1e-4)
    np.testing.assert_allclose(propagation.real, media.alpha * wavelength, rtol=1e-4)
    np.testing.assert_allclose(propagation.imag, media.beta * wavelength, rtol=1e-4)


def test_a_c_section_follows_schiffmans_formula():
    ratio = np.linspace(0.5, 1.5, 11)
    structure = structures.schiffman(np.zeros(1), np.full(1, 0.4 * 180), np.full(1, 90.0))
    s = structure.scattering(IdealLines(ratio))
    slope = np.tan(ratio * np.pi / 2) ** 2
    np.testing.assert_allclose(s[:, 1, 0].real, (1.4**2 - slope) / (1.4**2 + slope), atol=1e-12)
    np.testing.assert_allclose(s[:, 0, 0], 0, atol=1e-12)


def test_schiffman_shifters_hold_their_phase_over_the_band():
    def worst(kind):
        design = {"band_ghz": [54, 66], "phase_shifter": {"model": "tem", "kind": kind}}
        result = build(design, size=4, points=3)
        assert result.figures["peak_phase_error_deg"] < 1e-9
        return result.band_figures["peak_phase_error_deg"]

    assert worst("delay-line") == pytest.approx(45 * 0.1 / 2)
    assert worst("schiffman") < 0.2


@pytest.mark.parametrize("size", [3, 4, 8])
@pytest.mark.parametrize(
    ("shifter", "medium"), [("delay-line", "microstrip"), ("schiffman", "stripline")]
)
def test_a_lossless_board_is_ideal_at_the_centre(size, shifter, medium):
    design = {
        "center_ghz": 10,
        "stackup": LOSSLESS | {"medium": medium},
        "crossover": {},
        "phase_shifter": {"kind": shifter},
    }
    result = build(design, size=size, points=3)
    assert result.figures["peak_phase_error_deg"] < 1e-6
    assert result.figures["excess_loss_db"] < 1e-9
    assert {name for row in result.dimensions for name in row["parts"].split()} == {
        row["name"] for row in result.parts
    }


def test_printed_sizes_are_near_a_hand_calculation():
    stackup = {"permittivity": 4.4, "height_mm": 1.6, "junctions": False}
    rows = build({"center_ghz": 1, "stackup": stackup}, size=2).dimensions
    # Wheeler's synthesis gives 3.06 mm for 50 ohm on this board, with ε_eff near 3.33.
    assert rows[1]["width_mm"] == pytest.approx(3.06, rel=0.02)
    assert rows[1]["length_mm"] == pytest.approx(299.79 / 4 / 3.33**0.5, rel=0.02)


def test_physical_tolerances_reach_the_figures():
    stackup = LOSSLESS | {
        "permittivity": {"nominal": 3.66, "sigma": 0.05},
        "etch_um": {"sigma": 0.1},
    }
    result = tolerance({"center_ghz": 10, "stackup": stackup}, size=4, trials=100, workers=1)
    assert result.sensitivity[0]["key"] == "stackup.permittivity"
    assert result.figures["rms_phase_error_deg"]["std"] > 0.02


def test_lines_outside_the_models_range_are_flagged():
    stackup = STACKUP | {"height_mm": 0.6, "thickness_um": 0.3, "junctions": False}
    thick = build({"stackup": stackup}, size=4, points=3)
    for phrase in ("junctions", "surface waves", "skin depths"):
        assert any(phrase in warning for warning in thick.warnings)
    assert any("meet in ideal points" in warning for warning in thick.warnings)
    assert build({"center_ghz": 10, "stackup": STACKUP}, size=4, points=3).warnings == []
    with pytest.raises(InputError, match="ohm line"):
        build({"center_ghz": 1, "stackup": STACKUP | {"permittivity": 30}}, size=13)
