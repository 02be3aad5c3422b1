"""The tables in which `layout` tells what the field solver found."""

from collections.abc import Iterator
from typing import Any

from butlerkit.report.tables import Row, TextTable, conditions, figure, label, listing

_COLUMNS = {
    "model": "model_figures",
    "solver": "figures",
    "model_worst_in_band": "model_band_figures",
    "solver_worst_in_band": "band_figures",
}
_LEFT_OUT = (
    "Return loss is that of the beam ports. The solver sees the copper on a nominal, endless "
    "substrate in open air, with coupling and radiation. It leaves out connectors, solder mask, a "
    "housing, temperature and any errors that the design gives its parts. Its metal is a thin "
    "sheet with the closed form's loss, and its mesh leaves up to half a degree of doubt for each "
    "part and each bend."
)


def rows(data: dict[str, Any]) -> dict[str, list[Row]]:
    found = data["verification"] or {"figures": {}}
    return {
        "verification": [
            {"figure": name} | {column: found[key][name] for column, key in _COLUMNS.items()}
            for name in found["figures"]
        ],
        "refinement": data["refinement"]["lengths"] if data["refinement"] else [],
    }


def text_tables(data: dict[str, Any]) -> Iterator[TextTable]:
    if found := data["verification"]:
        header = ["Model", "Solver"]
        if over := conditions(data["band_ghz"], []):
            header += [f"Model's worst, {over}", "Solver's worst"]
        keys = list(_COLUMNS.values())[: len(header)]
        cells = [[label(n), *(figure(found[key][n]) for key in keys)] for n in found["figures"]]
        title = f"The whole board in openEMS, at {data['center_ghz']:g} GHz"
        yield TextTable(title, ["Figure", *header], cells, _LEFT_OUT)
    if refinement := data["refinement"]:
        note = f"A bend acts {refinement['bend_shortening']:g} widths shorter than its centre line."
        yield listing("Lengths corrected in openEMS", refinement["lengths"], note, digits=4)
    if check := data["mesh_check"]:
        cells = [
            [name, f"{check[f'closed_form_{unit}']:.2f}", f"{check[f'solved_{unit}']:.2f}"]
            for name, unit in (("Impedance (Ω)", "ohm"), ("Delay (°)", "deg"))
        ]
        title = f"The mesh on a plain line, with cells of {check['cell_mm']:.2g} mm at its edges"
        yield TextTable(title, ["Figure", "Closed form", "Solver"], cells)
