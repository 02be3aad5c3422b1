"""Time and peak memory of loading Touchstone files. Run: python benchmarks/touchstone.py

Each file holds random numbers, is written to a temporary folder and is loaded in a fresh process.
The largest takes about 350 MB of disk.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from butlerkit.measured.assemble.load import load_measurement

CASES = [(4, 10_001), (4, 100_001), (32, 1_001), (32, 10_001)]


def write(path: Path, ports: int, points: int) -> None:
    """Four pairs to a line, as version 1 prescribes."""
    numbers = np.random.default_rng(0).uniform(-1, 1, (ports**2 // 4, 8)) / (2 * ports)
    record = "".join(" " + " ".join(f"{x:.9e}" for x in row) + "\n" for row in numbers)
    with path.open("w") as file:
        file.write("# MHz S RI R 50\n")
        for point in range(points):
            file.write(f"{1000 + point}{record}")


def peak_mb() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def load(path: Path) -> tuple[float, float]:
    before_mb, start = peak_mb(), time.process_time()
    load_measurement(path)
    return time.process_time() - start, peak_mb() - before_mb


def main() -> None:
    print("ports   points  file MB  seconds  added peak MB")
    for ports, points in CASES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / f"random.s{ports}p"
            write(path, ports, points)
            with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
                seconds, added_mb = pool.submit(load, path).result()
            size_mb = path.stat().st_size / 1e6
        print(f"{ports:5} {points:8,} {size_mb:8.1f} {seconds:8.2f} {added_mb:14.0f}")


if __name__ == "__main__":
    main()
