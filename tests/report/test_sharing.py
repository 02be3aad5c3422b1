"""Results as objects, and as files that are moved and sent on."""

import json
import os
import shutil
import subprocess
import sys
import typing

import numpy as np
import pytest

import butlerkit
from butlerkit import InputError, build, load_result, tolerance, trade

DESIGN = """center_ghz = 28
[hybrid]
file = ["lot a/hybrid.s4p", "lot b/hybrid.s4p"]
phase_error_deg = { nominal = 4, sigma = 2 }
[link]
antennas = 16
users = 8
"""


@pytest.fixture
def project(tmp_path, root):
    folder = tmp_path / "secret customer"
    for lot in ("lot a", "lot b"):
        (folder / lot).mkdir(parents=True)
        shutil.copy(root / "measurements/hybrid.s4p", folder / lot)
    (folder / "design.toml").write_text(DESIGN)
    return folder


def test_a_result_is_a_container_of_its_keys(saved):
    for result in saved[1].values():
        assert "warnings" in result
        assert "nothing" not in result
        assert list(result) == list(result.data)


def test_every_key_of_a_result_is_a_typed_field(saved):
    for result in saved[1].values():
        assert type(result) is getattr(butlerkit, type(result).__name__)
        assert set(result) - set(typing.get_type_hints(type(result))) <= {"yield", "arrays"}
        assert all(getattr(result, key) is result[key] for key in result)


def test_a_build_of_version_0_1_gets_its_circuit_and_its_steps(root):
    result = load_result(root / "tests/format-1/build.json")
    np.testing.assert_allclose(result.circuit().s_external, result.network.s, atol=1e-10)
    for beam in result.beams:
        assert beam["steps_deg"] == pytest.approx([beam["step_deg"]] * (result.size - 1), abs=15)


def test_editing_a_table_leaves_the_result_alone(saved):
    for result in saved[1].values():
        before = result.to_json(), {name: t.to_csv() for name, t in result.tables.items()}
        for table in result.tables.values():
            for place, cell in enumerate(table.iloc[0]):
                if isinstance(cell, list):
                    cell.clear()
                elif table.dtypes.iloc[place] == "float64":
                    table.iloc[0, place] = -1.0
        assert (result.to_json(), {n: t.to_csv() for n, t in result.tables.items()}) == before


def test_saved_files_hold_no_absolute_path_and_move_with_their_project(project, tmp_path):
    quick = {"trials": 5, "workers": 1, "out": project / "results"}
    first = tolerance(project / "design.toml", size=4, trim="phase", **quick)
    network = first.trial_network()
    files = sorted(project.glob("lot*/*.s4p"))
    trade(project / "design.toml", sizes=4, sweep={"hybrid.file": files}, **quick)
    for path in (project / "results").iterdir():
        assert b"secret customer" not in path.read_bytes(), path.name
    assert "lot a/hybrid.s4p" in (project / "results/trade.html").read_text(encoding="utf-8")
    assert os.path.isabs(first.report)

    moved = project.rename(tmp_path / "elsewhere")
    loaded = load_result(moved / "results/tolerance.json")
    np.testing.assert_array_equal(loaded.trial_network().s, network.s)
    assert loaded.report == str(moved / "results/tolerance.html")
    assert build(loaded.trimmed_design, size=4).figures["rms_phase_error_deg"] > 0
    rows = load_result(moved / "results/trade.json").rows
    assert rows[0]["hybrid.file"] == str(moved / "lot a/hybrid.s4p")


def test_a_result_with_absolute_paths_moves_too(project, tmp_path):
    result = tolerance(project / "design.toml", size=2, trials=2, out=project / "results")
    network = result.trial_network()
    (project / "results/tolerance.json").write_text(result.to_json())
    moved = project.rename(tmp_path / "elsewhere")
    np.testing.assert_array_equal(load_result(moved / "results").trial_network().s, network.s)


def test_a_trial_that_version_0_1_saved_is_remade_as_it_was(root):
    result = load_result(root / "tests/format-1/tolerance.json")
    s, row = result.trial_network(0).s, result.tables["trials"].iloc[0]
    worst_db = -20 * np.log10(abs(np.diagonal(s, axis1=1, axis2=2)).max())
    assert worst_db == pytest.approx(row["return_loss_db"])
    assert worst_db < 40
    result.design["hybrid"]["loss_db"] = 2
    with pytest.raises(InputError, match="comes out otherwise"):
        result.trial_network(0)


@pytest.mark.parametrize("encoding", ["cp1252", "latin-1"])
def test_a_narrow_code_page_loses_no_sign(encoding):
    printed = subprocess.run(
        [sys.executable, "-m", "butlerkit", "build", "--size=2", "--points=3"],
        env=os.environ | {"PYTHONIOENCODING": encoding},
        capture_output=True,
        check=True,
    ).stdout.decode(encoding)
    assert "<= 8: holds" in printed
    assert ">= 10: holds" in printed
    assert "?" not in printed


def test_names_in_other_scripts_are_drawn_without_a_warning(network, quadrature, tmp_path):
    hybrids = [network(quadrature(0.3), "混合器"), network(quadrature(1), "하이브리드")]
    link = {"link": {"antennas": 16, "users": 8}}
    result = trade(link, sizes=2, trials=2, sweep={"hybrid.file": hybrids}, out=tmp_path)
    first, second = (text.get_text() for text in result.plot("map").get_xticklabels())
    assert first != second
    assert "混合器" in (tmp_path / "trade.html").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "trade.json").read_text())["rows"] == result.rows
