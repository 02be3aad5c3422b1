"""The page of limits that goes to a supplier. It tells nothing of the link or the target."""

from typing import Any

from butlerkit.design.fields import SPREADS
from butlerkit.design.schema import is_condition, owner
from butlerkit.design.sections import CouplerSection
from butlerkit.report import html
from butlerkit.report.tables import Row, TextTable, brief, conditions, label, unit
from butlerkit.studies.budget.view import BudgetView, amount, bound, less_is_better

_SECTIONS = ("hybrid", "coupler", "phase_shifter", "crossover", "matrix", "stackup")
_PARTS = {
    "stackup": "Board",
    "matrix": "Whole matrix",
    "coupler": "Unequal coupler",
    "front_end": "Receive chain",
    "link": "Receiver",
}
_QUANTITIES = {
    "hybrid.loss_db": "Loss beyond the split",
    "coupler.loss_db": "Loss beyond the split",
    "crossover.line_loss_db": "Loss of each line beside it",
    "stackup.etch_um": "Line width lost in etching",
    "stackup.height_mm": "Substrate height",
}
_SPELLINGS = {"lna": "LNA", "adc": "ADC", "agc": "AGC", "iip3": "IIP3", "p1db": "P1dB"}
_SCOPES = {"part": "part to part", "matrix": "board to board", "array": "lot to lot"}
_NOTE = (
    "All limits apply together. A standard deviation is that of a normal spread, and a tolerance "
    "is taken to be filled evenly. A nominal value is the mean of all parts."
)


def page(view: BudgetView, found: Row) -> bytes | None:
    """Return the page for one set of limits, unless none of its keys is a part's."""
    if not (limits := limit_table(view, found)).rows:
        return None
    lead = "Please confirm that your parts meet these limits."
    tables = [TextTable("Limits", limits.header, limits.rows, limits.note), _assumed(view, found)]
    return html.sheet("Part requirements", lead, tables)


def limit_table(view: BudgetView, found: Row) -> TextTable:
    low, high = found["band_ghz"]
    band = conditions([low, high] if low < high else None, found["temperatures_c"])
    band = band if low < high else ", ".join(filter(None, [f"{low:g} GHz", band]))
    rows = [
        [_part(row["key"]), _quantity(view, row["key"]), _limit(row), band]
        for row in view.like("limits", found, "shape")
        if not is_condition(row["key"])
    ]
    title = f"For the supplier, {view.name(found)}"
    return TextTable(title, ["Part", "Quantity", "Limit", "Band"], rows, _NOTE, brief=False)


def _assumed(view: BudgetView, found: Row) -> TextTable:
    """List the other errors of all parts, without which the limits may not do."""
    rows, replaced = [], {*view.keys, *(k for k in view.sweep_keys if isinstance(found[k], dict))}
    replaced |= {f"{owner(k)}.{name}" for k in view.keys if k.endswith(SPREADS) for name in SPREADS}
    design = view.data["design_given"]
    sections = {name: design.get(name) for name in _SECTIONS}
    sections |= {f"parts.{name}": entry for name, entry in (design.get("parts") or {}).items()}
    for section, given in sections.items():
        for name, value in given.items() if isinstance(given, dict) else ():
            if section == "stackup" or name in (*CouplerSection.model_fields, "line_loss_db"):
                numbers = value if isinstance(value, dict) else {"nominal": value}
                rows += [
                    [_part(key), _quantity(view, key), _assumed_value(key, found, numbers[part])]
                    for part in ("nominal", *SPREADS)
                    if part in numbers and name not in ("reflection_phase_deg", "solved_for")
                    if not {key := f"{section}.{name}.{part}", f"{section}.{name}"} & replaced
                ]
    return TextTable("The limits assume these values", ["Part", "Quantity", "Value"], rows)


def _assumed_value(key: str, found: Row, given: Any) -> str:
    value = found.get(key, found.get(key.removesuffix(".nominal"), given))
    return f"{'±' if '.tolerance' in key else ''}{brief(value)}{unit(key)}"


def _part(key: str) -> str:
    section, *names = key.split(".")
    return names[0] if section == "parts" else _PARTS.get(section) or label(section)


def _quantity(view: BudgetView, key: str) -> str:
    number = owner(key)
    name = number.rpartition(".")[2]
    rest = key.removeprefix(number).removeprefix(".")
    words = label(name).partition(" (")[0].split()
    text = _QUANTITIES.get(number) or " ".join(_SPELLINGS.get(w.lower(), w) for w in words)
    section: Any = view.data["design"]
    for step in number.split(".")[:-1]:
        section = section.get(step) or {}
    given = section.get(name)
    if "file" in section and name in CouplerSection.model_fields and rest not in SPREADS:
        text = f"{label(name).partition(' (')[0]}, on top of the measured sample's"
    if rest in SPREADS:
        usual = "matrix" if key.startswith("stackup.") else "part"
        scope = _SCOPES[given.get("per", usual) if isinstance(given, dict) else usual]
        return f"{text}, {'standard deviation' if 'sigma' in rest else 'tolerance'} from {scope}"
    if rest == "nominal":
        return f"{text}, nominal" if isinstance(given, dict) else text
    return f"{text}, {rest.replace('_', ' ')}" if rest else text


def _limit(row: Row) -> str:
    value, key = amount(row, row["together"]), row["key"]
    if ".tolerance" in key:
        return f"within ±{value}"
    if row["two_sided"]:
        return bound(row)
    return f"{'≤' if less_is_better(row) else '≥'} {value}"
