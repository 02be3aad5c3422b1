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
from butlerkit.circuit.beamformer import Redraw
from butlerkit.execution.checkpoint import Arrays
from butlerkit.execution.statistics import leaders
from butlerkit.parts.tolerances import Sample
from butlerkit.studies.shared.matrix import Production, TrialTable
from butlerkit.studies.shared.study import Study

MAX_TRIALS = 1000
STEADY = 1e-9  # a figure that moves less than this, in dB or degrees, moves only by rounding

Ranking = dict[str, list[dict[str, Any]]]


def rankings(production: Production, made: TrialTable, study: Study) -> tuple[Ranking, Ranking]:
    """Rank the design keys, and the stages, for each figure, with the largest share first."""
    keys, stages = _groups(production)
    trials = min(len(made.table), MAX_TRIALS)
    if not keys:
        return {name: [] for name in made.figure_names}, {name: [] for name in made.figure_names}
    redraw, groups = partial(_redraw, production), [*keys, *stages]
    found = study.runner.evaluate(
        redraw, groups, trials, production.trials_per_job, "Ranking tolerances"
    )
    after = np.concatenate([[each["figures"] for each in batch] for batch in found], axis=-1)
    squares = (after - [made.figure(name)[:trials] for name in made.figure_names]) ** 2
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
    """Rank the groups by share.

    Total effects count an interaction once for each party, so `share` scales their sum to 1.
    """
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
    """Return the keys that vary, and the stages. A whole matrix's value belongs to no stage."""
    varied = production.random_parameters
    names = {name for item in varied if item.is_per_part for name in item.instances}
    stages = {each.stage for each in production.matrix.netlist.instances if each.name in names}
    return list(dict.fromkeys(item.key for item in varied)), sorted(stages)


def _redraw(production: Production, groups: list[Any], trials: range) -> list[Arrays]:
    """Return the trials' worst figures with each group drawn anew. Keys come before stages."""
    matrix, first = production.matrix, production.sample(trials)
    second = replace(production, stream="redrawn").sample(trials)
    by_key: dict[str, Sample] = {group: {} for group in groups if isinstance(group, str)}
    for item, values in second.items():
        by_key[item.key][item] = values
    redraws: list[Redraw] = [(values, [matrix.parts.keys()]) for values in by_key.values()]
    per_part = {item: values for item, values in second.items() if item.is_per_part}
    instances, stages = matrix.netlist.instances, groups[len(by_key) :]
    redraws.append((per_part, [{i.name for i in instances if i.stage == n} for n in stages]))
    solved = (each.solve_redrawn(first, redraws) for each in matrix.at_each_temperature)
    scores = []
    for s in zip(*solved, strict=True):
        found = matrix.figures(np.stack(s) if len(s) > 1 else s[0][None])
        worst = metrics.worst_over_band(metrics.worst_over_band(found), 0)
        scores.append({"figures": np.array([np.resize(v, len(trials)) for v in worst.values()])})
    return scores
