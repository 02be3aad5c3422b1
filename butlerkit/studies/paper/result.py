"""The result of `paper`."""

import math
from dataclasses import dataclass
from functools import partial

from butlerkit.link.slicer import TRANSFORMS
from butlerkit.report.plotting import GREY, Axes, Plot, color, finish, line_with_interval
from butlerkit.report.result import Result
from butlerkit.report.tables import Row, TextTable, estimate

SIZES = (1, 2, 4, 8, 16, 32, 64, 256)
_DETECTORS = ("snips", "chops")
_BASELINES = {
    "no jammer": ("unmitigated", -math.inf),
    "unmitigated": ("unmitigated", 25.0),
    "POS": ("pos", 25.0),
    "IAN": ("ian", 25.0),
}
CHANNELS = {"los": "LoS", "nlos": "NLoS"}
_METRICS = {"served": "Share of users served", "ber": "Uncoded BER"}
_LINES = ("-", "--")
_MAIN_FINDING = "sizes-los-snips-served"


@dataclass(frozen=True)
class Setting:
    """A setting describes one curve's link. The defaults are the paper's usual case."""

    size: int = 8
    detector: str = "snips"
    adc_bits: float = 4
    jammer_db: float = 25.0
    transform: str = "dft"
    rotations: str = "uniform"
    drops: str = "all"  # or the "training" or "test" drops of the learned rotations


@dataclass(frozen=True)
class Curve:
    """A curve is one plotted line. Those of one `name` share a colour and differ in `variant`."""

    panel: str
    name: str
    variant: str
    setting: Setting


@dataclass(frozen=True)
class PaperFigure:
    title: str
    metrics: tuple[str, ...]
    curves: list[Curve]


def _slicing(size: int) -> str:
    return "no slicing" if size == 1 else f"size {size}"


def _bits(adc_bits: float) -> str:
    return "unquantised" if adc_bits == math.inf else f"{adc_bits:g} bits"


FIGURES = {
    "digital": PaperFigure(
        "Digital mitigation alone",
        ("ber",),
        [
            Curve(_bits(bits), name, "", Setting(1, detector, bits, jammer_db))
            for bits in (math.inf, 4)
            for name, (detector, jammer_db) in _BASELINES.items()
        ],
    ),
    "sizes": PaperFigure(
        "Cluster size",
        ("served", "ber"),
        [Curve(d.upper(), _slicing(s), "", Setting(s, d)) for d in _DETECTORS for s in SIZES],
    ),
    "bits": PaperFigure(
        "ADC resolution",
        ("served",),
        [
            Curve(detector.upper(), _bits(bits), _slicing(size), Setting(size, detector, bits))
            for detector in _DETECTORS
            for bits in (3, 4, 6, 8, math.inf)
            for size in (8, 1)
        ],
    ),
    "jammer": PaperFigure(
        "Jammer power",
        ("served",),
        [
            Curve(detector.upper(), f"{db:g} dB", _slicing(size), Setting(size, detector, 4, db))
            for detector in _DETECTORS
            for db in (0.0, 15.0, 25.0, 35.0)
            for size in (8, 1)
        ],
    ),
    "transforms": PaperFigure(
        "Transforms of size 8",
        ("served", "ber"),
        [
            *(
                Curve("", t.upper() if len(t) == 3 else t.title(), "", Setting(transform=t))
                for t in TRANSFORMS
            ),
            Curve("", _slicing(1), "", Setting(1)),
        ],
    ),
    "rotations": PaperFigure(
        "Rotations",
        ("ber",),
        [
            Curve("", _slicing(s), r, Setting(s, rotations=r))
            for s in SIZES
            for r in ("uniform", "none")
        ],
    ),
    "learned": PaperFigure(
        "Learned rotations at size 8",
        ("ber",),
        [
            Curve(f"{drops} drops", rotations, "", Setting(rotations=rotations, drops=drops))
            for drops in ("training", "test")
            for rotations in ("uniform", "learned", "none")
        ],
    ),
}


