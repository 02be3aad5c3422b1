import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from butlerkit import load_design, tolerance, trade
from butlerkit.execution import workers
from butlerkit.execution.runner import Runner
from butlerkit.link.channels import ClusterModel
from butlerkit.studies.shared import drops

OPTIONS = {"sizes": [1, 4], "snr_db": [20, 30], "trials": 65}


class StopError(Exception):
    pass


def stop_at(jobs):
    def progress(_label, done, _total):
        if done == jobs:
            raise StopError

    return progress


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def test_any_number_of_workers_gives_the_same_rows(small):
    design = load_design(None, small)
    assert trade(design, workers=1, **OPTIONS).data == trade(design, workers=2, **OPTIONS).data
    alone, shared = (tolerance(size=4, trials=600, points=3, workers=count) for count in (1, 2))
    assert alone.data == shared.data
    assert alone.tables["trials"].equals(shared.tables["trials"])


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failed_job_fails_the_study(workers):
    def job(index):
        return {"value": np.array(1 // (index - 3))}

    with pytest.raises(ZeroDivisionError):
        list(Runner(workers).run_jobs(job, range(6), 6, ""))


@pytest.mark.parametrize("workers", [1, 2])
def test_jobs_run_on_one_blas_thread(workers):
    def job(_):
        return {"threads": np.array([pool["num_threads"] for pool in threadpool_info()])}

    with threadpool_limits(2):
        assert 2 in job(0)["threads"]
        for result in Runner(workers).run_jobs(job, range(2), 2, ""):
            assert set(result["threads"]) == {1}


def test_only_a_few_jobs_exist_at_a_time():
    jobs = iter(range(10**6))
    results = Runner(2).run_jobs(lambda job: {"job": np.array(job)}, jobs, 10**6, "")
    assert [next(results)["job"] for _ in range(3)] == [0, 1, 2]
    results.close()
    assert next(jobs) < 20


@pytest.fixture
def scored(monkeypatch):
    """The first trial of each job that really ran."""
    firsts, score = [], drops._score
    monkeypatch.setattr(drops, "_score", lambda *job: firsts.append(job[-1].start) or score(*job))
    return firsts


def test_a_study_resumes_where_it_stopped(small, tmp_path, scored):
    design, options = load_design(None, small), OPTIONS | {"workers": 1}
    with pytest.raises(StopError):
        trade(design, out=tmp_path, progress=stop_at(4), **options)
    (damaged,) = tmp_path.glob(".checkpoint-*/job-1-1.npz")
    damaged.write_bytes(damaged.read_bytes()[:100])
    scored.clear()
    resumed = trade(design, out=tmp_path, **options)
    assert scored == [10, 40, 50, 60, *range(0, 70, 10)]  # and then the causes
    assert resumed.rows == trade(design, **options).rows
    assert list(tmp_path.glob(".checkpoint-*")) == []


@pytest.mark.parametrize("change", ["seed", "key", "file"])
def test_a_checkpoint_of_other_inputs_is_not_used(
    small, tmp_path, scored, network, quadrature, change
):
    network(quadrature(0.2)).write_touchstone("h", tmp_path)
    design, options = (
        load_design({}, small | {"hybrid.file": tmp_path / "h.s4p"}),
        OPTIONS | {"workers": 1},
    )
    with pytest.raises(StopError):
        trade(design, out=tmp_path, progress=stop_at(2), **options)
    if change == "file":
        network(quadrature(0.3)).write_touchstone("h", tmp_path)
    design = design.with_values({"link.adc_bits": 5 if change == "key" else 4})
    scored.clear()
    with pytest.raises(StopError):
        trade(design, out=tmp_path, progress=stop_at(2), seed=int(change == "seed"), **options)
    assert scored == [0, 10]


@pytest.mark.long
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_an_interrupted_command_resumes(small, tmp_path, cli, name):
    settings = [part for key, value in small.items() for part in ("--set", f"{key}={value}")]
    arguments = ["trade", *settings, "--sizes", "4", "--trials", "200", "--workers", "2", "--json"]
    command = [sys.executable, "-m", "butlerkit", *arguments, "--out", str(tmp_path)]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell's background job ignores SIGINT, and the command would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for(lambda: list(tmp_path.glob(".checkpoint-*/job-1-2.npz")))
        process.send_signal(getattr(signal, name))
        # The pipes close only once the workers have gone too.
        printed, complaints = process.communicate(timeout=60)
    assert (process.returncode, printed) == (130 if name == "SIGINT" else -9, "")
    assert "Traceback" not in complaints
    assert (
        json.loads(cli(*arguments, "--out", tmp_path)[1])["rows"]
        == json.loads(cli(*arguments)[1])["rows"]
    )


@pytest.fixture
def cluster(tmp_path, root, monkeypatch):
    """The address and processes of a real scheduler and two workers, all on loopback."""
    pytest.importorskip("distributed")
    monkeypatch.setenv("PYTHONPATH", str(root), prepend=os.pathsep)  # they run in another folder
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    address_file, processes = tmp_path / "scheduler.json", []

    def start(role, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *shared, *arguments]
        processes.append(
            subprocess.Popen(
                command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
        )

    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(address_file))
        wait_for(lambda: address_file.exists() and address_file.read_text().endswith("}"))
        address = json.loads(address_file.read_text())["address"]
        for _ in range(2):
            start(
                "worker",
                address,
                "--nthreads",
                "1",
                "--no-nanny",
                "--local-directory",
                str(tmp_path),
            )
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.long
def test_dask_gives_the_same_rows_without_the_files_and_with_a_worker_killed(
    cluster, small, tmp_path, network, quadrature, cli
):
    from distributed import Client

    address, (_, *workers) = cluster
    model = ClusterModel("los", 48, 6, 60e9, 60e9)
    made = [model.draw(np.random.default_rng(index)) for index in range(200)]
    files = {"link.channel": tmp_path / "c.npz", "hybrid.file": tmp_path / "h.s4p"}
    np.savez(
        files["link.channel"],
        H=[drop.users for drop in made],
        J=[drop.jammers[:, 0] for drop in made],
    )
    network(quadrature(0.3)).write_touchstone("h", tmp_path)
    design, options = load_design(None, small | files), OPTIONS | {"trials": 200}
    expected = trade(design, workers=1, **options)

    def sabotage(_label, done, _total):
        for file in files.values() if done == 0 else ():
            file.unlink(missing_ok=True)
        if done == 3:
            workers[0].kill()

    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        assert trade(design, client=client, progress=sabotage, **options).data == expected.data
        assert len(client.nthreads()) == 1
        wideband = load_design("receiver-60ghz", small | {"link.subcarriers": 3})
        options = {"sizes": 4, "user_dbm": -55, "trials": 2}
        assert trade(wideband, client=client, **options).data == trade(wideband, **options).data
    arguments = ["tolerance", "--size", "4", "--trials", "300", "--json"]
    assert cli(*arguments, "--scheduler", address)[:2] == cli(*arguments, "--workers", "1")[:2]


@pytest.mark.long
@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGTERM"])
def test_a_lost_scheduler_is_explained(cluster, tmp_path, name):
    address, (scheduler, *_) = cluster
    arguments = ["trade", "--sizes", "4", "--trials", "1000000", "--scheduler", address]
    arguments += ["--set", "link.antennas=32", "--set", "link.users=8", "--out", str(tmp_path)]
    with subprocess.Popen(
        [sys.executable, "-m", "butlerkit", *arguments], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            wait_for(lambda: process.poll() or list(tmp_path.glob(".checkpoint-*/job-1-0.npz")))
            scheduler.send_signal(getattr(signal, name))
            complaints = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    (sentence,) = [line for line in complaints.splitlines() if not line.startswith("Simulating")]
    assert process.returncode == 1
    assert sentence.startswith("Error: The connection to the Dask scheduler was lost.")


@pytest.mark.long
def test_on_dask_a_jobs_own_error_stays_and_the_last_workers_death_is_explained(
    cluster, monkeypatch
):
    from distributed import Client

    def run(job):
        return list(Runner(client=client).run_jobs(job, range(4), 4, ""))

    monkeypatch.setattr(workers, "WORKER_WAIT_S", 0)
    with Client(cluster[0], set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        with pytest.raises(ZeroDivisionError):
            run(lambda _: 1 // 0)
        with pytest.raises(RuntimeError, match="no workers left"):
            run(lambda _: os._exit(1))


@pytest.mark.parametrize("workers", [1, 2])
def test_variants_meet_the_same_trials_and_equal_ones_are_scored_once(workers):
    def score(gains, trials):
        return [{"a.b": gain * np.array(trials), "peers": np.array(len(gains))} for gain in gains]

    found = list(Runner(workers).evaluate(score, [2, 3, 2], 5, 2, ""))
    joined = np.concatenate([[each["a.b"] for each in batch] for batch in found], axis=1)
    assert np.array_equal(joined, np.outer([2, 3, 2], range(5)))
    assert [batch[0]["peers"] for batch in found] == [2, 2, 2]
