"""All sizes of one design on the same drops, and the causes of the best one's shortfall."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from math import inf
from typing import Any

import numpy as np

from butlerkit._arrays import Real
from butlerkit._wording import listed
from butlerkit.antennas.shapes import Shape
from butlerkit.execution.statistics import Moments, half_width, is_ahead, leaders, paired_difference
from butlerkit.hardware.causes import without_dispersion, without_each_cause
from butlerkit.hardware.clusters import BuiltClusters, board_counts
from butlerkit.hardware.station import Station, power_w
from butlerkit.link.slicer import transform_name
from butlerkit.parts.fixed import Matrix
from butlerkit.parts.part import Role
from butlerkit.studies.shared.drops import (
    BER,
    GAIN_SPREAD,
    RATE,
    RMSSE,
    SERVED,
    Case,
    all_drops,
    estimates,
    rate_estimate,
)
from butlerkit.studies.shared.levels import UserPowers, level_rows
from butlerkit.studies.shared.study import Study

Label = tuple[Shape, str]  # the size, and "ideal" or "design"
# In the released tables these follow the columns that say where a row was found, in this order.
_LAST_COLUMNS = (
    *("within_error", "leads", "equals", "quantisation_dbm", "phase_noise_dbm", "agc_limit_dbm"),
    *("shape", "rate", "rate_ci", "pad_db", "gain_spread_db", "boards", "board_variants"),
)
# A paired difference needs fewer drops than the shares themselves, so a long study gives it a part.
_FEWEST_DROPS, _SHARE_OF_DROPS = 80, 0.4


class SizeTrade:
    """`reference_snr` indexes the `powers`. There each drop's share served is kept."""

    def __init__(
        self,
        point: dict[str, Any],
        station: Station,
        sizes: list[Shape] | None,
        powers: UserPowers,
        reference_snr: int,
    ) -> None:
        self.point, self.station, self.reference_snr = point, station, reference_snr
        self.snr_db, self.user_dbm = powers.snr_db(station), powers.user_dbm(station)
        self.power_w = power_w(station.design, station.notes)
        self.cases: dict[Label, Case] = {}
        self.moments = Moments()  # over [SERVED or BER and so on, snr, case]
        self._rmsse = Moments()  # over [subcarrier, case, 1], at the reference SNR
        self._served: list[Real] = []
        topology, transform = station.design.matrix.topology, station.design.link.transform
        if topology == "other" and isinstance(transform, str):
            station.notes.warn(
                "The design is a beamformer of its own kind, and the ideal rows use "
                f"{transform_name(transform)}. So the gap between them is not the hardware's cost "
                "alone; for that, give its lossless matrix as link.transform."
            )
        elif transform != (alike := {"butler": "dft", "other": transform}.get(topology, topology)):
            station.notes.warn(
                f"The design is a {topology.title()} network, but the ideal rows use "
                f"{transform_name(transform)}. So the gap between them is not the hardware's cost "
                f'alone; for that, set link.transform = "{alike}".'
            )
        for size in station.sizes(sizes):
            self.cases[size, "ideal"] = Case.of(station, station.ideal_clusters(size), self.snr_db)
            if station.builds(size):
                clusters = station.built_clusters(size)
                self.cases[size, "design"] = Case.of(station, clusters, self.snr_db)
            else:
                station.notes.warn(
                    f"This hardware has no matrix of size {size}, so that size has only ideal rows "
                    "and does not compete for the best size."
                )

    def add(self, scores: list[Real]) -> None:
        """Add each case's scores on a batch of drops."""
        stacked = np.stack([each[:, :, 0] for each in scores], axis=-1)
        self.moments.add(stacked[:, : RMSSE.start])
        self._rmsse.add(stacked[:, RMSSE, self.reference_snr, :, None])
        self._served.append(stacked[:, SERVED, self.reference_snr].copy())

    def served(self, label: Label) -> Real:
        """Return the share on each drop, at the reference SNR."""
        place = list(self.cases).index(label)
        return np.concatenate([batch[:, place] for batch in self._served])

    def rows(self) -> Iterator[dict[str, Any]]:
        losses = {label: case.clusters.excess_loss_db for label, case in self.cases.items()}
        boards = {label: board_counts(case.clusters) for label, case in self.cases.items()}
        moments, settings = self.moments, self.station.design.link
        for snr, snr_db in enumerate(self.snr_db):
            for case, label in enumerate(self.cases):
                shape, hardware = label
                row = {"size": shape.size, "hardware": hardware, "detector": settings.detector}
                row |= {"snr_db": snr_db, **self.point}
                row |= estimates(moments, snr, case, settings.users)
                yield row | {
                    "trials": moments.count,
                    "user_dbm": self.user_dbm[snr],
                    "power_w": self.power_w,
                    "excess_loss_db": losses[label],
                    "shape": shape.text,
                    **rate_estimate(moments, snr, case),
                    "pad_db": self.cases[label].pad_db(snr),
                    "gain_spread_db": moments.mean[GAIN_SPREAD, snr, case],
                    "boards": boards[label][0],
                    "board_variants": boards[label][1],
                }

    def reference_row(self, label: Label) -> dict[str, Any]:
        return [*self.rows()][self.reference_snr * len(self.cases) + self.rivals[label]]

    @property
    def rivals(self) -> dict[Label, int]:
        """The cases that compete for the best size, with their places."""
        hardware = "design" if any(kind == "design" for _, kind in self.cases) else "ideal"
        return {label: place for place, label in enumerate(self.cases) if label[1] == hardware}

    def ranked(self, snr: int) -> list[Label]:
        """Return the rivals, from the one that served the most users on."""
        served, rivals = self.moments.mean[SERVED, snr], self.rivals
        return sorted(rivals, key=lambda label: (-round(served[rivals[label]], 12), label))

    def tied(self, snr: int) -> list[Label]:
        """Return the rivals that no other clearly beats, smallest first. That one is the best."""
        rivals, users = self.rivals, self.station.design.link.users
        return sorted(
            compress(rivals, self.moments.leaders((SERVED, snr), [*rivals.values()], users))
        )

    def ahead_in_rate(self, best: Label, snr: int) -> Label | None:
        """Return the rival with the highest rate, if `best` is clearly behind another in rate."""
        rivals, users = self.rivals, self.station.design.link.users
        if best in compress(rivals, self.moments.leaders((RATE, snr), [*rivals.values()], users)):
            return None
        return max(rivals, key=lambda label: self.moments.mean[RATE, snr, rivals[label]])

    @property
    def explained(self) -> Label:
        """The best at the reference SNR. If it serves nobody, that with the lowest BER."""
        (served, ber), rivals = self.moments.mean[[SERVED, BER], self.reference_snr], self.rivals
        best = self.tied(self.reference_snr)[0]
        return best if served[rivals[best]] else min(rivals, key=lambda each: ber[rivals[each]])

    def best(self) -> Iterator[dict[str, Any]]:
        places = {label: place for place, label in enumerate(self.cases)}
        users = self.station.design.link.users
        for snr, snr_db in enumerate(self.snr_db):
            at, served = (SERVED, snr), self.moments.mean[SERVED, snr]
            best, *tied = self.tied(snr)
            others = [label for label in self.ranked(snr) if label != best]
            own, ideal = places[best], places[best[0], "ideal"]
            loss, loss_ci = self.moments.difference(at, ideal, own, users)
            lead, lead_ci = (
                self.moments.difference(at, own, places[others[0]], users)
                if others
                else (None, None)
            )
            faster = self.ahead_in_rate(best, snr)
            yield {
                "snr_db": snr_db,
                **self.point,
                "size": best[0].size,
                "hardware": best[1],
                "served": served[own],
                "ideal_served": served[ideal],
                "loss_against_ideal": loss,
                "loss_against_ideal_ci": loss_ci,
                "runner_up": others[0][0].size if others else None,
                "lead": lead,
                "lead_ci": lead_ci,
                "within_error": bool(tied) if others else None,
                "user_dbm": self.user_dbm[snr],
                "tied_with": [shape.size for shape, _ in tied],
                "shape": best[0].text,
                "runner_up_shape": others[0][0].text if others else None,
                "tied_with_shapes": [shape.text for shape, _ in tied],
                "rate": self.moments.mean[RATE, snr, own],
                "rate_leader_shape": faster[0].text if faster else None,
            }

    def spectrum(self) -> Iterator[dict[str, Any]]:
        """Yield the median user's symbol error on each subcarrier, at the reference SNR."""
        mean, variance = self._rmsse.mean[..., 0], self._rmsse.variance[..., 0]
        level = {
            "snr_db": self.snr_db[self.reference_snr],
            "user_dbm": self.user_dbm[self.reference_snr],
        }
        for case, k in np.ndindex(mean.T.shape):
            (shape, hardware), rmsse = list(self.cases)[case], mean[k, case]
            reach = half_width(float(variance[k, case]), self._rmsse.count)
            yield {"size": shape.size, "hardware": hardware, **level, **self.point} | {
                "frequency_ghz": self.station.frequency_hz[k] / 1e9,
                "rmsse": rmsse,
                "rmsse_ci": [max(rmsse - reach, 0.0), rmsse + reach],
                "rmsse_limit": self.station.scenario.rmsse_limit,
                "shape": shape.text,
            }

    def learned(self) -> Iterator[dict[str, Any]]:
        for (shape, hardware), case in self.cases.items():
            if self.station.learns and (size := shape.size) > 1:
                angles = np.degrees(case.clusters.rotations_rad)
                yield {**self.point, "size": size, "hardware": hardware, "rotations_deg": angles}


