import math

import numpy as np
import pytest

from butlerkit import InputError, load_design, paper, trade
from butlerkit.studies.paper.claims import CLAIMS, Curves
from butlerkit.studies.paper.result import FIGURES, Setting

QUICK = {"learning": {"drops": 2, "angles": 2}}


def test_every_figure_and_claim_on_both_channels():
    result = paper(QUICK, snr_db=range(5, 31, 5), trials=4)
    assert {(row["figure"], row["channel"]) for row in result.rows} == {
        (f, c) for f in FIGURES for c in ("los", "nlos")
    }
    assert len(result.claims) == len(CLAIMS) >= 12
    assert {row["hardware"] for row in result.rows} == {"ideal"}
    assert list(result.tables) == ["claims", *FIGURES]
    trials = {row["drops"]: row["trials"] for row in result.rows}
    assert trials == {"all": 4, "test": 4, "training": 2}


def test_curves_are_those_of_trade_with_the_design_on_top():
    result = paper(
        "planar-60ghz", figures=["sizes"], channels=["nlos"], snr_db=25, trials=3, workers=1
    )
    design = load_design("planar-60ghz", {"link.channel": "nlos", "link.detector": "chops"})
    expected = trade(design, sizes=8, snr_db=25, trials=3, workers=1).rows
    rows = [r for r in result.rows if (r["size"], r["detector"], r["snr_db"]) == (8, "chops", 25)]
    assert [(r["hardware"], r["ber"]) for r in rows] == [
        (r["hardware"], r["ber"]) for r in expected
    ]
    assert max(row["size"] for row in result.rows if row["hardware"] == "design") == 16


def test_a_claim_that_fails_is_shown_as_failing(tmp_path):
    """Slicing cannot focus a jammer whose channel has no direction."""
    gains = np.random.default_rng(0).normal(size=(6, 256, 33, 2)) @ [1, 1j]
    np.savez(tmp_path / "c.npz", H=gains[..., :32], J=gains[..., 32])
    result = paper(
        figures=["sizes"], channels=["los"], los_file=tmp_path / "c.npz", snr_db=25, workers=1
    )
    verdicts = {claim["claim"]: claim["holds"] for claim in result.claims}
    assert verdicts["Size 8 serves most users (LoS)"] is False
    assert "Size 8 serves most users" in result.summary
    assert "FAILS" in str(result)
    with pytest.raises(InputError, match="does not say which"):
        paper({"link": {"channel": tmp_path / "c.npz"}})


def test_the_snr_at_one_percent():
    def crossing(ber):
        return Curves({Setting(): np.array([[0, 0, 0], ber])}, (10, 20, 30)).snr_for_one_percent()

    assert crossing([0.5, 0.1, 0.001]) == pytest.approx(25)
    assert math.isnan(crossing([0.5, 0.1, 0.02]))


def test_a_design_of_single_parts_alone_counts_as_hardware():
    design = {"parts": {"H1": {"loss_db": 3}}}
    result = paper(design, figures=["sizes"], channels=["los"], snr_db=25, trials=1, workers=1)
    assert "design" in {row["hardware"] for row in result.rows}
