import json
import shutil

import numpy as np
import pytest

import butlerkit as bk
from butlerkit.pcb.fields import FieldSolver, LineCheck

DESIGN = {
    "center_ghz": 28,
    "band_ghz": [27.5, 28.5],
    "stackup": {"permittivity": 3.0, "height_mm": 0.127, "loss_tangent": 0.001, "foil": "rolled"},
    "crossover": {},
}


@pytest.mark.parametrize("flag", ["--refine", "--verify"])
def test_without_the_solver_a_flag_says_how_to_get_it(cli, monkeypatch, tmp_path, flag):
    monkeypatch.setenv("PATH", str(tmp_path))
    code, _, complaints = cli("layout", "microstrip-28ghz", "--size", 2, flag)
    assert (code, "apt install openems" in complaints) == (2, True)
    code, printed, _ = cli("layout", "microstrip-28ghz", "--size", 2, "--json")
    assert (code, json.loads(printed)["verification"]) == (0, None)


@pytest.mark.parametrize(
    ("size", "values", "cause"),
    [
        (6, {}, "need a whole board, but whole boards have the sizes"),
        (2, {"stackup.junctions": False}, "stackup.junctions is false"),
        (2, {"band_ghz": [10, 30]}, "covers 14–42 GHz"),
    ],
)
def test_what_cannot_be_solved_is_refused_before_any_run(stand_in, size, values, cause):
    with pytest.raises(bk.InputError, match=cause):
        bk.layout(bk.load_design(DESIGN, values), size=size, refine=True)
    assert not stand_in.calls


@pytest.fixture
def _known_answers(stand_in, monkeypatch, root):
    """Answer for the solver: each part with a stored solution, and a board with a wrong path."""

    def solve(self, artwork, frequency_hz, name, driven=None):
        ratio = frequency_hz[:, None, None] / 28e9
        if name == "the board":
            s = np.repeat(bk.build("ideal", size=4).network.s[:1], len(ratio), axis=0) * 0.9
            s[:, 0, 4] *= np.exp(1j * np.radians(20))
            s[:, 4:, 4:] = np.nan
            return s
        if name == "the bends":
            width, wavelength = self.line_mm
            return (
                np.exp(-2j * np.pi * (16 - 4 * 0.52) * width / wavelength) * (1 - np.eye(2))[None]
            )
        is_long = artwork.ports[2].x_mm > 3
        data = bk.read_touchstone(root / f"tests/em/5mil{'-crossover' * is_long}-corrected.s4p")
        order = [0, 1, 3, 2] if is_long else [0, 1, 2, 3]
        return data.s[abs(data.f - frequency_hz[:, None]).argmin(axis=1)][:, order][:, :, order]

    monkeypatch.setattr(FieldSolver, "solve", solve)
    monkeypatch.setattr(FieldSolver, "line_check", LineCheck(52.0, 50.0, 450.0, 450.0))


@pytest.mark.usefixtures("_known_answers")
def test_the_solvers_figures_stand_beside_the_models_and_are_judged(tmp_path):
    design = DESIGN | {"spec": {"peak_phase_error_deg": {"max": 10}}}
    result = bk.layout(design, size=4, verify=True, out=tmp_path / "out")
    found = result.verification
    assert found["figures"]["peak_phase_error_deg"] == pytest.approx(15)
    assert found["figures"]["excess_loss_db"] == pytest.approx(-20 * np.log10(0.9))
    for name in ("rms_phase_error_deg", "isolation_db"):
        assert found["model_figures"][name] == pytest.approx(result.figures[name])
        assert found["model_band_figures"][name] == pytest.approx(result.band_figures[name])
    assert result.summary.startswith("In the field solver, the board fails the spec on peak_phase")
    assert any("4.0% from the closed form's impedance" in each for each in result.warnings)
    shown = str(bk.load_result(tmp_path / "out/layout.json"))
    for text in (shown, (tmp_path / "out/layout.html").read_text(encoding="utf-8")):
        assert all(words in text for words in ("The whole board in openEMS", "15.00", "52.00"))


@pytest.mark.usefixtures("_known_answers")
def test_the_refined_design_draws_the_same_board_from_any_folder(tmp_path):
    own = {"parts": {"H2": {"dimensions_mm": {"series_width": 0.5}}}}
    result = bk.layout(DESIGN | own, size=4, refine=True, out=tmp_path / "out")
    shutil.move(tmp_path / "out", tmp_path / "moved")
    design = bk.load_design(tmp_path / "moved/refined.toml")
    assert design.layout.bend_shortening == 0.52
    assert design.parts["H2"].dimensions_mm["series_width"] == 0.5
    assert design.parts["H2"].file != design.hybrid.file
    again = bk.layout(design, size=4)
    assert (again.lines, again.figures) == (result.lines, result.figures)
    assert bk.layout(DESIGN | own, size=4, refine=True).figures == pytest.approx(result.figures)

    def etch_changes(source):
        etched = (bk.load_design(source, {"stackup.etch_um": um}) for um in (0, 30))
        return np.subtract(*(bk.build(each, size=2, points=2).network.s11.s for each in etched))

    by_file, by_model = etch_changes(design.with_values({"parts": None})), etch_changes(DESIGN)
    assert abs(by_model).min() > 0.01
    np.testing.assert_allclose(by_file, by_model, atol=0.003)


@pytest.mark.usefixtures("_known_answers")
def test_refined_parts_are_refused_on_another_nominal_stackup(tmp_path):
    refined = bk.layout(DESIGN, size=4, refine=True, out=tmp_path).refined
    others = {"permittivity": 3.2, "height_mm": 0.1, "foil": "standard", "metal": "gold"}
    for key, value in others.items():
        with pytest.raises(bk.InputError, match=r"files were solved for.*Refine the original"):
            bk.load_design(refined, {f"stackup.{key}": value})
    usual, moved = (
        bk.build(bk.load_design(refined, {"stackup.permittivity.offset": offset}), size=2).figures
        for offset in (0, 0.3)
    )
    assert moved["return_loss_db"] < usual["return_loss_db"] - 3


@pytest.mark.usefixtures("_known_answers")
def test_a_hadamard_board_keeps_its_hybrids_and_says_so():
    result = bk.layout(DESIGN | {"matrix": {"topology": "hadamard"}}, size=4, refine=True)
    assert {row["part"] for row in result.refinement["lengths"]} == {"crossover"}
    assert any("hybrids were not refined" in each for each in result.warnings)


@pytest.mark.long
@pytest.mark.usefixtures("_openems")
def test_a_board_of_refined_parts_agrees_with_its_solution_as_a_whole(tmp_path):
    wrong = {"hybrid": {"dimensions_mm": {"series_length": 1.85, "shunt_length": 1.7}}}
    result = bk.layout(DESIGN | wrong, size=2, refine=True, verify=True, out=tmp_path)
    solved, model = result.verification["figures"], result.verification["model_figures"]
    assert bk.layout(DESIGN | wrong, size=2).figures["return_loss_db"] < 22
    assert min(solved["return_loss_db"], solved["isolation_db"]) > 28
    for name, slack in {"excess_loss_db": 0.05, "amplitude_imbalance_db": 0.15}.items():
        assert solved[name] == pytest.approx(model[name], abs=slack)
    assert solved["rms_phase_error_deg"] < 1
    assert 0.5 < result.refinement["bend_shortening"] < 0.62
    assert not [each for each in result.warnings if "passive" in each or "plain line" in each]
