import itertools
import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from butlerkit import InputError, budget, build, load_design, paper, tolerance, trade
from butlerkit.design import as_json, design_text
from butlerkit.design.files import presets

KEY = "phase_shifter.phase_error_deg"
EDITS = {
    KEY: 2,
    f"{KEY}.sigma": 20,
    f"{KEY}.per": "array",
    "phase_shifter": {"loss_db": 0.1},
    "crossover": None,
    "crossover.loss_db": 0.4,
    "hybrid.loss_db": 0.9,
    "hybrid.phase_error_deg.sigma": None,
    "hybrid.phase_error_deg.tolerance": 3,
    "coupler.loss_db.sigma": 0.1,
    "center_ghz": 30,
    "band_ghz": [25, 65],
    "link": {"users": 9},
    "link.antennas": 32,
}


@given(st.permutations(list(EDITS)), st.integers(2, len(EDITS)))
def test_no_design_depends_on_the_order_of_its_changes(keys, count):
    def outcome(order):
        try:
            return as_json(load_design(None, {key: EDITS[key] for key in order}))
        except InputError as error:
            return str(error)

    assert outcome(keys[:count]) == outcome(sorted(keys[:count])) == outcome(keys[:count][::-1])


def test_no_answer_depends_on_the_order_of_flags(cli):
    flags = [f"--sweep={KEY}.sigma=20", f"--sweep={KEY}=0", "--set=hybrid.loss_db=0.2"]
    answers = [
        json.loads(cli("tolerance", "ideal", "--size=4", "--trials=200", "--json", *order)[1])
        for order in itertools.permutations(flags)
    ]
    assert all(answer["sweep"] == answers[0]["sweep"] for answer in answers)
    # Four errors of σ leave each beam a mean square of σ²/2.
    assert answers[0]["sweep"][0]["rms_phase_error_deg"] == pytest.approx(20 / 2**0.5, rel=0.2)


@pytest.mark.parametrize(
    "sweep",
    [
        {f"{KEY}.sigma": [1], f"{KEY}.tolerance": [2]},
        {KEY: [1], f"{KEY}.nominal": [2]},
        {KEY: [{"tolerance": 1}], f"{KEY}.sigma": [2]},
        {"phase_shifter": [{"phase_error_deg": 1}], KEY: [2]},
    ],
)
def test_a_sweep_that_would_mislabel_its_rows_is_refused(sweep):
    with pytest.raises(InputError, match="Keep one"):
        build("ideal", size=2, sweep=sweep)


def test_a_key_given_twice_is_told(cli):
    _, _, told = cli("build", "--size=2", "--sweep=hybrid.loss_db=1", "--sweep=hybrid.loss_db=2")
    assert "--sweep gives hybrid.loss_db twice" in told


def test_minimum_typical_and_maximum_vary():
    design = {"hybrid": {"loss_db": {"nominal": 0.5, "min": 0.2, "max": 1.5}}}
    result = tolerance(design, size=2, trials=4000, workers=1)
    loss = result.figures["excess_loss_db"]
    assert [loss[k] for k in ("min", "median", "max", "mean")] == pytest.approx(
        [0.2, 0.5, 1.5, (0.35 + 1.0) / 2], abs=0.03
    )
    assert "drawn from 0.2 to 1.5" in result.warnings[0]


@pytest.mark.parametrize(
    "distribution",
    [
        {"nominal": 1, "max": 2},
        {"nominal": 0, "sigma_percent": 10},
        {"nominal": 1, "per": "array"},
        {"nominal": 1, "sigma": 1, "min": 1, "max": 1},
    ],
)
def test_a_distribution_that_cannot_vary_says_so(distribution):
    result = build({"hybrid": {"loss_db": distribution}}, size=2, points=2)
    assert "hybrid.loss_db never varies" in result.warnings[0]


@pytest.mark.parametrize("text", ["", "# nothing\n", "format = 1\n[hybrid]\n"])
def test_every_study_tells_of_an_empty_design_file(tmp_path, text):
    (tmp_path / "d.toml").write_text(text)
    design = load_design(tmp_path / "d.toml", {"link.antennas": 16, "link.users": 8})
    quick = {"trials": 2, "workers": 1}
    for result in (
        build(design, size=2),
        tolerance(design, size=2, **quick),
        trade(design, sizes=1, **quick),
        budget(design, vary="hybrid.loss_db", sizes=2, **quick),
        paper(design, figures=["digital"], channels=["los"], snr_db=25, **quick),
    ):
        assert "empty in d.toml" in result.warnings[0]


