"""Time what docs/performance.md gives, each in its own process. Run: python benchmarks/run.py

With `more`, it runs the slower benchmarks of single features instead.
"""

import subprocess
import sys
from pathlib import Path

USUAL = (
    "release",
    "scale",
    "compare 1",
    "wideband_parts cost",
    "link",
    "wideband cost",
    "circuit",
    "touchstone",
)
MORE = ("receiver cost", "wideband command", "board", "limits cost", "scale workers antennas")

for call in MORE if sys.argv[1:] == ["more"] else USUAL:
    name, *arguments = call.split()
    print(f"\n== {call}", flush=True)
    subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py"), *arguments], check=True)
