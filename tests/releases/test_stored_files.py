"""Files that users stored must open in every later version. Never regenerate these samples."""

import json
import tomllib
from pathlib import Path

import pytest

from butlerkit import build, load_result, trade

SAMPLES = Path(__file__).parents[1] / "format-1"
RESULTS = sorted(SAMPLES.rglob("*.json"))
DESIGNS = sorted((SAMPLES / "829c137").rglob("*.toml"))


def name(path):
    return path.relative_to(SAMPLES).as_posix()


def assert_whole(stored, loaded):
    """All that was stored is there, but for paths, which are made absolute."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            if key != "design_file":
                assert_whole(value, loaded[key])
    elif isinstance(stored, list):
        for pair in zip(stored, loaded, strict=True):
            assert_whole(*pair)
    elif not (isinstance(stored, str) and stored.startswith(("./", "../", "/"))):
        assert loaded == stored


@pytest.mark.parametrize("path", RESULTS, ids=name)
def test_a_result_of_format_1_opens_whole(path):
    result = load_result(path)
    assert (result.format, result.study) == (1, path.stem)
    assert_whole(json.loads(path.read_text()), result.data)
    assert result.summary
    assert all(len(table) for table in result.tables.values())
    assert all(result.plot(name).has_data() for name in result.plots)


def assert_kept(stored, resolved):
    for key, value in stored.items():
        if isinstance(value, dict):
            assert_kept(value, resolved[key])
        elif key != "file":
            assert resolved[key] == ("inf" if value == float("inf") else value)


@pytest.mark.parametrize("path", DESIGNS, ids=name)
def test_a_design_that_a_release_wrote_builds_a_working_matrix(path):
    stored = tomllib.loads(path.read_text())
    result = build(path, size=None if "netlist" in stored else 4, points=2)
    assert_kept(stored, result.design)
    # The fitted board has a line that is 14° too long, and the presets have nominal errors.
    assert result.figures["rms_phase_error_deg"] < (3 if "stackup" in stored else 10)


def test_a_stored_trial_can_be_made_again():
    result = load_result(SAMPLES / "829c137/tolerance")
    assert result.trial_network("worst").nports == 8


@pytest.mark.parametrize("name", ["parts.toml", "files.toml"])
def test_a_design_of_format_1_runs_with_all_its_keys(name):
    result = trade(SAMPLES / name, sizes=4, snr_db=25, trials=2, workers=1)
    assert_kept(tomllib.loads((SAMPLES / name).read_text()), result.design)
    assert [row["hardware"] for row in result.rows] == ["ideal", "design"]
