"""Run the paper's figures, and check its claims on them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from butlerkit._arrays import Real
from butlerkit._checks import suggestion
from butlerkit._errors import InputError
from butlerkit.antennas.shapes import Shape
from butlerkit.design import Design, load_design
from butlerkit.design.fields import changed_keys
from butlerkit.design.receiver import Link
from butlerkit.execution.statistics import GroupedMeans, Moments, jackknife
from butlerkit.hardware.station import Station
from butlerkit.link.settings import Receiver
from butlerkit.parts.kinds import KINDS
from butlerkit.studies.paper.claims import (
    CLAIMS,
    CROSSING_GRID_DB,
    FLOOR_DB,
    HIGH_DB,
    Claim,
    Curves,
)
from butlerkit.studies.paper.options import PaperOptions
from butlerkit.studies.paper.result import CHANNELS, FIGURES, PaperResult, Setting
from butlerkit.studies.shared import arguments
from butlerkit.studies.shared.drops import Case, estimates, run_cases, trained
from butlerkit.studies.shared.study import Study, public

_HARDWARE = {"coupler", "parts", "antennas", "stackup", *(kind.section for kind in KINDS.values())}
_LEFT_OPEN = ("jammer_slots", "data_symbols")

_Key = tuple[Setting, str]  # with the hardware, "ideal" or "design"


class _Experiments:
    """This runs all curves on one kind of channel.

    Curves that differ only in the receiver share a case.
    """

    def __init__(
        self,
        design: Design,
        channel: Any,
        settings: list[Setting],
        snr_db: tuple[float, ...],
        study: Study,
    ) -> None:
        self.study, self.snr_db = study, snr_db
        self.cases: dict[_Key, tuple[Station, Case]] = {}
        self.moments: dict[_Key, Moments] = {}
        self.grouped: dict[Setting, GroupedMeans] = {}
        base = {"channel": channel} | {name: getattr(design.link, name) for name in _LEFT_OPEN}
        for setting in settings:
            shared = replace(setting, detector="", adc_bits=0)
            if (shared, "ideal") not in self.cases:
                self._add(design, base, shared)
            receiver = Receiver(setting.detector, setting.adc_bits)
            for key in self.cases.keys() & {(shared, "ideal"), (shared, "design")}:
                station, case = self.cases[key]
                self.cases[key] = station, replace(case, receivers=(*case.receivers, receiver))

    def _add(self, design: Design, base: dict[str, Any], setting: Setting) -> None:
        values = base | {
            name: getattr(setting, name) for name in ("jammer_db", "transform", "rotations")
        }
        # All curves of the learned figure split a channel file's drops as the learning does.
        split = {} if setting.drops == "all" else {"rotations": "learned"}
        site = Station(
            load_design({"link": values | split, "learning": design.learning}), self.study.loader
        )
        ideal = load_design({"link": values, "learning": design.learning})
        stations = {"ideal": Station(ideal, self.study.loader, site)}
        if _has_hardware(design) and setting.transform == "dft" and setting.size > 1:
            own = design.with_values(
                {"link": values, "link.frequency_ghz": design.link.frequency_ghz}
                | _as_in_the_paper(design)
            )
            station = Station(own, self.study.loader, site)
            if Shape(setting.size) in station.sizes(None):
                stations["design"] = station
        for hardware, station in stations.items():
            make = station.built_clusters if hardware == "design" else station.ideal_clusters
            case = Case.of(station, make(setting.size), self.snr_db)
            self.cases[setting, hardware] = station, replace(case, receivers=())

    def trials(self, drops: str, asked: int | None) -> int:
        station = next(s for (setting, _), (s, _) in self.cases.items() if setting.drops == drops)
        if drops == "training":
            return station.design.learning.drops
        usual = PaperOptions().usual("trials")
        most = station.trials(None, asked or usual)
        return most if drops == "test" else station.trials(asked, usual)

    def run(self, name: str, asked: int | None) -> None:
        learned: dict[str, Any] = {}
        for drops in dict.fromkeys(setting.drops for setting, _ in self.cases):
            keys, cases = [key for key in self.cases if key[0].drops == drops], []
            for setting, hardware in keys:
                station, case = self.cases[setting, hardware]
                if setting.rotations == "learned":
                    learned[hardware] = (
                        learned.get(hardware) or trained(case, station, self.study).clusters
                    )
                    case = replace(case, clusters=learned[hardware])
                if drops == "training":
                    case = replace(case, channels=station.training, training=True)
                cases.append(case)
            label = f"{CHANNELS[name]}, {drops} drops"
            for batch in run_cases(cases, self.trials(drops, asked), self.study, label):
                for key, case, scores in zip(keys, cases, batch, strict=True):
                    self._collect(key, case, scores)

    def _collect(self, key: _Key, case: Case, scores: Real) -> None:
        for place, receiver in enumerate(case.receivers):
            setting = replace(key[0], detector=receiver.detector, adc_bits=receiver.adc_bits)
            self.moments.setdefault((setting, key[1]), Moments()).add(scores[:, :, place, :, None])
            if key[1] == "ideal":
                self.grouped.setdefault(setting, GroupedMeans()).add(scores[:, :, place])

    def rows(self, setting: Setting) -> Iterator[dict[str, Any]]:
        for hardware in ("ideal", "design"):
            if not (moments := self.moments.get((setting, hardware))):
                continue
            for snr, snr_db in enumerate(self.snr_db):
                row = {"hardware": hardware, **asdict(setting), "snr_db": snr_db}
                row |= estimates(moments, snr, 0, Link().users)
                yield row | {"trials": moments.count}

    def verdict(self, claim: Claim) -> dict[str, Any]:
        used = {
            curve.setting: self.grouped[curve.setting] for curve in FIGURES[claim.figure].curves
        }
        used = {setting: means for setting, means in used.items() if setting.drops != "training"}
        value, (low, high) = jackknife(
            used, lambda means: claim.measure(Curves(means, self.snr_db))
        )
        holds = claim.allows(value)
        clear = (
            claim.allows(low) and claim.allows(high)
            if holds
            else high < claim.low or low > claim.high
        )
        return {
            "claim": f"{claim.claim} ({CHANNELS[claim.channel]})",
            "paper": claim.paper,
            "quantity": claim.quantity,
            "snr_db": claim.snr_db,
            "measured": value,
            "measured_ci": [low, high],
            "rule": claim.rule,
            "holds": bool(holds),
            "beyond_error": bool(clear),
        }


@public(PaperOptions)
def paper(options: PaperOptions, study: Study) -> PaperResult:
    """The paper's experiments, and its claims checked against them.

    Returns
    -------
    PaperResult

    Examples
    --------
    >>> result = butlerkit.paper(figures=["transforms"], channels=["los"], snr_db=25, trials=5)
    >>> [claim["holds"] for claim in result.claims]
    [True, True]
    """
    design, files = study.design, {"los": options.los_file, "nlos": options.nlos_file}
    figures = _chosen("figure", options.figures, FIGURES)
    channels = _chosen("channel", options.channels, CHANNELS)
    sources = _sources(design, channels, files, study)
    asked = options.usual("snr_db") if options.snr_db is None else arguments.snrs(options.snr_db)
    snrs, trials = arguments.snrs([*asked, HIGH_DB, FLOOR_DB]), arguments.trials(options.trials)
    settings = list(dict.fromkeys(c.setting for name in figures for c in FIGURES[name].curves))
    runs = {name: _Experiments(design, sources[name], settings, snrs, study) for name in channels}
    for each in runs.values():
        for drops in {setting.drops for setting in settings}:
            each.trials(drops, trials)
    study.provenance.options = {
        "figures": figures,
        "channels": sources,
        "snr_db": snrs,
        "trials": trials,
    }
    for name, each in runs.items():
        each.run(name, trials)
    claims = [claim for claim in CLAIMS if claim.figure in figures and claim.channel in runs]
    readable = [c for c in claims if c.snr_db is not None or set(CROSSING_GRID_DB) <= set(snrs)]
    if len(readable) < len(claims):
        study.notes.warn("The claims at a BER of 1 % are left out: they need the SNRs 5:30:5.")
    verdicts = [runs[claim.channel].verdict(claim) for claim in readable]
    rows = [
        {"figure": name, "channel": channel, "panel": c.panel, "curve": c.name}
        | {"variant": c.variant, **row}
        for name in figures
        for channel, each in runs.items()
        for c in FIGURES[name].curves
        for row in each.rows(c.setting)
    ]
    return PaperResult(study.record({"claims": verdicts, "rows": rows}))


def _compression_keys(design: Design) -> list[str]:
    return [f"front_end.{key}" for key in changed_keys(design.front_end) if key.endswith("_dbm")]


def _as_in_the_paper(design: Design) -> dict[str, Any]:
    """Return the edits that remove from a design what the paper's receiver lacks."""
    chains = {"pad_db", "phase_noise_deg", "agc_range_db"} & {*changed_keys(design.front_end)}
    values = dict.fromkeys(
        [*_compression_keys(design), *(f"front_end.{key}" for key in sorted(chains))]
    )
    return values | ({"antennas.rows": 1} if design.antennas and design.antennas.rows > 1 else {})


