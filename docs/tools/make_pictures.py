"""Draw the guides' pictures, by running their commands as written, and the 6×6 schematic.

Run: python docs/tools/make_pictures.py

In `guide-X.md`, the picture `images/X/NAME.png` is the `results/NAME.png` that its commands write.
"""

import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent


def run(command: str, folder: Path) -> None:
    print(command, flush=True)
    arguments = [sys.executable, "-m", *shlex.split(command, comments=True)]
    subprocess.run(arguments, cwd=folder, check=True, stdout=subprocess.DEVNULL)


def draw(guide: Path, folder: Path) -> None:
    text = guide.read_text(encoding="utf-8")
    shutil.copytree(DOCS.parent / "measurements", folder / "measurements")
    for name, design in re.findall(r'```toml title="(.*?)"\n(.*?)```', text, re.DOTALL):
        (folder / name).write_text(design, encoding="utf-8")
    for command in re.findall(r"^butlerkit .* --out results$", text, re.MULTILINE):
        run(command, folder)
    own = guide.stem.removeprefix("guide-")
    for link in re.findall(rf"\]\((images/{own}/.*?)\)", text):
        picture = DOCS / link
        picture.parent.mkdir(exist_ok=True)
        shutil.copyfile(folder / "results" / picture.name, picture)


def main(scratch: Path) -> None:
    for guide in sorted(DOCS.glob("guide-*.md")):
        draw(guide, scratch / guide.stem)
    run("butlerkit build microstrip-28ghz --size 6 --out results", scratch)
    shutil.copyfile(scratch / "results/build-schematic.png", DOCS / "images/schematic-6.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
