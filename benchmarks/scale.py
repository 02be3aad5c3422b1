"""Time whole commands, start-up included, and their peak memory. Run: python benchmarks/scale.py

The time is processor time. With `workers`, it instead gives the gain from a second worker, which
needs two idle cores. With `antennas`, it gives the cost of a large array. It needs Linux or macOS.
"""

import os
import subprocess
import sys
import time


def run(arguments, *, exit_code=0, **settings):
    """Return the processor time in seconds, and the largest process's megabytes."""
    command = [sys.executable, "-m", "butlerkit", *arguments.split()]
    process = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **settings
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != exit_code:
        raise SystemExit(f"butlerkit {arguments} ended with {process.returncode}")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return usage.ru_utime + usage.ru_stime, megabytes


def show(arguments, exit_code=0):
    """Print the best of three runs, or of fewer long ones: short ones suffer most from noise."""
    runs = [run(arguments, exit_code=exit_code)]
    while len(runs) < 3 and sum(seconds for seconds, _ in runs) < 2:
        runs.append(run(arguments, exit_code=exit_code))
    seconds, megabytes = min(runs)
    print(f"{arguments:96}{seconds:7.2f} s {megabytes:5.0f} MB", flush=True)


def everyday():
    show("--help")
    show("--version")
    for study in ("build", "tolerance", "trade"):
        show(f"{study} --set hybrid.loss_db=-1", exit_code=2)
    show("inspect measurements/hybrid.s4p")
    show("inspect measurements/butler8.s16p")
    show("build")
    for trials in (20, 200):
        show(f"trade --workers 1 --trials {trials}")
    for trials in (2000, 20_000):
        show(f"tolerance --workers 1 --size 8 --trials {trials}")


def workers():
    seconds = []
    for count in (1, 2):
        start = time.perf_counter()
        run(f"trade --workers {count} --trials 800")
        seconds.append(time.perf_counter() - start)
    print(f"Two workers: {seconds[0] / seconds[1]:.2f}× as fast as one")


def antennas():
    # At 4 bits the small array runs in single precision and the large one in double.
    for bits in (4, 8):
        same = f"trade --workers 1 --sizes 1,2,4,8,16 --trials 20 --set link.adc_bits={bits}"
        for count in (256, 2560):
            show(f"{same} --set link.antennas={count}")


if __name__ == "__main__":
    run("trade --trials 1")  # compiles the kernels, once for all later runs
    for name in sys.argv[1:] or ["everyday"]:
        {"everyday": everyday, "workers": workers, "antennas": antennas}[name]()
