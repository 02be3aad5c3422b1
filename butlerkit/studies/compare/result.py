"""The result of `compare`."""

from functools import partial
from pathlib import Path

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Real
from butlerkit._wording import listed
from butlerkit.parts.kinds import KINDS
from butlerkit.report.folder import Content, stored_design
from butlerkit.report.matrix_plots import MOST_PANELS, draw_beam_panels, panel_inches
from butlerkit.report.plotting import GREY, Axes, Plot, color
from butlerkit.report.result import Result
from butlerkit.report.tables import Row, TextTable, digits_apart, estimate, fixed, plus_minus

_NEPERS_DB = 20 / np.log(10)


def finding_text(finding: Row) -> str:
    """With the other places that would explain the data as well."""
    text = claim(finding, (finding["value_ci"][1] - finding["value_ci"][0]) / 2)
    if step := finding["length_mm"]:
        what = "each" if finding["scope"] == "kind" else "it"
        text += f"; {'shorten' if step > 0 else 'lengthen'} {what} by {abs(step):.2f} mm"
    text = f"{text[0].upper() if finding['scope'] != 'part' else text[0]}{text[1:]}."
    same = [row for row in finding["alternatives"] if _is_same(row, finding)]
    if same:
        text += f" The data cannot tell it from {listed(row['parts'][0] for row in same)}."
    if others := [claim(row) for row in finding["alternatives"] if row not in same][:3]:
        text += f" It may also be that {', or that '.join(others)}."
    return text


def claim(row: Row, reach: float | None = None) -> str:
    key, change = row["key"].removeprefix("stackup."), row["value"] - row["nominal"]

    def size(unit: str, digits: int, value: float = abs(change)) -> str:
        if reach is None:
            return f"{value:.{digits}f}{unit}"
        return " ± ".join(each + unit for each in plus_minus(value, reach, digits))

    if key in ("permittivity", "height_mm"):
        name, unit = (
            ("permittivity", "") if key == "permittivity" else ("substrate's height", " mm")
        )
        side = f"{abs(change) / row['nominal'] * 100:.1f} % {'above' if change > 0 else 'below'}"
        found = size(unit, 3, row["value"])
        return f"the {name} is {found}, {side} the design's {row['nominal']:g}{unit}"
    if key == "etch_um":
        return f"the lines are {size(' µm', 1)} too {'narrow' if change > 0 else 'wide'}"
    who = row["parts"][0]
    if row["scope"] == "kind":
        who = f"each of the {KINDS[row['kind']].plural.lower()}"
    elif row["scope"] == "port":
        who = f"the feed at {who}"
    if key == "failed":
        return f"{who} has failed: it passes nothing"
    if key == "loss_db":
        return f"{who} loses {size(' dB', 2)} {'more' if change > 0 else 'less'} than its model"
    if key == "amplitude_imbalance_db":
        path = "through" if change > 0 else "coupled"
        return f"{who} favours its {path} path by {size(' dB', 2)} too much"
    if row["kind"] in ("hybrid", "coupler"):
        return f"{who} has its second output {size('°', 1)} too {'late' if change > 0 else 'early'}"
    return f"{who} is {size('°', 1)} too {'long' if change > 0 else 'short'}"


def _is_same(row: Row, finding: Row) -> bool:
    is_single = row["scope"] == finding["scope"] == "part" and row["key"] == finding["key"]
    return bool(is_single and abs(row["value"] / finding["value"] - 1) < 0.15)


