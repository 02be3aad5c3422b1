import html
import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import butlerkit
from butlerkit.cli import commands
from butlerkit.cli.flags import value_list
from butlerkit.design.files import presets
from butlerkit.studies import STUDIES

SMALL = ("--set", "link.antennas=32", "--set", "link.users=4", "--trials", "10")


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not strict JSON"))


@pytest.mark.parametrize(
    ("arguments", "keys", "listed", "row_keys"),
    [
        (
            ("trade", *SMALL, "--snr-db", "-5:5:10", "--set", "link.adc_bits=inf"),
            "best",
            "rows",
            "size hardware detector snr_db served served_ci ber ber_ci trials",
        ),
        (
            ("build", "ideal", "--size", "4"),
            "size figures antenna_ports beam_ports",
            "beams",
            "port angle_deg",
        ),
        (
            ("tolerance", "--size", "4", "--trials", "1"),
            "trials yield yield_ci figures",
            "sensitivity",
            "key share",
        ),
        (
            ("budget", *SMALL, "--vary", "front_end.lna_gain_db", "--sizes", "4"),
            "key",
            "rows",
            "size limit",
        ),
        (
            ("paper", "--figures", "jammer", "--channels", "los", "--trials", "1"),
            "rows",
            "claims",
            "claim paper measured holds",
        ),
    ],
)
def test_json_is_one_strict_object(cli, arguments, keys, listed, row_keys):
    code, printed, _ = cli(*arguments, "--json")
    data = strict_json(printed)
    assert code == 0
    assert {"version", "seed", "design", "warnings", *keys.split()} <= data.keys()
    assert set(row_keys.split()) <= data[listed][0].keys()
    assert butlerkit.load_design(data["design"]).center_ghz == 60


def test_build_writes_a_file_that_inspect_reads(cli, tmp_path):
    built = strict_json(
        cli("build", "ideal", "--size", "4", "--points", "3", "--out", tmp_path, "--json")[1]
    )
    assert "not a measurement" in Path(built["touchstone"]).read_text()
    found = strict_json(cli("inspect", built["touchstone"], "--center-ghz", "60", "--json")[1])
    assert (found["kind"], found["antenna_ports"], found["beam_ports"]) == (
        "butler",
        built["antenna_ports"],
        built["beam_ports"],
    )


def test_inspect_takes_what_a_file_lacks(cli, tmp_path):
    (tmp_path / "line.txt").write_text("1000 0 0 0.5 0 0.5 0 0 0\n2000 0 0 0.5 0 0.5 0 0 0\n")
    assert "--option-line" in cli("inspect", tmp_path / "line.txt")[2]
    found = strict_json(
        cli(
            "inspect",
            tmp_path / "line.txt",
            "--option-line",
            "# MHz S RI R 50",
            "--port-count",
            "2",
            "--json",
        )[1]
    )
    assert (found["kind"], found["range_ghz"]) == ("two-port", [1, 2])


def test_the_table_goes_to_stdout_and_progress_to_stderr(cli):
    code, printed, complaints = cli(
        "trade", *SMALL, "--sweep", "link.detector=snips,chops", "--sizes", "1,4"
    )
    assert code == 0
    assert "chops" in printed
    assert "Simulating" in complaints
    assert "Simulating" not in printed


def test_functions_print_nothing(capsys, small):
    butlerkit.trade(butlerkit.load_design(None, small), sizes=[4, 24], trials=2)
    assert tuple(capsys.readouterr()) == ("", "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("trade", "--set", "hybrid.los_db=1"), "Did you mean loss_db"),
        (("trade", "--set", "hybrid.loss_db"), "KEY=VALUE"),
        (("trade", "--sizes", "4,x"), "not a list of numbers"),
        (("trade", "--snr-db", "30:0:5"), "START:STOP:STEP"),
        (("trade", "--snr-db", "0:30:1e-9"), "START:STOP:STEP"),
        (("trade", "--trials", "many"), "--trials"),
        (("trade", "--workers", "0"), "workers is 0"),
        (("trade", "nothing.toml"), "neither a design file nor a preset"),
        (("trade", "--set", "link.channel=gone.npz"), "gone.npz"),
        (("build", "--size", "1"), "2 to 16"),
        (("inspect", "gone\x1b[2J.s2p"), "gone\\x1b[2J.s2p does not exist"),
        (("tolerance", "--export", "best"), "Add --out"),
        (("tolerance", "--snr-db", "20"), "Add --served"),
        (("paper", "--figures", "size"), "Did you mean sizes"),
        (("init", "planar"), "Did you mean planar-60ghz"),
    ],
)
def test_a_mistake_exits_2_with_one_message(cli, arguments, message):
    code, printed, complaints = cli(*arguments)
    assert (code, printed) == (2, "")
    assert message in complaints
    assert complaints.count("Error:") == 1


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:30:10", [0, 10, 20, 30]),
        ("-10:-20:-5,3", [-10, -15, -20, 3]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("2:4", [2, 3, 4]),
        ("4,inf", [4, float("inf")]),
        (
            "{nominal=1,sigma=2},'a,b.s4p',C:\\it's.s4p",
            [{"nominal": 1, "sigma": 2}, "a,b.s4p", "C:\\it's.s4p"],
        ),
    ],
)
def test_lists_and_ranges(text, values):
    assert value_list(text, "--sweep") == values


