"""Joint limits, the optimiser and candidates resume, and do not depend on the workers."""

import json
import os
import subprocess
import sys
import time

import pytest

import butlerkit
from butlerkit.execution import runner

DESIGN = """[hybrid]
phase_error_deg = { nominal = 3, sigma = 2 }
[link]
antennas = 16
users = 8
adc_bits = 8
jammer_db = 0
data_symbols = 16
[spec]
rms_phase_error_deg = { max = 3 }
"""
SPREADS = ["hybrid.phase_error_deg.sigma", "phase_shifter.phase_error_deg.sigma"]
RUNS = {
    "budget": {"vary": SPREADS, "yield_": 0.7, "sizes": 4, "trials": 150},
    "optimize": {"vary": ["hybrid.phase_error_deg"], "size": 4, "trials": 600},
    "tolerance": {"size": 4, "trials": 300},
    "trade": {"sizes": 4, "snr_db": 30, "trials": 30},
}


class StopError(Exception):
    pass


@pytest.fixture
def files(tmp_path):
    (tmp_path / "a.toml").write_text(DESIGN)
    (tmp_path / "b.toml").write_text(DESIGN.replace("sigma = 2", "sigma = 3"))
    return lambda study: [tmp_path / "a.toml", tmp_path / "b.toml"][
        : 1 + ("vary" not in RUNS[study])
    ]


@pytest.mark.parametrize("study", RUNS)
def test_no_job_runs_twice_after_a_stop(study, files, tmp_path, monkeypatch):
    jobs, stop, run_job = [], [None], runner.run_job

    def counted(*job):
        if len(jobs) == stop[0]:
            raise StopError
        jobs.append(job)
        return run_job(*job)

    def run(**more):
        designs = files(study)
        given = designs if designs[1:] else designs[0]
        return getattr(butlerkit, study)(given, workers=1, **RUNS[study], **more).data

    monkeypatch.setattr(runner, "run_job", counted)
    monkeypatch.setattr(butlerkit.Result, "save", lambda *_: None)
    whole, count = run(), len(jobs)
    jobs.clear()
    stop[0] = 3 * count // 4
    with pytest.raises(StopError):
        run(out=tmp_path)
    stop[0] = None
    assert run(out=tmp_path) == whole
    assert len(jobs) == count > 3
    assert list(tmp_path.glob(".checkpoint-*")) == []


@pytest.mark.long
@pytest.mark.skipif(os.name != "posix", reason="kills a process")
@pytest.mark.parametrize("study", RUNS)
def test_two_workers_that_were_killed_give_what_one_gives(study, files, tmp_path, cli):
    arguments = [study, *map(str, files(study)), "--json"]
    for name, value in RUNS[study].items():
        for each in value if isinstance(value, list) else [value]:
            arguments += [f"--{name.rstrip('_').replace('_', '-')}", str(each)]
    shared = [*arguments, "--workers", "2", "--out", str(tmp_path)]
    command = [sys.executable, "-m", "butlerkit", *shared]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not list(tmp_path.glob(".checkpoint-*/job-?-1.npz")):
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -9
    resumed, alone = (json.loads(cli(*a)[1]) for a in (shared, [*arguments, "--workers", "1"]))
    assert {key: resumed[key] for key in alone} == alone
