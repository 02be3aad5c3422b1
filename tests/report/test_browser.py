import html
import os
import re
import shutil
import subprocess

import pytest

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
def test_the_report_opens_in_chromium(saved, tmp_path):
    out, results = saved
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    flags = ["--headless", "--dump-dom", "--no-first-run", "--disable-gpu", "--disable-quic"]
    flags += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    flags += [f"--user-data-dir={tmp_path / 'profile'}", *(["--no-sandbox"] if is_root else [])]
    printed = tmp_path / "report.pdf"
    command = [CHROMIUM, *flags, f"--print-to-pdf={printed}", (out / "trade.html").as_uri()]
    dom = subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=120, check=True
    ).stdout
    answer = html.unescape(re.sub("</?strong>", "", re.search('id="answer">(.*?)</p>', dom)[1]))
    assert answer == results["trade"].summary.replace("\x1b", "\\x1b")
    assert dom.count("<img ") == len(results["trade"].plots)
    # A picture that the browser could not decode would be missing from the print.
    assert printed.read_bytes().count(b"/Subtype /Image") >= len(results["trade"].plots)
