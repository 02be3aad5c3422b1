"""Run the examples, and the commands and code in the manual."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import butlerkit

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", ROOT / "measurements" / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# A later flag wins, so these shorten the long studies and leave the rest of a command as written.
SMALL = "--set link.antennas=64 --set link.users=8 --workers 1"
NARROWER = "--set link.subcarriers=2 --set link.data_symbols=16"
SHORTER = {
    "trade": f"--trials 4 {SMALL}",
    "budget": f"--trials 4 {SMALL}",
    "tolerance": f"--trials 50 {SMALL}",
    "paper": "--trials 1 --figures learned --set learning={drops=1,angles=2}",
}


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def is_runnable(language, text):
    return language in ("toml", "python") or (language == "sh" and text.startswith("butlerkit"))


@pytest.mark.parametrize(
    "page", [p for p in PAGES if any(is_runnable(*b) for b in blocks(p))], ids=lambda p: p.name
)
def test_the_manuals_commands_and_code_run(page, tmp_path, monkeypatch, cli):
    shutil.copytree(ROOT / "measurements", tmp_path / "measurements")
    monkeypatch.chdir(tmp_path)
    for language, text in blocks(page):
        if language == "toml":
            Path("design.toml").write_text(text, encoding="utf-8")
            assert butlerkit.build("design.toml", points=2).figures
        elif language == "python":
            exec(text, {})
        elif is_runnable(language, text):
            for line in text.splitlines():
                arguments = shlex.split(line, comments=True)[1:]
                arguments += NARROWER.split() * ("receiver-60ghz" in arguments)
                code, printed, complaints = cli(*arguments, *SHORTER.get(arguments[0], "").split())
                assert (code, bool(printed)) == (0, True), f"{line}\n{complaints}"


def test_the_readme_shows_real_output(cli):
    (shown,) = [text for language, text in blocks(ROOT / "README.md") if language == "text"]
    printed, cell = cli("trade", "--snr-db", "25")[1], r"(\d\.\d{3}) ±(\d\.\d{3})"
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


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("any_size", "size 8 is best"),
        ("are_lnas_worth_it", "lna: At 20 dB SNR, size 16 is best"),
        ("from_measurements", "Of the prototypes: At 20 dB SNR, size 8 is best"),
        ("hadamard_or_dft", "lossy: butler 8 0.6"),
        ("how_loose", "must be at most"),
        ("matrix_or_bits", "At 27 fJ a step, take two more bits.*At 65 fJ a step, take an 8×8"),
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
    assert len(made) == 30
    for path in made:
        shipped = ROOT / "measurements" / path.relative_to(tmp_path)
        assert "SIMULATED" in shipped.read_text()
        fresh, kept = map(butlerkit.read_touchstone, (path, shipped))
        np.testing.assert_allclose(fresh.s, kept.s, atol=3e-5)
