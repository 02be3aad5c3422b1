"""A program that imports a public name from its module in release 829c137 still gets it."""

from importlib import import_module

import pytest

import butlerkit
from butlerkit.design import Distribution

HOMES = {
    "design": ["Design", "load_design"],
    "hardware.networks": ["beam_patterns", "butler_matrix", "matrix_figures"],
    "io.formats": ["read_touchstone"],
    "measured.load": ["read_network"],
    "report.result": ["Result"],
    "report.saved": ["load_result"],
    "report.inspection": ["InspectResult"],
    "studies.inspection": ["inspect"],
    "studies.link": ["LinkResult", "simulate_link"],
    "studies.paper.study": ["paper"],
    "report.paper": ["PaperResult"],
}
for study in ("budget", "build", "compare", "tolerance", "trade"):
    HOMES |= {f"studies.{study}": [study], f"report.{study}": [f"{study.title()}Result"]}


@pytest.mark.parametrize("home", HOMES)
def test_a_public_name_is_still_at_its_earlier_home(home):
    module = import_module(f"butlerkit.{home}")
    for name in HOMES[home]:
        assert getattr(module, name) is getattr(butlerkit, name)
    assert not hasattr(module, "no_such_name")


def test_a_designs_spread_is_still_a_distribution():
    assert isinstance(butlerkit.load_design("microstrip-28ghz").stackup.etch_um, Distribution)
