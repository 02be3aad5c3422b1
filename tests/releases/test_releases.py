"""What a released butlerkit offered must still be there. Things may be added, and nothing else."""

import json
import runpy
from pathlib import Path

import pytest

import butlerkit

HERE = Path(__file__).parent
TODAY = runpy.run_path(str(HERE / "record.py"))
RECORDS = {path.stem: json.loads(path.read_text()) for path in sorted(HERE.glob("*.json"))}

# Seeded numbers that were wrong when they were released, with today's. By run.
CORRECTED = {
    # Three of the four leads are within the statistical error, and a tie goes to the smaller size.
    "trade": {"best.size": [1, 1, 6, 4], "best.lead": [-1 / 96, -5 / 96, 12 / 96, -9 / 96]},
    # At best, size 2 serves 41 % (25–59 %) for a target of 40 %, which is no margin.
    "budget": {"rows.status": ["none", "limited"], "rows.limit": [None, 3.093750]},
}
# What a release took once and may now be given several times. Given once, it works as it did.
WIDENED = {"flags": ["/budget/--vary/repeatable was False and is True"]}


def losses(then, now, path="", tolerance=1e-6):
    """Where `now` lacks, or differs from, what `then` holds."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key in now:
                yield from losses(value, now[key], f"{path}/{key}", tolerance)
            else:
                yield f"{path}/{key} is gone"
        for key in now.keys() - then.keys():
            added = now[key] if isinstance(now[key], dict) else {}
            is_argument = path.endswith("arguments") or "self" in then
            if added.get("required") or (is_argument and added["default"] == "required"):
                yield f"{path}/{key} is newly required"
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from losses(*pair, f"{path}/{index}", tolerance)
    elif now != (pytest.approx(then, abs=tolerance) if isinstance(then, float) else then):
        yield f"{path} was {then!r} and is {now!r}"


PARTS = {
    "names": "names",
    "flags": "flags",
    "design": "design_defaults",
    "own design": "own_design_defaults",
}


@pytest.mark.parametrize(
    ("release", "part"),
    [(release, part) for release in RECORDS for part in PARTS if part in RECORDS[release]],
)
def test_the_interface_is_kept(release, part):
    assert list(losses(RECORDS[release][part], TODAY[PARTS[part]]())) == WIDENED.get(part, [])


@pytest.mark.parametrize(
    ("release", "name"),
    [(release, name) for release in RECORDS for name in RECORDS[release]["runs"]],
)
def test_keys_columns_files_and_seeded_numbers_are_kept(release, name):
    then, now = RECORDS[release]["runs"][name], TODAY["run"](name)
    assert list(losses(then["members"], now["members"])) == []
    for key, kind in then["keys"].items():
        if key == "warnings[]" and "warnings" in now["keys"]:
            continue
        # What was empty or null may have got content.
        filled = kind is None and any(k.startswith((f"{key}.", f"{key}[")) for k in now["keys"])
        assert filled or key in now["keys"], key
        assert kind is None or now["keys"][key] == kind, key
    assert next(iter(now["tables"])) == next(iter(then["tables"]))
    for table, columns in then["tables"].items():
        assert now["tables"][table][: len(columns)] == columns
    assert now["plots"][0] == then["plots"][0]
    assert set(then["plots"]) <= set(now["plots"])
    assert set(then["files"]) <= set(now["files"])
    # The detector's single precision rounds differently on other processors, which can turn a bit.
    is_link = name.startswith(("trade", "budget", "paper"))
    numbers = then["numbers"] | CORRECTED.get(name, {})
    assert list(losses(numbers, now["numbers"], tolerance=2e-4 if is_link else 1e-6)) == []


def test_a_break_is_noticed(monkeypatch):
    def trade(design, *, sizes=None, band):
        """It lacks most arguments, and requires two."""

    # Undoing `setattr` would leave the lazily loaded function pinned to the package.
    monkeypatch.setitem(vars(butlerkit), "trade", trade)
    monkeypatch.setattr(butlerkit, "__all__", [n for n in butlerkit.__all__ if n != "budget"])
    found = list(losses(RECORDS["d9ce1e2"]["names"], TODAY["names"]()))
    assert {
        "/budget is gone",
        "/trade/arguments/seed is gone",
        "/trade/arguments/band is newly required",
        "/trade/arguments/design/default was 'null' and is 'required'",
    } <= set(found)
