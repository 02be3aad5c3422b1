import pytest

import butlerkit

HOSTILE = "=cmd()<img src=x onerror=alert(1)>$\\frac$[red]\x1b[2J"


@pytest.fixture(scope="session")
def hostile():
    """A name that would act as a formula, markup, mathematics or a terminal code."""
    return HOSTILE


@pytest.fixture(scope="session")
def saved(tmp_path_factory, network, quadrature):
    """One result of each study, saved in one folder."""
    out = tmp_path_factory.mktemp("my results")
    design = butlerkit.load_design(None, {"link.antennas": 32, "link.users": 4})
    quick = {"trials": 10, "workers": 1, "out": out}
    hybrids = [network(quadrature(0.3), HOSTILE), network(quadrature(1), "other")]
    return out, {
        "trade": butlerkit.trade(design, sizes=[1, 4], sweep={"hybrid.file": hybrids}, **quick),
        "build": butlerkit.build("microstrip-28ghz", size=6, points=11, out=out),
        "inspect": butlerkit.inspect(hybrids[0], out=out),
        "tolerance": butlerkit.tolerance(
            design, size=4, points=3, served=0.2, stations=3, drops=2, trim="yield", **quick
        ),
        "budget": butlerkit.budget(design, vary="link.jammer_db", sizes=[2, 4], **quick),
        "paper": butlerkit.paper(design, figures=["jammer"], channels=["los"], snr_db=20, **quick),
    }
