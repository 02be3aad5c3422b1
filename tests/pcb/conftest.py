import os
import shutil
import sys

import pytest

from butlerkit.pcb.openems import PROGRAM

# It notes each call and its process, and then does what the file "mode" beside it says.
STAND_IN = """
import math, os, sys, time
from pathlib import Path
from xml.etree import ElementTree

home, run = Path(__file__).parent, ElementTree.parse(sys.argv[1])
with open(home / "calls", "a") as calls:
    print(os.getpid(), file=calls)
mode, fdtd = (home / "mode").read_text(), run.find("FDTD").attrib
if mode == "fails":
    sys.exit("std::bad_alloc")
while mode == "hangs":
    print("[@ 4s] Timestep:   12 || Speed: 1.0 MC/s", flush=True)
    time.sleep(0.02)
end_s = int(fdtd["NumberOfTimesteps"]) * float(fdtd["TimeStep"]) / (2 if mode == "stops" else 1)
turn = 2 * math.pi * float(fdtd["f_max"]) / 3 * end_s / 99
values = [math.cos(turn * n) if mode == "rings" else math.exp(-n) for n in range(100)]
for probe in run.iter("ProbeBox"):
    rows = (f"{end_s * n / 99} {value}" for n, value in enumerate(values))
    Path(probe.get("Name")).write_text("\\n".join(["% time, value", *rows]))
"""


class StandIn:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        (folder / PROGRAM).write_text(f"#!{sys.executable}{STAND_IN}")
        (folder / PROGRAM).chmod(0o755)
        (folder / "calls").touch()
        self.behave("works")

    def behave(self, mode):
        (self.folder / "mode").write_text(mode)

    @property
    def calls(self):
        return [int(pid) for pid in (self.folder / "calls").read_text().split()]


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """A program in the place of openEMS, which solves nothing."""
    if os.name != "posix":
        pytest.skip("the stand-in for openEMS is a script with a #! line")
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    return StandIn(tmp_path / "bin")


@pytest.fixture(scope="session")
def _openems():
    if not shutil.which(PROGRAM):
        pytest.skip("the field solver openEMS is not installed (Debian: apt install openems)")
