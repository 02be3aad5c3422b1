"""What T-junctions cost a tolerance study, and how long a layout takes.

Run: python benchmarks/board.py
"""

import time
from functools import partial

import butlerkit


def fastest_s(job, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def main():
    for size, trials in ((4, 1000), (8, 200)):
        seconds = {}
        for junctions in (False, True):
            design = butlerkit.load_design("microstrip-28ghz", {"stackup.junctions": junctions})
            job = partial(butlerkit.tolerance, design, size=size, trials=trials, workers=1)
            seconds[junctions] = fastest_s(job)
        print(
            f"tolerance, {size}×{size}, {trials} trials: {seconds[False]:.2f} s with points, "
            f"{seconds[True]:.2f} s with junctions, {seconds[True] / seconds[False]:.2f}×"
        )
    for size in (4, 8, 16):
        seconds = fastest_s(partial(butlerkit.layout, "microstrip-28ghz", size=size), 2)
        print(f"layout, {size}×{size}: {seconds:.2f} s")


if __name__ == "__main__":
    main()