def explanation(comparison: SizeTrade, label: Label, study: Study) -> dict[str, Any]:
    """Return the causes and the levels of one size at the reference SNR."""
    at = comparison.reference_snr
    case, served = comparison.cases[label].at(at), comparison.served(label)
    station = comparison.station
    where: dict[str, Any] = {"size": label[0].size, "snr_db": case.snr_db[0]}
    where |= {"user_dbm": comparison.user_dbm[at], **comparison.point, "shape": label[0].text}
    found = {
        "causes": _cause_rows(case, served, station, study) if label[1] == "design" else [],
        "levels": level_rows(case, station, len(served), study),
    }
    return {name: [in_released_order(row | where) for row in found[name]] for name in found}


def in_released_order(row: dict[str, Any]) -> dict[str, Any]:
    last = {key: row[key] for key in _LAST_COLUMNS if key in row}
    return {key: row[key] for key in row if key not in last} | last


def paired_drops(trials: int) -> int:
    """Return how many of a study's drops a paired difference is taken on."""
    return min(max(round(_SHARE_OF_DROPS * trials), _FEWEST_DROPS), trials)


def _cause_rows(case: Case, served: Real, station: Station, study: Study) -> list[dict[str, Any]]:
    """Rank the causes, largest first. `served` is the case's share on each drop, at its SNR."""
    served = served[: paired_drops(len(served))]
    variants = dict(_variants(case, station.design.front_end.pad_db == "best", study))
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


