"""MkDocs hooks that bring the README, the notebook and the files outside docs/ into the site.

Links are written for the repository. Here they are pointed at the site's own copies, so MkDocs
checks them like any other.
"""

import json
import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = ("examples", "measurements", "networks")


def on_files(files: Files, config: Any) -> Files:
    def add(name: str, content: str | bytes) -> None:
        files.append(File.generated(config, name, content=content))

    add("index.md", (ROOT / "README.md").read_text(encoding="utf-8"))
    for folder in FOLDERS:
        paths = sorted(path for path in (ROOT / folder).glob("*.*") if path.is_file())
        for path in paths:
            add(f"{folder}/{path.name}", path.read_bytes())
            if path.suffix == ".ipynb":
                add(f"{folder}/{path.stem}.md", _notebook(path))
        if not (ROOT / folder / "README.md").exists():
            listed = "".join(f"- [`{path.name}`]({path.name})\n" for path in paths)
            add(f"{folder}/README.md", f"# {folder}/\n\n{listed}")
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    name = page.file.src_uri
    folder = posixpath.dirname(name)
    home = folder if page.file.generated_by else "docs"

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(home, link[1]))
        if target in FOLDERS:
            target += "/README.md"
        elif target.endswith(".ipynb"):
            target = target.removesuffix(".ipynb") + ".md"
        target = "index.md" if target == "README.md" else target.removeprefix("docs/")
        return f"]({posixpath.relpath(target, folder or '.')}"

    return re.sub(r"\]\(([^)#:]+)(?=[)#])", moved, markdown)


def _notebook(path: Path) -> str:
    """The cells with their stored outputs."""
    parts = []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data:
                png = "".join(data["image/png"]).replace("\n", "")
                parts.append(f"![The cell's plot](data:image/png;base64,{png})")
            else:
                parts.append(f"```text\n{''.join(output.get('text') or data['text/plain'])}\n```")
    parts.insert(1, f'<a href="{path.name}" download>Download this notebook</a>')
    return "\n\n".join(parts)
