"""Time everything, each benchmark in its own process. Run: python benchmarks/run.py"""

import subprocess
import sys
from pathlib import Path

for call in (
    "link",
    "receiver cost",
    "wideband cost",
    "circuit",
    "board",
    "limits cost",
    "wideband_parts cost",
    "compare 0",
    "scale",
    "touchstone",
):
    name, *arguments = call.split()
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py"), *arguments], check=True)