def _variants(case: Case, has_best_pad: bool, study: Study) -> Iterator[tuple[str, Case | None]]:
    """Yield each cause with the case that is free of it; None if the design has nothing of it."""
    clusters = case.clusters
    if not isinstance(clusters, BuiltClusters):
        clusters = BuiltClusters(None, clusters.rotations_rad, 0.0)
    for cause, ideal in without_each_cause(clusters):
        yield cause, replace(case, clusters=ideal) if ideal else None
    instances = clusters.beamformer.netlist.instances if clusters.beamformer else ()
    if any(instance.kind is Matrix for instance in instances):
        study.notes.assume(
            "A whole measured matrix does not show which of its parts lose the power, so its "
            "causes have one matrix loss, in place of hybrid loss and crossover loss."
        )
    if fixed := [each.name for each in instances if each.kind.role is Role.UNKNOWN]:
        study.notes.warn(
            f"The causes leave the loss, imbalance and mismatch of {listed(fixed)} as they are, "
            "since no type says what such a part is meant to do."
        )
    if case.chain and case.chain.compresses:
        linear = replace(case.chain, lna_p1db_dbm=inf, backend_p1db_dbm=inf)
        # Linear amplifiers would need no pad, so what the best pad costs is due to compression.
        yield (
            "compression",
            replace(case, chain=linear, pads_db=(0.0,) if has_best_pad else case.pads_db),
        )
    else:
        yield "compression", None
    if case.pad_db(0) and not has_best_pad:
        yield "pad", replace(case, pads_db=(0.0,))
    (receiver,) = case.receivers
    exact = replace(receiver, adc_bits=inf)
    yield "quantisation", None if exact == receiver else replace(case, receivers=(exact,))
    if receiver.phase_noise_deg:
        yield "phase noise", replace(case, receivers=(replace(receiver, phase_noise_deg=0.0),))
    if receiver.agc_range_db < inf:
        yield "AGC range", replace(case, receivers=(replace(receiver, agc_range_db=inf),))
    if case.subcarriers > 1:
        flat = case.channels.flattened(case.subcarriers)
        yield "delay spread", None if flat == case.channels else replace(case, channels=flat)
        steady = without_dispersion(clusters)
        yield "dispersion", replace(case, clusters=steady) if steady else None
