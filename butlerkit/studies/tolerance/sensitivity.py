"""Which tolerance, and which stage, causes each figure's spread.

Each trial is made again with only one group of values drawn anew. Half the mean square change of a
figure is that group's total effect on its variance (Jansen's estimator of Sobol's total index). It
assumes no linearity, so it sees an error that acts through its square, and it is exactly zero for a
value that the figure does not depend on.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Real
from butlerkit.execution.checkpoint import Arrays
from butlerkit.execution.statistics import leaders
from butlerkit.parts.kinds import KINDS
from butlerkit.parts.tolerances import RandomParameter, Sample
from butlerkit.studies.shared.matrix import Production, TrialTable
from butlerkit.studies.shared.study import Study

MAX_TRIALS = 1000
STEADY = 1e-9  # a figure that moves less than this, in dB or degrees, moves only by rounding

Ranking = dict[str, list[dict[str, Any]]]


def rankings(production: Production, made: TrialTable, study: Study) -> tuple[Ranking, Ranking]:
    """By figure: the design keys, and the stages, with the largest share first."""
    keys, stages = _groups(production)
    trials = min(len(made.table), MAX_TRIALS)
    if not keys:
        return {name: [] for name in made.figure_names}, {name: [] for name in made.figure_names}
    redraw, groups = partial(_redraw, production), [*keys, *stages]
    found = study.runner.evaluate(
        redraw, groups, trials, production.trials_per_job, "Ranking tolerances"
    )
    squares = np.concatenate([[each["squares"] for each in batch] for batch in found], axis=-1)
    effects = squares.mean(axis=-1) / 2  # [group, figure]
    effects[effects < STEADY**2] = 0.0
    by_key, by_stage = {}, {}
    for place, (name, effect) in enumerate(zip(made.figure_names, effects.T, strict=True)):
        variance = float(made.figure(name)[:trials].var())
        by_key[name] = _ranked("key", keys, effect[: len(keys)], variance)
        leads = dict(zip(stages, leaders(squares[len(keys) :, place], STEADY**2), strict=True))
        ranked = _ranked("stage", stages, effect[len(keys) :], variance)
        by_stage[name] = [row | {"leads": leads[row["stage"]]} for row in ranked]
    return by_key, by_stage


def _ranked(label: str, groups: list[Any], effects: Real, variance: float) -> list[dict[str, Any]]:
    """Total effects count an interaction once for each party, so `share` scales their sum to 1."""
    total = effects.sum()
    rows = [
        {
            label: group,
            "share": effect / total if total else 0.0,
            "total_effect": effect / variance if variance > STEADY**2 else 0.0,
        }
        for group, effect in zip(groups, effects, strict=True)
    ]
    return sorted(rows, key=lambda row: -row["share"])


def _groups(production: Production) -> tuple[list[str], list[int]]:
    """A value that a whole matrix shares belongs to no stage."""
    varied = production.random_parameters
    stages = {stage for item in varied if item.is_per_part for stage in _stages(production, item)}
    return list(dict.fromkeys(item.key for item in varied)), sorted(stages)


def _stages(production: Production, item: RandomParameter) -> list[int]:
    peers = production.matrix.netlist.of(KINDS[item.kind])
    return [peers[column].stage for column in item.columns]


def _redraw(production: Production, groups: list[Any], trials: range) -> list[Arrays]:
    first, second = production.sample(trials), replace(production, stream="redrawn").sample(trials)

    def figures(sample: Sample) -> Real:
        found, _ = production.judged(sample, production.solve(sample, len(trials)))
        return np.array(list(metrics.worst_over_band(found).values()))

    def redrawn(group: str | int) -> Sample:
        if isinstance(group, str):
            return {item: new for item, new in second.items() if item.key == group}
        return {
            item: np.where(np.equal(_stages(production, item), group), new, first[item])
            for item, new in second.items()
            if item.is_per_part
        }

    before = figures(first)
    return [{"squares": (figures(first | redrawn(group)) - before) ** 2} for group in groups]
