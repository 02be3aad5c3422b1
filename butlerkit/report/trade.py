"""The result of `trade`."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from butlerkit.link.transforms import transform_name
from butlerkit.report.plotting import (
    GREY,
    Axes,
    Plot,
    color,
    finish,
    line_with_interval,
    literal,
    size_axis,
)
from butlerkit.report.result import Result
from butlerkit.report.tables import Row, TextTable, brief, fixed, percent, percent_span, span

_USUAL_SNR_DB = 25.0


def _distinct(rows: Iterable[Row], *keys: str) -> list[tuple[Any, ...]]:
    seen = {repr(values): values for values in (tuple(row[k] for k in keys) for row in rows)}
    return list(seen.values())


def _where(rows: Iterable[Row], keys: Sequence[str], values: Sequence[Any]) -> list[Row]:
    return [row for row in rows if [row[key] for key in keys] == list(values)]


def served_cell(row: Row) -> str:
    reach = max(row["served"] - row["served_ci"][0], row["served_ci"][1] - row["served"])
    return f"{row['served']:.3f} ±{reach:.3f}"


def _ber_cell(row: Row) -> str:
    low, high = row["ber_ci"]
    if row["ber"] == 0:
        return f"< {high:.1e}"
    if high > 2 * row["ber"]:  # too skewed for ±, which would reach below zero
        return f"{row['ber']:.2e} (< {high:.1e})"
    return f"{row['ber']:.2e} ±{max(row['ber'] - low, high - row['ber']) / row['ber']:.0%}"


def _best_cells(row: Row) -> list[str]:
    if not row["served"]:
        return [*"–" * 5, "nobody is served"]
    return [
        str(row["size"]),
        *(fixed(row[key], 3) for key in ("served", "loss_against_ideal")),
        brief(row["runner_up"]),
        span(row["lead_ci"], 3) if row["lead_ci"] else "–",
        {True: "too close to call", False: "clear", None: ""}[row["within_error"]],
    ]


class TradeResult(Result):
    """What `trade` found. A swept key is in each row under its own name.

    Attributes
    ----------
    rows : list[dict]
        For each `size`, `hardware` ("ideal" or "design") and `snr_db`: the share `served`, the
        `ber`, their intervals, the `detector` and the `trials`.
    best : list[dict]
        For each `snr_db`: the best `size`, its `hardware`, `served`, `ideal_served` and
        `loss_against_ideal`, and its `lead` over the `runner_up`, which may be `within_error`.
    sweep_keys : list[str]
        The design keys that were swept.
    learned_rotations : list[dict]
        For each `size` and `hardware`, the `rotations_deg` if they were learned.

    Examples
    --------
    >>> result = butlerkit.trade(sizes=4, snr_db=25, trials=10)
    >>> result.tables["rows"]["hardware"].tolist()
    ['ideal', 'design']
    """

    rows: list[Row]
    best: list[Row]
    sweep_keys: list[str]
    learned_rotations: list[Row]

    _title = "Cluster size against hardware"

    @property
    def summary(self) -> str:
        best = _where(self.best, ["snr_db"], [self._snr_db])
        if self.sweep_keys:
            return self._sweep_summary(best)
        row = best[0]
        if row["served"] == 0:
            return f"At {self._snr_db:g} dB SNR no size serves any user, so none is best."
        own = _where(
            self.rows,
            ["size", "hardware", "snr_db"],
            [row["size"], row["hardware"], self._snr_db],
        )
        ideal = "Of the ideal slicers, size" if row["hardware"] == "ideal" else "size"
        text = (
            f"At {self._snr_db:g} dB SNR, {ideal.lower()} {row['size']} is best: it serves "
            f"{percent(row['served'])} of the users ({percent_span(own[0]['served_ci'])})"
        )
        if row["hardware"] == "design":
            loss = row["loss_against_ideal"]
            text += (
                f", {abs(100 * loss):.1f} points {'fewer' if loss >= 0 else 'more'} than "
                f"{self._ideal_name} of that size"
            )
        if row["runner_up"] is None:
            return text + "."
        verdict = "within" if row["within_error"] else "beyond"
        return (
            f"{text}. The runner-up, size {row['runner_up']}, is {100 * row['lead']:.1f} points "
            f"behind, which is {verdict} the statistical error."
        )

    @property
    def _ideal_name(self) -> str:
        transform, topology = (
            self.design["link"]["transform"],
            self.design["matrix"]["topology"],
        )
        if (transform, topology) in (("dft", "butler"), ("hadamard", "hadamard")):
            return "the ideal slicer"
        return f"a lossless slicer with {transform_name(transform)}"

    def _sweep_summary(self, best: list[Row]) -> str:
        stretches = []
        for size, run in groupby(best, lambda row: row["size"] if row["served"] else None):
            first, *others = map(self._point_name, run)
            is_range = len(others) > (1 if self._sweeps_one_number else 3)
            values = (
                f"from {first} to {others[-1]}"
                if is_range
                else f"at {' and '.join([first, *others])}"
            )
            stretches.append(f"{f'size {size} is best' if size else 'nobody is served'} {values}")
        close = sum(bool(row["within_error"] and row["served"]) for row in best)
        text = (
            f"At {self._snr_db:g} dB SNR, over {', '.join(self['sweep_keys'])}: "
            f"{'; '.join(stretches if len(stretches) <= 6 else [*stretches[:5], '…'])}."
        )
        if any(row["runner_up"] for row in best):
            text += (
                f" The runner-up is within the statistical error at {close} of {len(best)} values."
            )
        return text

    @property
    def _sweeps_one_number(self) -> bool:
        key, *others = self.sweep_keys
        return not others and all(isinstance(row[key], int | float) for row in self.best)

    @property
    def _snrs(self) -> list[float]:
        return list(self.options["snr_db"])

    @property
    def _snr_db(self) -> float:
        """The SNR of the headline."""
        return min(self._snrs, key=lambda snr_db: abs(snr_db - _USUAL_SNR_DB))

    def _point_name(self, row: Row) -> str:
        return ", ".join(brief(row[key]) for key in self.sweep_keys)

    def _rows(self) -> dict[str, list[Row]]:
        angles = [
            {k: v for k, v in row.items() if k != "rotations_deg"}
            | {"cluster": c, "rotation_deg": angle}
            for row in self.learned_rotations
            for c, angle in enumerate(row["rotations_deg"], 1)
        ]
        return {"rows": self.rows, "best": self.best, "rotations": [*angles]}

    def _text_tables(self) -> list[TextTable]:
        keys, trials = self.sweep_keys, self.options["trials"]
        best = [
            [*(brief(row[key]) for key in keys), f"{row['snr_db']:g}", *_best_cells(row)]
            for row in self.best
        ]
        header = ["SNR (dB)", "Size", "Served", "Below ideal", "Runner-up", "Lead, 95 %", "Verdict"]
        return [
            self._pivot(
                f"Share of users served, with 95 % intervals over {trials} drops", served_cell, True
            ),
            TextTable("Best size", [*keys, *header], best),
            self._pivot("Uncoded bit error rate", _ber_cell, False),
        ]

    def _pivot(self, title: str, cell: Callable[[Row], str], is_brief: bool) -> TextTable:
        keys = [*self.sweep_keys, "size", "hardware"]
        lines: dict[tuple[str, ...], dict[float, str]] = {}
        for row in self.rows:
            lines.setdefault(tuple(brief(row[key]) for key in keys), {})[row["snr_db"]] = cell(row)
        header = [*keys[:-2], "Size", "Hardware", *(f"{snr_db:g} dB" for snr_db in self._snrs)]
        return TextTable(title, header, [[*k, *v.values()] for k, v in lines.items()], "", is_brief)

    def _plots(self) -> dict[str, Plot]:
        keys = self.sweep_keys
        first = f" At {', '.join(keys)} = {self._point_name(self['rows'][0])}." if keys else ""
        legend = f" Solid: this design. Dashed: ideal slicer. Shaded: 95 % interval.{first}"
        plots = {
            "sizes": Plot(
                f"Users served against cluster size.{legend}",
                self._draw_sizes,
                (9.0, 4.4),
                wide=True,
            ),
            "snr": Plot(f"Users served against SNR.{legend}", partial(self._draw_snr, "served")),
            "ber": Plot(
                f"Bit error rate, where errors occurred.{legend}", partial(self._draw_snr, "ber")
            ),
        }
        if not keys:
            return plots
        return {
            "map": Plot(
                "The best size, and the share that it serves. A star: the runner-up is within the "
                "statistical error.",
                self._draw_map,
            ),
            "sweep": Plot(
                f"Users served at {self._snr_db:g} dB SNR. Solid: this design. Dashed: ideal.",
                self._draw_sweep,
            ),
        } | plots

    def _draw_lines(
        self, ax: Axes, rows: list[Row], by: str, x: Callable[[Row], Any], metric: str
    ) -> None:
        """One colour for each value of `by`: solid for the design, dashed for the ideal slicer."""
        for index, (value,) in enumerate(_distinct(rows, by)):
            name: str | None = f"{value:g}"
            for hardware, style in (("design", {}), ("ideal", {"linestyle": "--", "mfc": "white"})):
                if line := _where(rows, [by, "hardware"], [value, hardware]):
                    line_with_interval(
                        ax, [*map(x, line)], line, metric,
                        log=metric == "ber", color=color(index), label=name, **style,
                    )  # fmt: skip
                    name = None
        ax.plot([], [], color=GREY, label="design")
        ax.plot([], [], color=GREY, linestyle="--", label="ideal")
        if metric == "served":
            ax.set_ylim(0, 1)

    @property
    def _first_point(self) -> list[Row]:
        keys = self.sweep_keys
        return _where(self.rows, keys, [self.rows[0][key] for key in keys])

    def _draw_sizes(self, ax: Axes) -> None:
        self._draw_lines(ax, self._first_point, "snr_db", lambda row: row["size"], "served")
        size_axis(ax, [size for (size,) in _distinct(self._first_point, "size")])
        finish(ax, "Cluster size", "Share of users served", "SNR (dB)")

    def _draw_snr(self, metric: str, ax: Axes) -> None:
        self._draw_lines(ax, self._first_point, "size", lambda row: row["snr_db"], metric)
        finish(
            ax, "SNR (dB)", "Uncoded BER" if metric == "ber" else "Share of users served", "Size"
        )

    def _draw_sweep(self, ax: Axes) -> None:
        keys, rows = self.sweep_keys, _where(self.rows, ["snr_db"], [self._snr_db])
        if self._sweeps_one_number:
            rows.sort(key=lambda row: row[keys[0]])
            self._draw_lines(ax, rows, "size", lambda row: row[keys[0]], "served")
        else:
            self._draw_lines(ax, rows, "size", lambda row: _short(self._point_name(row)), "served")
        finish(ax, ", ".join(keys), "Share of users served", "Size")

    def _draw_map(self, ax: Axes) -> None:
        from matplotlib.colors import to_rgba

        best, snrs = self.best, self._snrs
        sizes = sorted({row["size"] for row in self.rows})
        colors = np.zeros((len(snrs), len(best) // len(snrs), 4))
        for place, row in enumerate(best):
            column, line = divmod(place, len(snrs))
            if not row["served"]:
                continue
            colors[line, column] = to_rgba(color(sizes.index(row["size"])), 0.4)
            name = f"{row['size']}{'*' if row['within_error'] else ''}"
            if colors.shape[1] <= 14 and len(snrs) <= 9:
                name += f"\n{row['served']:.2f}"
            ax.text(
                column, line, name, ha="center", va="center", fontsize=9 if len(best) < 100 else 6
            )
        ax.imshow(colors, origin="lower", aspect="auto")
        names = [_short(self._point_name(row)) for row in best[:: len(snrs)]]
        turn = 90 if sum(len(name) + 2 for name in names) > 70 else 0
        ax.set_xticks(range(len(names)), names, rotation=turn)
        ax.set_yticks(range(len(snrs)), [f"{snr_db:g}" for snr_db in snrs])
        ax.set(xlabel=literal(", ".join(self.sweep_keys)), ylabel="SNR (dB)")


def _short(name: str) -> str:
    return literal(name if len(name) <= 24 else "…" + name[-23:])