class PaperResult(Result):
    """What `paper` found.

    Attributes
    ----------
    claims : list[dict]
        Each `claim`, what the `paper` says, our simulated value as `measured`, the `rule`, whether
        it `holds`, and whether that is `beyond_error`.
    rows : list[dict]
        Each point of each `figure`, with its settings, `served` and `ber`.

    Examples
    --------
    >>> result = butlerkit.paper(figures=["digital"], channels=["los"], snr_db=25, trials=2)
    >>> result.claims[0]["quantity"]
    'mean BER'
    """

    claims: list[Row]
    rows: list[Row]

    _title = "The paper's experiments"

    @property
    def summary(self) -> str:
        claims = self.claims
        if not claims:
            return "The paper makes no claim on the chosen figures and channels."
        failing = [claim["claim"] for claim in claims if not claim["holds"]]
        text = f"{len(claims) - len(failing)} of {len(claims)} claims hold with ideal slicers."
        return text + (f" Failing: {'; '.join(failing)}." if failing else "")

    def _rows(self) -> dict[str, list[Row]]:
        figures = self.options["figures"]
        curves = {name: [row for row in self.rows if row["figure"] == name] for name in figures}
        return {"claims": self.claims, **curves}

    def _text_tables(self) -> list[TextTable]:
        rows = [
            [
                claim["claim"],
                claim["paper"],
                claim["quantity"],
                "1 % BER" if claim["snr_db"] is None else f"{claim['snr_db']:g} dB",
                "{} ({})".format(*estimate(claim, "measured", 3)),
                claim["rule"],
                ("holds" if claim["holds"] else "FAILS") + ("" if claim["beyond_error"] else "*"),
            ]
            for claim in self.claims
        ]
        header = [
            "Claim",
            "Paper",
            "Quantity",
            "At",
            "Simulated (95 % interval)",
            "Rule",
            "Verdict",
        ]
        return [
            TextTable(
                "Claims", header, rows, "A star: the interval reaches across the rule's edge."
            )
        ]

    def _plots(self) -> dict[str, Plot]:
        panels: dict[tuple[str, str, str], list[Row]] = {}
        for row in self.rows:
            panels.setdefault((row["figure"], row["channel"], row["panel"]), []).append(row)
        plots = {}
        for (figure, channel, panel), rows in panels.items():
            for metric in FIGURES[figure].metrics:
                name = "-".join([figure, channel, *panel.lower().split(), metric])
                title = ", ".join(filter(None, [FIGURES[figure].title, CHANNELS[channel], panel]))
                caption = f"{title}: {rows[0]['trials']} drops, with 95 % intervals."
                draw = partial(_draw, title, rows, metric)
                plots[name] = Plot(caption, draw, leads=name == _MAIN_FINDING)
        return plots


def _draw(title: str, rows: list[Row], metric: str, ax: Axes) -> None:
    lines: dict[tuple[str, str, str], list[Row]] = {}
    for row in rows:
        lines.setdefault((row["curve"], row["variant"], row["hardware"]), []).append(row)
    names, variants, kinds = (list(dict.fromkeys(part)) for part in zip(*lines, strict=True))
    for (name, variant, hardware), line in lines.items():
        is_design = hardware == "design"
        line_with_interval(
            ax,
            [row["snr_db"] for row in line],
            line,
            metric,
            log=metric == "ber",
            color=color(names.index(name)),
            linestyle=_LINES[variants.index(variant)],
            marker="o" if is_design else "",
            linewidth=0.9 if is_design else 1.5,
            label=name if variant == variants[0] and not is_design else None,
        )
    for variant, style in zip(variants, _LINES, strict=False) if len(variants) > 1 else ():
        ax.plot([], [], color=GREY, linestyle=style, label=variant)
    if "design" in kinds:
        ax.plot([], [], color=GREY, marker="o", markersize=3.5, linewidth=0.9, label="this design")
    ax.set_ylim((0, 1.02) if metric == "served" else (max(ax.get_ylim()[0], 1e-5), 0.6))
    ax.set_title(title, fontsize=10)
    finish(ax, "SNR (dB)", _METRICS[metric])
