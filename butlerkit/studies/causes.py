"""Why does a design fall short? The users regained with each cause made ideal in turn."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._wording import listed
from butlerkit.execution.statistics import is_ahead, leaders, paired_difference
from butlerkit.hardware.causes import SEPARABLE_KINDS, without_dispersion, without_each_cause
from butlerkit.hardware.clusters import BuiltClusters
from butlerkit.studies.drops import SERVED, Case, all_drops
from butlerkit.studies.study import Study

# A paired difference needs fewer drops than the shares themselves, so a long study gives it a part.
_FEWEST_DROPS, _SHARE_OF_DROPS = 80, 0.4


def cause_rows(case: Case, served: Real, study: Study) -> list[dict[str, Any]]:
    """Largest first. `served` is the case's share on each of the study's drops, at its one SNR."""
    served = served[: max(round(_SHARE_OF_DROPS * len(served)), _FEWEST_DROPS)]
    variants = dict(_variants(case, study))
    present = {cause: variant for cause, variant in variants.items() if variant}
    scores = all_drops([*present.values()], len(served), study, "Finding causes") if present else []
    found = {cause: each[:, SERVED, 0, 0] for cause, each in zip(present, scores, strict=True)}
    users = case.channels.shape[2]
    rows: list[dict[str, Any]] = []
    shares = np.array([found.get(cause, served) for cause in variants])
    for cause, share, leads in zip(variants, shares, leaders(shares, 1 / users), strict=True):
        regained, interval = (
            paired_difference(share, served, users) if cause in found else (0.0, [0.0, 0.0])
        )
        rows.append(
            {"cause": cause, "regained": regained, "regained_ci": interval, "trials": len(served)}
            | {"within_error": not is_ahead(share, served, 1 / users, max(len(found), 1))}
            | {"leads": leads}
        )
    return sorted(rows, key=lambda row: -row["regained"])


def _variants(case: Case, study: Study) -> Iterator[tuple[str, Case | None]]:
    """Each cause with the case that is free of it; None if the design has nothing of it."""
    clusters = case.clusters
    if not isinstance(clusters, BuiltClusters):
        clusters = BuiltClusters(None, clusters.rotations_rad, 0.0)
    for cause, ideal in without_each_cause(clusters):
        yield cause, replace(case, clusters=ideal) if ideal else None
    instances = clusters.beamformer.netlist.instances if clusters.beamformer else ()
    if any(instance.kind == "matrix" for instance in instances):
        study.notes.assume(
            "A whole measured matrix does not show which of its parts lose the power, so its "
            "causes have one matrix loss, in place of hybrid loss and crossover loss."
        )
    if fixed := [each.name for each in instances if each.kind not in SEPARABLE_KINDS]:
        study.notes.warn(
            f"The causes leave the loss, imbalance and mismatch of {listed(fixed)} as they are, "
            "since no type says what such a part is meant to do."
        )
    if case.chain and case.chain.compresses:
        linear = replace(case.chain, lna_p1db_dbm=inf, backend_p1db_dbm=inf)
        yield "compression", replace(case, chain=linear)
    else:
        yield "compression", None
    exact = tuple(replace(receiver, adc_bits=inf) for receiver in case.receivers)
    yield "quantisation", None if exact == case.receivers else replace(case, receivers=exact)
    if case.subcarriers > 1:
        flat = case.channels.flattened(case.subcarriers)
        yield "delay spread", None if flat == case.channels else replace(case, channels=flat)
        steady = without_dispersion(clusters)
        yield "dispersion", replace(case, clusters=steady) if steady else None
