"""The studies as functions. Each prints nothing and returns a result.

Arguments that several share:

- `design`: a `Design`, or whatever `load_design` takes.
- `sweep`: values by design key; every combination is run.
- `workers`: local processes, by default one for each core. `client`: a Dask client instead.
- `out`: a folder for the result's files. An interrupted study resumes from it.
- `progress`: called with a label, the jobs done and the jobs in all.
"""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeVar

from butlerkit.design import DesignLike, load_design
from butlerkit.report.budget import BudgetResult
from butlerkit.report.build import BuildResult
from butlerkit.report.folder import checked_folder
from butlerkit.report.inspection import InspectResult
from butlerkit.report.paper import PaperResult
from butlerkit.report.result import Result
from butlerkit.report.tolerance import ToleranceResult
from butlerkit.report.trade import TradeResult
from butlerkit.studies import budget as budget_study
from butlerkit.studies import build as build_study
from butlerkit.studies import inspection as inspect_study
from butlerkit.studies import paper as paper_study
from butlerkit.studies import tolerance as tolerance_study
from butlerkit.studies import trade as trade_study
from butlerkit.studies.band import BAND_POINTS
from butlerkit.studies.options import Sweep
from butlerkit.studies.runner import Progress, Runner

_Folder = str | os.PathLike[str] | None
_Result = TypeVar("_Result", bound=Result)


def trade(
    design: DesignLike = None,
    *,
    sizes: Sequence[int] | int | None = None,
    snr_db: Sequence[float] | float = (10, 15, 20, 25, 30),
    trials: int | None = None,
    seed: int = 0,
    sweep: Sweep = None,
    workers: int | None = None,
    client: Any = None,
    out: _Folder = None,
    progress: Progress | None = None,
) -> TradeResult:
    """Which cluster size serves the most users with this hardware?

    By default it compares size 1 and every size that can be built and divides the array, on 200
    drops, or on all of a channel file's if it has fewer.
    """
    runner = _runner(out, workers, client, progress)
    record = trade_study.run(
        load_design(design),
        runner,
        sizes=sizes,
        snr_db=snr_db,
        trials=trials,
        seed=seed,
        sweep=sweep,
    )
    return _saved(TradeResult(record), runner)


def build(
    design: DesignLike = None,
    *,
    size: int | None = None,
    points: int | None = None,
    sweep: Sweep = None,
    out: _Folder = None,
) -> BuildResult:
    """The nominal matrix over `points` frequencies: datasheet, bandwidth, beams and parts.

    The size is 8, or that of the design's measured matrix or antenna file.
    """
    runner = _runner(out)
    record = build_study.run(load_design(design), size=size, points=points, sweep=sweep)
    return _saved(BuildResult(record), runner)


def inspect(
    source: Any,
    *,
    center_ghz: float | None = None,
    port_count: int | None = None,
    option_line: str | None = None,
    port_map: Mapping[str, Sequence[int]] | None = None,
    antenna_ports: Sequence[int] | None = None,
    beam_ports: Sequence[int] | None = None,
    reference_ohm: float | Literal["native"] = 50.0,
    out: _Folder = None,
) -> InspectResult:
    """What is in a Touchstone file, a folder of sweeps or a `skrf.Network`, and is it sound?

    `port_count` and `option_line` supply what a file lacks. `port_map` gives the device's ports
    for each file of a folder. `antenna_ports`, in array order, and `beam_ports` say how a matrix
    is wired. The data are referred to `reference_ohm`, or with "native" taken as written.
    """
    runner = _runner(out)
    record = inspect_study.run(
        source,
        center_ghz=center_ghz,
        port_count=port_count,
        option_line=option_line,
        port_map=port_map,
        antenna_ports=antenna_ports,
        beam_ports=beam_ports,
        reference_ohm=reference_ohm,
    )
    return _saved(InspectResult(record), runner)


def tolerance(
    design: DesignLike = None,
    *,
    size: int | None = None,
    trials: int | None = None,
    precision: float | None = None,
    points: int = BAND_POINTS,
    trim: str | None = None,
    export: Sequence[int | str] = (),
    served: float | None = None,
    snr_db: float | None = None,
    stations: int | None = None,
    drops: int | None = None,
    seed: int = 0,
    sweep: Sweep = None,
    workers: int | None = None,
    client: Any = None,
    out: _Folder = None,
    progress: Progress | None = None,
) -> ToleranceResult:
    """What yield, and which tolerance limits it?

    It runs 2000 trials at `points` frequencies in the band, or with `precision`, until the yield's
    interval is within ± that. `trim` ("yield" or "phase") centres the phase shifters. `export`
    names trials to save as Touchstone beside the worst. `served` adds the system yield: the share
    of `stations` (100), each tried on `drops` (40), that serve that share at `snr_db` (25).
    """
    runner, loaded = _runner(out, workers, client, progress), load_design(design)
    record = tolerance_study.run(
        loaded,
        runner,
        size=size,
        trials=trials,
        precision=precision,
        points=points,
        trim=trim,
        export=export,
        served=served,
        snr_db=snr_db,
        stations=stations,
        drops=drops,
        seed=seed,
        sweep=sweep,
    )
    return _saved(ToleranceResult(record, loaded), runner)


def budget(
    design: DesignLike = None,
    *,
    vary: str,
    served: float = 0.4,
    snr_db: float = 25,
    sizes: Sequence[int] | int | None = None,
    between: Sequence[float] | None = None,
    trials: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    out: _Folder = None,
    progress: Progress | None = None,
) -> BudgetResult:
    """For each size, the worst value of the key `vary` that still serves the share `served`.

    It searches the key's usual range, or the two values `between`, on 100 drops.
    """
    runner = _runner(out, workers, client, progress)
    record = budget_study.run(
        load_design(design),
        runner,
        vary=vary,
        served=served,
        snr_db=snr_db,
        sizes=sizes,
        between=between,
        trials=trials,
        seed=seed,
    )
    return _saved(BudgetResult(record), runner)


def paper(
    design: DesignLike = None,
    *,
    figures: Sequence[str] | None = None,
    channels: Sequence[str] | None = None,
    los_file: _Folder = None,
    nlos_file: _Folder = None,
    snr_db: Sequence[float] | float | None = None,
    trials: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    out: _Folder = None,
    progress: Progress | None = None,
) -> PaperResult:
    """The paper's experiments, and its claims checked against them.

    `figures` and `channels` ("los", "nlos") select some. `los_file` and `nlos_file` replace the
    built-in channels. A design's hardware is drawn over the ideal curves.
    """
    runner = _runner(out, workers, client, progress)
    record = paper_study.run(
        load_design({} if design is None else design),
        runner,
        figures=figures,
        channels=channels,
        files={"los": los_file, "nlos": nlos_file},
        snr_db=snr_db,
        trials=trials,
        seed=seed,
    )
    return _saved(PaperResult(record), runner)


def _runner(
    out: _Folder, workers: int | None = 1, client: Any = None, progress: Progress | None = None
) -> Runner:
    return Runner(workers, client, None if out is None else checked_folder(out), progress)


def _saved(result: _Result, runner: Runner) -> _Result:
    if runner.out:
        result.save(runner.out)
        runner.finish()
    return result