class CompareResult(Result):
    """What `compare` found.

    Attributes
    ----------
    name : str
        Of the measurement.
    size : int
        Of the design's matrix.
    part : str | None
        The instance, if one part was measured.
    findings : list[dict]
        The largest first. `parts` are all that the data cannot tell apart, and `alternatives` gives
        each of them its own key and value. `key` is an error, "failed" or a key of the stack-up.
        A part's `value` is against its model, and the stack-up's is the whole value, beside its
        `nominal`. `scope` is "part", "kind" for all of `parts` alike, "port" or "board".
        `length_mm` is how much too long a line is.
    explained : bool
        Whether the findings leave only noise, the design's tolerances, or under about 3° RMS.
    within_tolerances : bool | None
        Whether the unit lies where 99 % of the design's do. None if it has no tolerances.
    residual_db : dict[str, float]
        The RMS difference of the paths, `before` and `after` the findings are put in.
    noise_db : float
        The measurement's noise, on the same scale.
    shared : dict[str, float] | None
        The `loss_db` and `delay_ps` of all paths, which were taken out.
    spread : dict[str, float]
        How much the other parts differ from their models: `phase_deg` and `level_db`.
    range_ghz : list[float]
        The frequencies that were compared.
    beam_ports, antenna_ports : list[int | None]
        The file's port for each of the model's.
    labels : list[str | None]
        Of the model's beams.
    design_file, fitted_design : str
        The design with the findings and the shared loss put in, and its path once saved.

    Examples
    --------
    >>> butlerkit.compare("ideal", butlerkit.build("ideal", size=4).network).findings
    []
    """

    name: str
    size: int
    part: str | None
    findings: list[Row]
    explained: bool
    within_tolerances: bool | None
    residual_db: dict[str, float]
    noise_db: float
    shared: dict[str, float] | None
    spread: dict[str, float]
    range_ghz: list[float]
    beam_ports: list[int | None]
    antenna_ports: list[int | None]
    labels: list[str | None]
    design_file: str
    fitted_design: str

    _title = "Measurement against model"
    _needs_arrays = True
    _other_prefixes = ("fitted",)

    @property
    def summary(self) -> str:
        levels_db = [self.residual_db[key] for key in ("before", "after")]
        digits = digits_apart(levels_db[0], levels_db[1:], 0)
        before, after = (_level(level_db, digits) for level_db in levels_db)
        sentences = [*map(finding_text, self.findings)]
        if self.findings:
            rest = "" if self.explained else ", but no small set of errors explains the rest"
            sentences.append(
                f"That takes the difference from the model from {before} to {after}{rest}."
            )
        elif self.explained:
            sentences.append(f"No part is wrong: {self.name} differs from its model by {before}.")
        else:
            sentences.append(
                f"No small set of errors explains the data: {self.name} differs from its model by "
                f"{before}. Check the port order, the centre frequency and the parts' models."
            )
        if self.within_tolerances is not None:
            where = "within" if self.within_tolerances else "outside"
            sentences.append(f"The unit lies {where} what the design's tolerances predict.")
        if self.shared and abs(loss_db := self.shared["loss_db"]) >= 0.1:
            sentences.append(
                f"All paths lose {abs(loss_db):.2f} dB {'more' if loss_db > 0 else 'less'} than "
                "the model's, which may be the connectors or every part alike."
            )
        return " ".join(sentences)

    def _rows(self) -> dict[str, list[Row]]:
        ratios = self._arrays["measured"] / self._arrays["model"]
        paths: list[Row] = [
            {"beam_port": self.beam_ports[beam], "antenna_port": self.antenna_ports[antenna]}
            | {
                "amplitude_db": metrics.level_db(ratio).mean(),
                "phase_deg": np.angle(ratio.sum(), deg=True),
            }
            for beam, antenna in np.argwhere(np.isfinite(ratios[0]))
            for ratio in [ratios[:, beam, antenna]]
        ]
        kept = ("key", "value", "value_ci", "scope", "length_mm")
        findings: list[Row] = [
            {"parts": " ".join(row["parts"])} | {key: row[key] for key in kept}
            for row in self.findings
        ]
        return {"paths": paths, "findings": findings}

    def _text_tables(self) -> list[TextTable]:
        shared, (low, high) = self.shared or {}, self.range_ghz
        facts = {
            "Compared with": self.part or f"The matrix of size {self.size}",
            "Frequencies (GHz)": f"{low:.6g} to {high:.6g}",
            "Shared loss, taken out (dB)": fixed(shared.get("loss_db")),
            "Shared delay, taken out (ps)": fixed(shared.get("delay_ps"), 1),
            "Difference from the model (dB)": fixed(self.residual_db["before"], 1),
            "The same with the findings (dB)": fixed(self.residual_db["after"], 1),
            "Noise (dB)": fixed(self.noise_db, 1),
            "Spread of the other parts": "{phase_deg:.1f}°, {level_db:.2f} dB".format(
                **self.spread
            ),
        }
        note = "Differences are RMS over the paths, as levels of S."
        if self.within_tolerances is None:
            note += " The design gives no tolerances to hold the unit against."
        findings = [
            [
                ", ".join(row["parts"]) or "The board",
                row["key"],
                *estimate(row, "value", 3),
                fixed(row["length_mm"], 3),
            ]
            for row in self.findings
        ]
        return [
            TextTable(
                "Findings", ["Parts", "Key", "Value", "95 % interval", "Too long by (mm)"], findings
            ),
            TextTable("Comparison", ["Fact", "Value"], [[*row] for row in facts.items()], note),
        ]

    def _plots(self) -> dict[str, Plot]:
        inches, plots = panel_inches(len(self._beams)), {}
        lines = " Thin black lines are the model with the findings." * bool(self.findings)
        lines += " The grey band holds 99 % of the design's units." * ("envelope" in self._arrays)
        for name, is_phase in (("phase", True), ("amplitude", False)):
            caption = f"Each measured path's {name} against the model's.{lines}"
            plots[f"{name}-difference"] = Plot(
                caption, partial(self._draw_difference, is_phase), inches, True
            )
        for name, is_phase in (("phase", True), ("amplitude", False)):
            what = "phase error" if is_phase else "amplitude"
            caption = f"Each path's {what}, measured and modelled (thin)."
            plots[name] = Plot(caption, partial(self._draw_overlay, is_phase), inches, True)
        return plots

    @property
    def _beams(self) -> list[int]:
        """Those that were measured."""
        return np.flatnonzero(np.isfinite(self._arrays["measured"][0]).any(axis=1)).tolist()[
            :MOST_PANELS
        ]

    def _panels(self, values: Real, y_label: str, ax: Axes) -> list[tuple[int, Axes]]:
        beams = [{"port": self.beam_ports[k], "label": self.labels[k]} for k in self._beams]
        axes = draw_beam_panels(
            self._arrays["frequency_hz"], values[:, self._beams], beams, y_label, ax
        )
        return list(zip(self._beams, axes, strict=True))

    def _draw_difference(self, is_phase: bool, ax: Axes) -> None:
        arrays, ghz = self._arrays, self._arrays["frequency_hz"] / 1e9
        measured, fitted = (
            np.angle(ratio, deg=True) if is_phase else metrics.level_db(ratio)
            for ratio in (arrays[name] / arrays["model"] for name in ("measured", "fitted"))
        )
        for beam, panel in self._panels(measured, f"Difference ({'°' if is_phase else 'dB'})", ax):
            if self.findings:
                panel.plot(
                    ghz, fitted[:, beam], color="black", linewidth=0.5, marker="_" * (len(ghz) == 1)
                )
            if "envelope" in arrays:
                low, high = arrays["envelope"][:, int(is_phase), :, beam] * (
                    np.degrees(1) if is_phase else _NEPERS_DB
                )
                band = np.nanmin(low, axis=-1), np.nanmax(high, axis=-1)
                panel.fill_between(
                    arrays["envelope_hz"] / 1e9, *band, color=GREY, alpha=0.2, zorder=0
                )

    def _draw_overlay(self, is_phase: bool, ax: Axes) -> None:
        arrays, ghz = self._arrays, self._arrays["frequency_hz"] / 1e9
        measured, model = arrays["measured"], arrays["model"]
        if is_phase:
            # Both lose the model's mean phase, so that a beam's own offset shows.
            aligned = (
                [paths * arrays["ideal"].conj() for paths in (measured, model)]
                if self.part is None
                else [measured, model]
            )
            mean = (
                np.nansum(aligned[1], axis=-1, keepdims=True).conj() if model.shape[-1] > 1 else 1
            )
            measured, model = (np.angle(paths * mean, deg=True) for paths in aligned)
        else:
            measured, model = metrics.level_db(measured), metrics.level_db(model)
        for beam, panel in self._panels(
            measured, "Phase (°)" if is_phase else "Transmission (dB)", ax
        ):
            for antenna, curve in enumerate(model[:, beam].T):
                panel.plot(
                    ghz, curve, color=color(antenna), linewidth=0.5, marker="_" * (len(ghz) == 1)
                )

    def _attachments(self, folder: Path) -> dict[str, tuple[str, Content]]:
        return {"fitted_design": ("fitted.toml", stored_design(self.design_file, folder))}


def _level(level_db: float, digits: int) -> str:
    return f"{level_db:.{digits}f} dB".replace("-", "−") if level_db > -100 else "under −100 dB"
