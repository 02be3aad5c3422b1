"""Time whole commands, start-up included, and their peak memory. Run: python benchmarks/scale.py

The memory is that of the largest process. It needs Linux or macOS.
"""

import os
import subprocess
import sys
import time


def run(arguments):
    command = [sys.executable, "-m", "butlerkit", *arguments.split()]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"butlerkit {arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def show(arguments):
    """The best of three runs, or of fewer if they take long: short ones suffer most from noise."""
    runs = [run(arguments)]
    while len(runs) < 3 and sum(seconds for seconds, _ in runs) < 12:
        runs.append(run(arguments))
    seconds, megabytes = min(runs)
    print(f"{arguments:96}{seconds:7.2f} s {megabytes:5.0f} MB", flush=True)
    return seconds


if __name__ == "__main__":
    run("trade --trials 1")  # compiles the kernels, once for all later runs
    show("--help")
    show("inspect measurements/hybrid.s4p")
    show("inspect measurements/butler8.s16p")
    show("build")
    show("trade")
    start_up = show("trade --workers 1 --trials 1")
    few, many = (show(f"trade --workers 1 --trials {trials}") for trials in (80, 800))
    shared = show("trade --workers 2 --trials 800")
    # At 4 bits the small array runs in single precision and the large one in double.
    antennas = {}
    for bits in (4, 8):
        same = f"trade --workers 1 --sizes 1,2,4,8,16 --trials 20 --set link.adc_bits={bits}"
        antennas[bits] = [show(f"{same} --set link.antennas={count}") for count in (256, 2560)]
    show("tolerance --size 8 --points 11 --trials 2000")
    show("tolerance --size 8 --points 11 --trials 20000")
    print(f"Two workers: {many / shared:.2f}× as fast as one")
    pairs = {"trials": (few, many)} | {f"antennas, {b} bits": pair for b, pair in antennas.items()}
    for name, (first, second) in pairs.items():
        growth = (second - start_up) / (first - start_up)
        print(f"Ten times the {name}: {growth:.1f}× the time after start-up")
