"""Files that users stored must open in every later version. Never regenerate these samples."""

import tomllib
from pathlib import Path

import pytest

from butlerkit import load_result, trade

SAMPLES = Path(__file__).parent / "format-1"


@pytest.mark.parametrize("study", ["trade", "build", "inspect", "tolerance", "budget", "paper"])
def test_a_result_of_format_1_opens(study):
    result = load_result(SAMPLES / f"{study}.json")
    assert (result.format, result.study) == (1, study)
    assert all(len(table) for table in result.tables.values())
    assert all(result.plot(name).has_data() for name in result.plots)


def assert_kept(stored, resolved):
    for key, value in stored.items():
        if isinstance(value, dict):
            assert_kept(value, resolved[key])
        elif key != "file":
            assert resolved[key] == ("inf" if value == float("inf") else value)


@pytest.mark.parametrize("name", ["parts.toml", "files.toml"])
def test_a_design_of_format_1_runs_with_all_its_keys(name):
    result = trade(SAMPLES / name, sizes=4, snr_db=25, trials=2, workers=1)
    assert_kept(tomllib.loads((SAMPLES / name).read_text()), result.design)
    assert [row["hardware"] for row in result.rows] == ["ideal", "design"]
