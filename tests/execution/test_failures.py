"""A failure of the machine ends in one sentence, and a broken Numba cache in none."""

import errno
import json
import os
import signal
import sys

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from butlerkit._jit import kernel
from butlerkit.execution.runner import Runner
from butlerkit.studies.shared import drops

TRADE = ["trade", "--set", "link.antennas=32", "--set", "link.users=8", "--sizes", "4", "--json"]
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def run(runner, job):
    return list(runner.run_jobs(job, range(4), 4, ""))


@pytest.mark.long
@posix
def test_a_killed_worker_is_explained_and_the_study_resumes(cli, monkeypatch, tmp_path):
    arguments, score = [*TRADE, "--trials", 40, "--workers", 2], drops._score

    def die_in_the_last_job(solved, seed, cases, trials):
        if trials.start == 30:
            os.kill(os.getpid(), signal.SIGKILL)
        return score(solved, seed, cases, trials)

    with monkeypatch.context() as patch:
        patch.setattr(drops, "_score", die_in_the_last_job)
        code, printed, complaints = cli(*arguments, "--out", tmp_path)
    assert (code, printed) == (1, "")
    assert "Error: A worker process was killed" in complaints
    assert "--out resumes" in complaints
    resumed, direct = cli(*arguments, "--out", tmp_path)[1], cli(*arguments)[1]
    assert json.loads(resumed)["rows"] == json.loads(direct)["rows"]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_job_without_memory_is_explained(workers):
    with pytest.raises(MemoryError, match=r"not enough memory.*--out resumes"):
        run(Runner(workers), lambda _: {"huge": np.empty(2**58)})


@pytest.mark.parametrize(
    ("error", "code", "words"),
    [
        (MemoryError(), 1, "Error: There is not enough memory"),
        (EOFError("Ran out of input"), 1, "ended too early (Ran out of input)"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_only_ctrl_c_is_shown_as_an_interruption(cli, monkeypatch, error, code, words):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("butlerkit.studies.trade.run.trade", fail)
    result = cli(*TRADE)
    assert result[:2] == (code, "")
    assert words in result[2]
    assert len(result[2].strip().splitlines()) == 1


def double(x):
    return 2 * x


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def is_loaded_from_the_cache(value=21):
    compiled = kernel(double)
    assert repr(compiled(value)) == repr(2 * value)
    return bool(compiled.stats.cache_hits)


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "text": lambda content: b"not a pickle",
    "zeroed": lambda content: content[:200] + bytes(100) + content[300:],
}


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_numba_cache_heals(cache, suffix, damage):
    assert not is_loaded_from_the_cache()
    (file,) = cache.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert not is_loaded_from_the_cache()
    assert is_loaded_from_the_cache()


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
@pytest.mark.parametrize("refused", ["_open_for_write", "_save_data"])
def test_a_numba_cache_that_cannot_be_written_is_done_without(cache, monkeypatch, code, refused):
    """Where only the index fits, it names the file that holds the code for floats."""

    def refuse(*_):
        raise OSError(code, os.strerror(code))

    assert not is_loaded_from_the_cache(0.25)
    next(cache.rglob("*.nbi")).write_bytes(b"")
    monkeypatch.setattr(IndexDataCacheFile, refused, refuse)
    assert not is_loaded_from_the_cache()
    assert not is_loaded_from_the_cache()


@pytest.mark.parametrize("change", ["renamed", "other arguments"])
def test_numbas_own_cache_serves_when_its_private_classes_change(cache, monkeypatch, change):
    if change == "renamed":
        monkeypatch.delitem(sys.modules, "butlerkit._jit_cache", raising=False)
        monkeypatch.delattr("numba.core.serialize.dumps")
    else:
        monkeypatch.setattr("butlerkit._jit_cache._CheckedFiles", lambda: None)
    assert not is_loaded_from_the_cache()
    assert is_loaded_from_the_cache()
    assert not list(cache.rglob("*.checked*"))


def test_workers_keep_every_blas_on_one_thread():
    def threads(_):
        return {"count": np.array(int(os.environ["VECLIB_MAXIMUM_THREADS"]))}

    assert [result["count"] for result in run(Runner(2), threads)] == [1] * 4
