"""Run every benchmark, each in its own process. Run: python benchmarks/run.py"""

import subprocess
import sys
from pathlib import Path

for name in ("link", "receiver", "wideband", "circuit", "compare", "scale", "touchstone"):
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)