@pytest.mark.parametrize("name", presets())
def test_init_gives_the_preset_and_overwrites_nothing(cli, root, tmp_path, name):
    text = (root / "networks" / f"{name}.toml").read_text(encoding="utf-8")
    assert cli("init", name)[1] == text
    assert name in "".join(cli("init", "--help")[1].split())
    assert [cli("init", name, "--out", tmp_path)[0] for _ in range(2)] == [0, 2]
    assert butlerkit.load_design(tmp_path / f"{name}.toml") == butlerkit.load_design(name)


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "butlerkit", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "trade" in run.stdout
    assert "numpy" not in run.stderr


def test_the_public_names_exist():
    assert all(getattr(butlerkit, name) for name in butlerkit.__all__)
    assert issubclass(butlerkit.InputError, ValueError)


@pytest.mark.parametrize(
    ("command", "unused"),
    [("inspect measurements/butler8.s16p", "pydantic"), ("build", "matplotlib")],
)
def test_a_quick_command_loads_nothing_heavy(root, command, unused):
    code = f"import sys, butlerkit.cli as c; c.main({command.split()}); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, check=True)
    assert not {unused, "numba", "pandas", "scipy.special", "skrf"} & set(
        run.stdout.decode().split()
    )


def test_a_mistake_in_a_design_is_told_before_the_study_loads(tmp_path):
    (tmp_path / "bad.toml").write_text("[hybrid]\nloss_db = -1\n")
    code = "import atexit, sys, butlerkit.cli as c; atexit.register(lambda: print(*sys.modules))"
    command = [sys.executable, "-c", f"{code}; c.main(['trade', 'bad.toml'])"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False, text=True)
    assert "bad.toml: hybrid.loss_db" in run.stderr
    assert not {"numba", "butlerkit.studies.trade.run"} & set(run.stdout.split())


def test_a_repeated_flag_is_never_dropped_silently(cli):
    code, _, said = cli("budget", "--vary", "hybrid.loss_db", "--vary=hybrid.loss_db=0:1")
    assert (code, "names hybrid.loss_db twice" in said) == (2, True)
    for first, is_told in ((2, True), (4, False)):
        code, printed, said = cli("build", "--size", first, "--size", 4, "--points", 2, "--json")
        assert (code, json.loads(printed)["size"]) == (0, 4)
        assert ("--size is given twice. The last one counts." in said) == is_told


@pytest.mark.parametrize("study", STUDIES)
def test_help_groups_the_options_and_its_example_parses(cli, study):
    printed = cli(study, "--help")[1]
    assert printed.index("Output:") < printed.index("--json") < printed.index("Example:")
    _, name, *arguments = shlex.split(printed.split("Example:")[1])
    context = commands._cli.commands[name].make_context(name, arguments)
    assert (name, any(context.params.values())) == (study, True)


def test_the_answer_comes_first_then_each_warning_once_then_the_tables(tmp_path):
    command = shlex.split("-m butlerkit build ideal --size 4 --set hybrid.return_loss_db=10 --out")
    run = subprocess.run(
        [sys.executable, *command, tmp_path], stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    result = butlerkit.load_result(tmp_path)
    texts = (run.stdout.decode(), html.unescape((tmp_path / "build.html").read_text("utf-8")))
    for text in texts:
        assert [text.count(warning) for warning in result.warnings] == [1] * len(result.warnings)
        places = [text.index(each) for each in (result.summary[:20], result.warnings[0], "Figure")]
        assert places == sorted(places)
