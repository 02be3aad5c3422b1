"""Running the program, with a stand-in for it."""

import os
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from butlerkit._errors import RunError
from butlerkit.pcb.mesh import Mesh
from butlerkit.pcb.openems import Probe, Run, signals

LINES, BOX = np.arange(5.0), (1, 1, 0, 1, 1, 1)
RUN = Run(Mesh(LINES, LINES, LINES), 1e9, 1, 3, 0, [BOX], BOX, [Probe(False, BOX)], periods=10)


def solved(run=RUN, kept=None, progress=lambda done: None):
    return signals(run, kept, 1, progress)


def assert_gone(pid):
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


def test_a_finished_run_is_kept_by_its_content(stand_in, tmp_path):
    kept = tmp_path / "kept; $(runs)"
    first = solved(kept=kept)
    np.testing.assert_allclose(first[0], [np.linspace(0, 1e-8, 100), np.exp(-np.arange(100))], 1e-3)
    np.testing.assert_array_equal(solved(kept=kept), first)
    assert len(stand_in.calls) == 1
    solved(replace(RUN, permittivity=3.001), kept)
    assert len(stand_in.calls) == len(list(kept.iterdir())) == 2


def test_a_damaged_run_is_made_again(stand_in, tmp_path):
    first = solved(kept=tmp_path / "kept")
    (path,) = (tmp_path / "kept").iterdir()
    path.write_bytes(path.read_bytes()[:200])
    np.testing.assert_array_equal(solved(kept=tmp_path / "kept"), first)
    assert len(stand_in.calls) == 2


@pytest.mark.parametrize(
    ("mode", "cause"), [("fails", 'status 1, after "std::bad_alloc"'), ("stops", "no complete")]
)
def test_a_failed_run_is_told_and_not_kept(stand_in, tmp_path, mode, cause):
    stand_in.behave(mode)
    with pytest.raises(RunError, match=cause):
        solved(kept=tmp_path / "kept")
    assert not (tmp_path / "kept").exists()


def test_an_interruption_ends_the_program(stand_in):
    def interrupt(done):
        raise KeyboardInterrupt(done)

    stand_in.behave("hangs")
    with pytest.raises(KeyboardInterrupt, match="12"):
        solved(progress=interrupt)
    assert_gone(*stand_in.calls)


def test_the_command_tells_its_cost_first_and_stops_on_ctrl_c(stand_in, tmp_path):
    stand_in.behave("hangs")
    (scratch := tmp_path / "scratch").mkdir()
    start = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "import butlerkit.cli.commands as c; c._QUIET_S = 0; c.main()"
    )
    command = [sys.executable, "-c", start, "layout", "microstrip-28ghz", "--size=2", "--verify"]
    environment = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        first, second = process.stderr.readline(), process.stderr.readline()
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert first.startswith("openEMS (about 1 min of one core in all): a plain line")
    assert second.endswith("%\n")
    assert (process.returncode, "Interrupted" in rest, "Traceback" in rest) == (130, True, False)
    assert_gone(*stand_in.calls)
    assert not list(scratch.iterdir())
