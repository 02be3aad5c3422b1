"""Time three everyday commands beside the release 829c137. Run: python benchmarks/release.py

The release runs each command once. This checkout runs it again and again meanwhile, and both share
one core, so that a busy spell hits both. The times are processor time, with start-up. It needs
Linux and a clone with its history. own16.toml is a 16×16 in which each part has its own entry.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import mean

from scale import run

RELEASE, ROOT = "829c137", Path(__file__).resolve().parents[1]
# Each command, with the ratio that is aimed at.
GOALS = {
    "tolerance --size 16 --trials 500": 3,
    "tolerance own16.toml --trials 5": 10,
    "trade receiver-60ghz.toml --trials 10": 2,
}
# These compile the kernels and the byte code, once for all later runs.
WARM_UP = ("tolerance --size 4 --trials 1", "trade receiver-60ghz.toml --sizes 2 --trials 1")


def main():
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as pool:
        old, work = Path(folder) / RELEASE, Path(folder)
        old.mkdir()
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for design in (old / "networks/receiver-60ghz.toml", ROOT / "benchmarks/own16.toml"):
            (work / design.name).write_bytes(design.read_bytes())

        def seconds(checkout, command):
            settings = {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
            return run(f"{command} --workers 1", cwd=work, env=os.environ | settings)[0]

        for command in WARM_UP:
            for checkout in (old, ROOT):
                seconds(checkout, command)
        for command, goal in GOALS.items():
            if sys.argv[1:] and not any(word in command for word in sys.argv[1:]):
                continue
            released, times = pool.submit(seconds, old, command), []
            while not (times and released.done()):
                times.append(seconds(ROOT, command))
            then, now = released.result(), mean(times)
            print(
                f"{command:40}{RELEASE} {then:5.1f} s, now {now:5.1f} s: "
                f"{then / now:.1f}× (the goal is {goal}×)",
                flush=True,
            )


if __name__ == "__main__":
    main()