@pytest.mark.parametrize(
    "name", [*presets(), "tests/format-1/parts.toml", "tests/format-1/files.toml"]
)
def test_a_dumped_design_loads(name, root):
    design = load_design(name if name in presets() else root / name)
    assert as_json(load_design(design.model_dump())) == as_json(design)
    assert as_json(load_design(json.loads(design.model_dump_json()))) == as_json(design)


def test_a_resolved_design_gives_the_same_answers(tmp_path, network, quadrature):
    quick = {"figures": ["jammer"], "channels": ["los"], "snr_db": 25, "trials": 1, "workers": 1}
    first = paper(**quick)
    assert paper(first.design, **quick).rows == first.rows
    build("ideal", size=2, out=tmp_path)
    rng = np.random.default_rng(0)
    np.savez(tmp_path / "h.npz", H=rng.normal(size=(2, 16, 8)) * 1j, J=np.ones((2, 16)))
    link = {"antennas": 16, "users": 8, "channel": tmp_path / "h.npz"}
    first = trade({"matrix": {"file": tmp_path / "butler2.s4p"}, "link": link}, workers=1)
    again = trade(first.design, workers=1)
    assert (again.rows, again.warnings) == (first.rows, first.warnings)


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        (r'"units\u0042.s4p"', "units/u0042.s4p"),
        (r'"units\u4001.s4p"', "units/u4001.s4p"),
        (r'"units\u0042.s4p"', "unitsB.s4p"),
        (r'"r\u00e9f.s4p"', "réf.s4p"),
        (r'"5\" board.s4p"  # the "new" one', '5" board.s4p'),
        (r'"pairs\"  # the "new" ones', "pairs"),
        ('"a\u00a0b.s4p"', "a\u00a0b.s4p"),
        ('"a\u00a0b.s4p"', "a b.s4p"),
    ],
)
def test_a_path_is_read_as_the_file_that_it_names(tmp_path, spelling, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).touch()
    (tmp_path / "d.toml").write_text(f"[hybrid]\nfile = {spelling}\n", encoding="utf-8")
    assert load_design(tmp_path / "d.toml").hybrid.file == tmp_path / name


@given(st.lists(st.text("ab \"#'é混=,[].", min_size=1, max_size=8), min_size=1, max_size=3))
def test_a_written_design_reads_back(tmp_path_factory, names):
    folder = tmp_path_factory.mktemp("design")
    design = load_design({"hybrid": {"file": [folder / f"{name}.s4p" for name in names]}})
    (folder / "d.toml").write_text(design_text(design), encoding="utf-8")
    assert load_design(folder / "d.toml").hybrid.file == design.hybrid.file


@pytest.mark.parametrize(
    "text",
    [
        "a" + ".a" * 40_000 + " = 1",
        '"a"' + ' . "a"' * 40_000 + " = 1",
        "[hybrid" + ".a" * 3000 + "]",
        "hybrid = " + "{ a = " * 300 + "1" + " }" * 300,
        "band_ghz = " + "[" * 3000 + "]" * 3000,
    ],
    ids=range(5),
)
def test_deep_nesting_is_refused_unread(tmp_path, text):
    (tmp_path / "d.toml").write_text(text)
    with pytest.raises(InputError, match="nested too deeply"):
        load_design(tmp_path / "d.toml")


def test_deep_nesting_from_python_is_refused():
    table = 1
    for _ in range(3000):
        table = {"a": table}
    for section in ("hybrid", "center_ghz", "band_ghz"):
        with pytest.raises(InputError):
            load_design({section: table})
    with pytest.raises(InputError, match="not a design key"):
        load_design({}, {"a" + ".a" * 3000: 1})


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps the address space")
def test_a_sweep_of_the_largest_slicer_is_planned_without_its_matrices():
    script = """
import resource, butlerkit
def stop(*progress):
    raise SystemExit(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss > 2**20)
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
sweep = {"link.jammer_db": range(20)}
butlerkit.trade({"link": {"antennas": 4096}}, sizes=4096, sweep=sweep, workers=1, progress=stop)
raise SystemExit(2)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