def _has_hardware(design: Design) -> bool:
    return bool(_HARDWARE & set(changed_keys(design)))


def _chosen(what: str, asked: Sequence[str] | None, known: Mapping[str, Any]) -> list[str]:
    names = list(known) if asked is None else arguments.listed(f"{what}s", asked)
    for name in names:
        if name not in known:
            raise InputError(f"There is no {what} {name!r}. {suggestion(str(name), known)}")
    return [name for name in known if name in names]


def _sources(
    design: Design, channels: list[str], files: Mapping[str, Any], study: Study
) -> dict[str, Any]:
    """Return the value of `link.channel` for each kind of channel."""
    given = {name: Path(os.path.abspath(file)) for name, file in files.items() if file is not None}
    if isinstance(file := design.link.channel, Path) and not given:
        named = (
            "nlos" if "nlos" in file.name.lower() else "los" if "los" in file.name.lower() else None
        )
        kind = channels[0] if len(channels) == 1 else named
        if kind is None:
            raise InputError(
                f"The claims differ for LoS and NLoS, and {file.name} does not say which it holds. "
                "Add --channels los or --channels nlos."
            )
        given[kind] = file
        study.notes.warn(f"{file.name} is taken as the {CHANNELS[kind]} channels.")
    for name in given.keys() - channels:
        raise InputError(f"{name}_file is given, but channels leaves {name} out. Add it.")
    usual = (*_LEFT_OPEN, "channel", "frequency_ghz")
    if ignored := [k for k, v in design.link if k not in usual and v != getattr(Link(), k)]:
        study.notes.warn(
            f"The paper fixes the link, so link.{', link.'.join(ignored)} has no effect."
        )
    if ignored := _compression_keys(design):
        study.notes.warn(f"The paper's receiver is linear, so {', '.join(ignored)} has no effect.")
    if ignored := [key for key in _as_in_the_paper(design) if key not in ignored]:
        study.notes.warn(
            f"The paper has one row of ideal chains, so {', '.join(ignored)} has no effect."
        )
    return {name: given.get(name, name) for name in channels}
