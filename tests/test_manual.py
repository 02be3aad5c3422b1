"""Run the examples, and the commands and code in the manual."""

import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import butlerkit

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", ROOT / "measurements" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
GUIDES = sorted(ROOT.glob("docs/guide-*.md"))
# A later flag wins, so these shorten the long studies and leave the rest of a command as written.
SMALL = "--set link.antennas=64 --set link.users=8 --workers 1"
NARROWER = "--set link.subcarriers=2 --set link.data_symbols=16"
SHORTER = {
    "trade": f"--trials 4 {SMALL}",
    "budget": f"--trials 4 {SMALL}",
    "tolerance": f"--trials 50 {SMALL}",
    "optimize": "--trials 200 --points 3 --workers 1",
    "paper": "--trials 1 --figures learned --set learning={drops=1,angles=2}",
}
NUMBER = r"-?\d+(?:\.\d+)?"


def blocks(page):
    """Each fenced block's language, title and text."""
    fence = r'```(\w+)(?: title="(.*?)")?\n(.*?)```'
    return re.findall(fence, page.read_text(encoding="utf-8"), re.DOTALL)


def is_runnable(language, _, text):
    return language in ("toml", "python") or (language == "sh" and text.startswith("butlerkit"))


def as_tested(line, page):
    arguments = shlex.split(line, comments=True)[1:]
    shorter = SHORTER.get(arguments[0], "").split()
    if "--verify" in arguments:
        if not shutil.which("openEMS"):
            pytest.skip("the field solver openEMS is not installed (Debian: apt install openems)")
        shorter = ["--size", "2"]
    if page not in GUIDES:
        return arguments + NARROWER.split() * ("receiver-60ghz" in arguments) + shorter
    # A guide's numbers need its own trials. Reports are slow, and the other pages save theirs.
    if arguments[0] != "compare" and arguments[-2:] == ["--out", "results"]:
        del arguments[-2:]
    return arguments + ["--workers", "1"] * bool(shorter)


def is_quoted(quote, printed):
    """Whether the words were printed, but for rounding and for one user's verdict in a drop."""
    words = (re.escape(text) for text in re.split(NUMBER, " ".join(quote.split())))
    quoted = re.findall(NUMBER, quote)
    slack = [max(1.5 / 10 ** len(n.split(".")[1]), 0.004) if "." in n else 0 for n in quoted]
    pattern = rf"(?<![\w.-])(?={f'({NUMBER})'.join(words)})"
    return any(
        np.all(abs(np.array(found.groups(), float) - np.array(quoted, float)) <= slack)
        for found in re.finditer(pattern, " ".join(printed.split()))
    )


def assert_quoted(text, printed):
    for quote in re.split("[\n…]", text):
        assert is_quoted(quote, printed), f"{quote!r} is not in\n{printed}"


def test_a_wrong_quote_is_noticed():
    printed = "Size  Loss\n  16  -0.77 dB"
    assert is_quoted("16 -0.78 dB", printed)
    for wrong in ("16 -0.87 dB", "16 0.77 dB", "6 -0.77 dB", "15 -0.77 dB", "Size Gain"):
        assert not is_quoted(wrong, printed)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=() if page in GUIDES else pytest.mark.long)
        for page in PAGES
        if any(is_runnable(*block) for block in blocks(page))
    ],
)
def test_the_manuals_commands_and_code_run(page, tmp_path, monkeypatch, cli):
    shutil.copytree(ROOT / "measurements", tmp_path / "measurements")
    monkeypatch.chdir(tmp_path)
    printed = ""
    for language, title, text in blocks(page):
        if title or language == "toml":
            Path(title or "design.toml").write_text(text, encoding="utf-8")
            assert title or butlerkit.build("design.toml", points=2).figures
        elif language == "python":
            exec(text, {})
        elif language == "text" and page in GUIDES:
            assert_quoted(text, printed)
        elif is_runnable(language, title, text):
            for line in text.splitlines():
                code, printed, complaints = cli(*as_tested(line, page))
                assert (code, bool(printed)) == (0, True), f"{line}\n{complaints}"


def test_the_notebook_prints_what_it_shows(capsys):
    notebook = json.loads((ROOT / "examples/building_blocks.ipynb").read_text(encoding="utf-8"))
    plt.switch_backend("agg")
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
            shown = "".join("".join(output.get("text", "")) for output in cell["outputs"])
            printed = capsys.readouterr().out
            assert bool(shown) == bool(printed)
            assert_quoted(shown, printed)
    plt.close(names["figure"])


def test_the_api_reference_lists_every_public_name():
    listed = re.findall(r"^::: butlerkit\.(.*)", (ROOT / "docs/api.md").read_text("utf-8"), re.M)
    inner = [f"{m}.{name}" for m in ("link", "parts") for name in getattr(butlerkit, m).__all__]
    assert set(listed) == {*butlerkit.__all__, *inner} - {"__version__", "link", "parts"}


def test_the_readme_shows_real_output(cli):
    (shown,) = [text for language, _, text in blocks(ROOT / "README.md") if language == "text"]
    printed, cell = cli("trade", "--snr-db", "25")[1], r"(\d\.\d{3}) (?:±|\([<>] )(\d\.\d{3})"
    table, column = (np.array(re.findall(cell, text), float) for text in (shown, printed))
    # No SNR depends on the others, so the headline's column stands for the table.
    np.testing.assert_allclose(column, table.reshape(10, 5, 2)[:, 3], atol=0.003)
    assert re.search(r"size \d+ is best", printed)[0] in shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("any_size", "size 8 is best"),
        ("are_lnas_worth_it", "lna: At 20 dB SNR, size 16 is best"),
        ("from_measurements", "Of the prototypes: At 20 dB SNR, size 8 is best"),
        ("hadamard_or_dft", "lossy: butler 8 0.6"),
        ("how_loose", "must be at most"),
        (
            "matrix_or_bits",
            "0° of phase noise and 27 fJ a step, take two more bits.*65 fJ a step, take an 8×8"
            ".*2° of phase noise and 27 fJ a step, take an 8×8",
        ),
        ("order_parts", "these hold together.*meets the\\s+target"),
        ("own_detector", "At 5 dB SNIPS wins.*At 25 dB mine wins"),
        ("raise_the_yield", "a real gain"),
        ("usable_band", "The spec holds from 2"),
    ],
)
def test_an_example_answers_its_question(name, answer, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert re.search(answer, capsys.readouterr().out, re.DOTALL)


def test_the_sample_files_are_what_their_script_makes(tmp_path):
    runpy.run_path(str(ROOT / "measurements" / "make.py"))["main"](tmp_path)
    made = sorted(tmp_path.rglob("*.s*p"))
    assert len(made) == 62
    for path in made:
        shipped = ROOT / "measurements" / path.relative_to(tmp_path)
        assert "SIMULATED" in shipped.read_text()
        fresh, kept = map(butlerkit.read_touchstone, (path, shipped))
        np.testing.assert_allclose(fresh.s, kept.s, atol=3e-5)
