"""The result of `compare`."""

from functools import partial
from pathlib import Path

import numpy as np

from butlerkit import metrics
from butlerkit._arrays import Real
from butlerkit.report.folder import Content, stored_design
from butlerkit.report.matrix_plots import MOST_PANELS, draw_beam_panels, panel_inches
from butlerkit.report.plotting import BLUE, GREY, Axes, Plot, color, finish, panels
from butlerkit.report.result import Result
from butlerkit.report.tables import (
    Row,
    TextTable,
    estimate,
    figure,
    fixed,
    label,
    limit,
    plus_minus,
)
from butlerkit.studies.compare.sentences import FAR_APART, summary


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
    spec : list[dict]
        Each limit that the measurement can judge: `figure`, `min`, `max`, the worst `value` over
        the band, `margin` and `holds`.
    figures, model_figures, fitted_figures : dict[str, float]
        The worst over the band: as measured, of the design's model, and of the fit with its cables.
    symptoms : list[dict]
        What a single four-port shows without any fit. `key` is "center_ghz" or
        "amplitude_imbalance_db", with the measured `value` and the model's `nominal`.
    findings : list[dict]
        The largest first. `key` says what is wrong, in the unit of `value`; the manual lists the
        keys. `parts` are all that the data cannot tell apart, and `alternatives` are the other
        causes that fit as well. A part's `value` is against its model, and the stack-up's is the
        whole value, beside its `nominal`. `scope` is "part", "kind" for all of `parts` alike,
        "port", "ports" or "board". `length_mm` is how much too long a line is. `advice` is None
        where the corrected board would still fail the spec.
    corrected_fails, fit_fails : list[str]
        The figures that fail the spec: of the unit with all findings put right, and of the fit.
    unjudged : list[str]
        What the spec needs and the measurement lacks.
    fitted, fitted_ci : dict[str, float], dict[str, list[float]]
        The board-wide values that the data decide, and their intervals, by design key.
    explained : bool
        Whether the findings and the design's tolerances leave only noise, or a slight misfit.
    unproven : int
        How many more faults the fit chose, which do not stand clear of what it leaves.
    unexplained : list[dict]
        The entries in which most is left: their `ports` and `level_db`.
    has_reflections : bool
        Whether reflections or leaks were fitted, and not only the paths.
    within_tolerances : bool | None
        Whether the unit's paths lie where 99 % of the design's do. None if it has no tolerances.
    residual_db : dict[str, float]
        The RMS difference from the model, `before` and `after` the fit.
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
    spec: list[Row]
    figures: dict[str, float]
    model_figures: dict[str, float]
    fitted_figures: dict[str, float]
    symptoms: list[Row]
    findings: list[Row]
    corrected_fails: list[str]
    fit_fails: list[str]
    unjudged: list[str]
    fitted: dict[str, float]
    fitted_ci: dict[str, list[float]]
    explained: bool
    unproven: int
    unexplained: list[Row]
    has_reflections: bool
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
        return summary(self.data)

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
            "The same after the fit (dB)": fixed(self.residual_db["after"], 1),
            "Noise (dB)": fixed(self.noise_db, 1),
            "Spread of the other parts": "{phase_deg:.1f}°, {level_db:.2f} dB".format(
                **self.spread
            ),
        } | {
            f"Fitted {key}": " ± ".join(plus_minus(value, self.fitted_ci[key][1] - value, 0))
            for key, value in self.fitted.items()
        }
        note = "Differences are RMS over all that was fitted, as levels of S."
        if self.within_tolerances is None:
            note += " The design gives no tolerances to hold the unit against."
        findings = [
            [
                ", ".join(row["parts"]) or "The board",
                row["key"],
                *(estimate(row, "value", 3) if np.ptp(row["value_ci"]) else ("–", "–")),
                fixed(row["length_mm"], 3),
            ]
            for row in self.findings
        ]
        spec = {
            row["figure"]: f"{limit(row)}: {'holds' if row['holds'] else 'FAILS'}"
            for row in self.spec
        }
        columns = (self.figures, self.model_figures, self.fitted_figures)
        figures = [
            [
                label(name),
                *(figure(each.get(name)) for each in columns),
                *[spec.get(name, "")] * bool(spec),
            ]
            for name in self.figures
            if name in spec or name in FAR_APART
        ]
        header = ["Figure", "Measured", "Model", "Fit", *["Spec"] * bool(spec)]
        return [
            TextTable("Worst figures over the band", header, figures),
            TextTable(
                "Findings", ["Parts", "Key", "Value", "95 % interval", "Too long by (mm)"], findings
            ),
            TextTable("Comparison", ["Fact", "Value"], [[*row] for row in facts.items()], note),
        ]

    def _plots(self) -> dict[str, Plot]:
        inches, plots = panel_inches(len(self._beams)), {}
        lines = " Thin black lines are the fit." * bool(self.findings)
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
        if ports := self._reflecting_ports:
            caption = (
                "Each port's reflection without the cables' loss: as measured, by the model "
                "(dashed) and by the fit (thin black)."
            )
            plots["reflection"] = Plot(
                caption, self._draw_reflections, panel_inches(len(ports)), True
            )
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
                    np.degrees(1) if is_phase else metrics.NEPER_DB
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

    def _draw_reflections(self, ax: Axes) -> None:
        ghz, numbers = self._arrays["frequency_hz"] / 1e9, [*self.beam_ports, *self.antenna_ports]
        measured, model, fitted = (
            metrics.level_db(self._arrays[f"{name}_reflections"])
            for name in ("measured", "model", "fitted")
        )
        marker, ports = "o" * (len(ghz) == 1), self._reflecting_ports
        for port, panel in zip(ports, panels(ax, len(ports)), strict=True):
            panel.plot(ghz, measured[:, port], color=BLUE, marker=marker)
            panel.plot(ghz, model[:, port], color=GREY, linestyle="--", linewidth=1, marker=marker)
            panel.plot(ghz, fitted[:, port], color="black", linewidth=0.5)
            panel.set(title=f"Port {numbers[port]}", ylim=(-50, 0))
            finish(panel, "Frequency (GHz)", "Reflection (dB)")
            panel.label_outer()

    @property
    def _reflecting_ports(self) -> list[int]:
        """Return those whose reflection was measured, or the eight worst of them."""
        levels = abs(self._arrays.get("measured_reflections", np.empty((1, 0)))).mean(axis=0)
        return sorted(port for port in np.argsort(-levels)[:8] if np.isfinite(levels[port]))

    def _attachments(self, folder: Path) -> dict[str, tuple[str, Content]]:
        return {"fitted_design": ("fitted.toml", stored_design(self.design_file, folder))}
