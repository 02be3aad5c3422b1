import json
import math
import re
import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from butlerkit import InputError, load_design
from butlerkit.design import Design, DistributionSection, as_json, design_text, parse_value
from butlerkit.design.files import presets
from butlerkit.design.schema import is_condition, key_facts, section_at

TEXT = """format = 1
center_ghz = 28  # 25 °C, "as built"
[hybrid]
file = "parts\\new\\tuned.s4p"
loss_db = { nominal = 0.5, sigma = 0.1 }
"""


def test_what_is_left_out_is_ideal_or_the_papers():
    design = load_design({})
    assert (design.hybrid.loss_db, design.hybrid.return_loss_db) == (0, math.inf)
    assert design.crossover is None
    assert (design.link.antennas, design.link.users, design.link.adc_bits) == (256, 32, 4)


@pytest.mark.parametrize("name", presets())
def test_a_preset_survives_json_and_toml(name, tmp_path):
    design = load_design(name)
    resolved = json.loads(json.dumps(as_json(design), allow_nan=False))
    assert as_json(load_design(resolved)) == resolved
    (tmp_path / "again.toml").write_text(design_text(design))
    assert load_design(tmp_path / "again.toml") == design


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_file_saved_on_windows_reads_like_a_clean_one(tmp_path, encoding, line_end):
    path = tmp_path / "my design.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    design = load_design(path)
    assert design.hybrid.file == tmp_path / "parts" / "new" / "tuned.s4p"
    assert (design.center_ghz, design.hybrid.loss_db.sigma) == (28, 0.1)


@pytest.mark.parametrize("spelling", ["'a\\b.s4p'", '"a\\\\b.s4p"', '"a/b.s4p"', '"a\\b.s4p"'])
def test_every_spelling_of_a_path_is_relative_to_the_file(tmp_path, spelling):
    (tmp_path / "d.toml").write_text(f"[hybrid]\nfile = {spelling}")
    assert load_design(tmp_path / "d.toml").hybrid.file == tmp_path / "a" / "b.s4p"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[hybrid]\nlos_db = 1", "hybrid.los_db is not a design key. Did you mean loss_db?"),
        ("[hybird]\nloss_db = 1", "Did you mean hybrid?"),
        ("[hybrid]\nloss_db = { sigm = 1 }", "Did you mean sigma?"),
        ("[hybrid]\ncenter_ghz = 3", "at the top of the file"),
        ("[hybrid]\nloss_db = -1", "must be at least 0. Losses are written as positive dB"),
        ("[hybrid]\nloss_db = nan", "plain number"),
        ("[hybrid]\nloss_db = true", "plain number"),
        ("[hybrid]\nloss_db = 0,5", "decimal point"),
        ("[hybrid]\nkind = “180”", "typographic quotes"),
        ("[hybrid]\nreturn_loss_db = { sigma = 1 }", "no nominal"),
        ("[hybrid]\nloss_db = { sigma = 1, tolerance = 1 }", "Keep one"),
        ("[hybrid]\nports = [1, 2, 3, 4]", "no file"),
        ("[hybrid]\nmodel = 'microstrip'", "needs a [stackup]"),
        ("[phase_shifter]\nkind = 'schiffman'", "made of lines"),
        ("[stackup]\npermittivity = 3", "stackup.height_mm is missing"),
        ("[link]\nusers = 300", "Lower link.users or raise link.antennas"),
        ("[link]\nadc_bits = 2.5", "whole number"),
        ("[link]\nchannel = 'nloss'", "Did you mean nlos?"),
        ("[spec]\nisolation_db = 20", "{ min = … }"),
        ("[spec]\nreturn_loss_db = { max = -15 }", "{ min = 15 }"),
        ("band_ghz = [1, 2]", "misses center_ghz"),
        ("format = 2", "upgrade"),
        ("format = '1'", "without quotes"),
        ("```toml\nformat = 1\n```", "backticks"),
        ("[hybrid]\nmodel = ''", "Choose from flat"),
        ("hybrid = 3", "must be a table"),
    ],
)
def test_a_mistake_names_its_cause_and_remedy(tmp_path, text, message):
    (tmp_path / "d.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=r"d\.toml.*" + re.escape(message)):
        load_design(tmp_path / "d.toml")


def test_what_is_no_design_is_refused(tmp_path):
    with pytest.raises(InputError, match="Did you mean planar-60ghz"):
        load_design("planar60")
    (tmp_path / "h.s4p").write_text("# GHz")
    with pytest.raises(InputError, match="Touchstone file, not a design"):
        load_design(tmp_path / "h.s4p")
    (tmp_path / "big.toml").write_text("#" * 2_000_000)
    with pytest.raises(InputError, match="past the limit"):
        load_design(tmp_path / "big.toml")


def test_keys_change_a_copy():
    design = load_design({"hybrid": {"loss_db": 0.5, "phase_error_deg": {"tolerance": 4}}})
    changed = design.with_values({"hybrid.loss_db.sigma": 0.1, "hybrid.phase_error_deg.sigma": 2})
    assert (changed.hybrid.loss_db.nominal, changed.hybrid.loss_db.sigma) == (0.5, 0.1)
    assert (changed.hybrid.phase_error_deg.sigma, changed.hybrid.phase_error_deg.tolerance) == (
        2,
        None,
    )
    assert design.hybrid.loss_db == 0.5
    assert load_design(None, {"crossover": None}).crossover is None
    assert load_design(None, {"center_ghz": 30}).band_ghz == (29.5, 30.5)
    with pytest.raises(InputError, match="Did you mean crossover"):
        design.with_values({"crosover": None})


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.5", 0.5),
        (".5", 0.5),
        ("-inf", -math.inf),
        ("chops", "chops"),
        ("my parts\\h.s4p", "my parts\\h.s4p"),
        ("[59, 61]", [59, 61]),
        ("[a.s4p, b.s4p]", ["a.s4p", "b.s4p"]),
        ("{sigma=2}", {"sigma": 2}),
        ("__import__('os')", "__import__('os')"),
        ("", None),
    ],
)
def test_values_as_typed(text, value):
    assert parse_value(text) == value


def all_keys():
    for top in Design.model_fields:
        section = section_at((top,))
        yield from [f"{top}.{name}" for name in section.model_fields] if section else [top]


VALUES = st.recursive(
    st.one_of(st.floats(), st.integers(), st.booleans(), st.text(max_size=8), st.none()),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from([*DistributionSection.model_fields, "4"]), inner, max_size=3
        )
    ),
    max_leaves=4,
)


@given(st.lists(VALUES, min_size=4, max_size=4))
def test_any_value_gives_a_design_or_an_input_error(values):
    design = load_design()
    for index, key in enumerate(all_keys()):
        try:
            changed = design.with_values({key: values[index % 4]})
        except InputError:
            continue
        assert json.dumps(as_json(changed), allow_nan=False)


def test_the_manual_lists_every_key(root):
    manual = (root / "docs" / "design-file.md").read_text(encoding="utf-8")
    names = {key.split(".")[-1] for key in all_keys()} | set(DistributionSection.model_fields)
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_the_manuals_key_tables_are_fresh_and_whole(root):
    tool = runpy.run_path(str(root / "docs" / "tools" / "key_tables.py"))
    page = tool["PAGE"].read_text(encoding="utf-8")
    fresh, described = tool["updated"](page)
    assert fresh == page, "Run docs/tools/key_tables.py."
    assert tool["updated"](page.replace("| 256 |", "| 128 |"))[0] == page
    keys = {*all_keys(), *(f"hybrid.loss_db.{name}" for name in DistributionSection.model_fields)}
    # The prose gives these, and the keys that a coupler shares with the hybrid.
    in_prose = ("spec.", "netlist.", "parts", "coupler.")
    assert {key for key in keys - described if not key.startswith(in_prose)} == set()


@pytest.mark.parametrize("key", [key for key in all_keys() if key_facts(key).search])
def test_a_keys_search_lies_in_its_range_and_has_a_direction(key):
    facts = key_facts(key)
    assert facts.better
    assert facts.low <= facts.search[0] < facts.search[1] <= facts.high


def test_a_key_has_its_sections_role_unless_it_has_its_own():
    conditions = ["center_ghz", "temperature_c", "link", "link.users", "link.jammer_dbm"]
    hardware = ["link.adc_bits", "link.antennas", "hybrid.loss_db.sigma", "parts.H1.loss_db"]
    assert [key for key in conditions + hardware if is_condition(key)] == conditions


def test_removing_a_key_adds_no_section():
    assert load_design(
        {}, {"crossover.loss_db": None, "hybrid.loss_db.sigma": None}
    ) == load_design({})
    design = load_design(None, {"crossover.loss_db": None, "hybrid.phase_error_deg.sigma": None})
    assert (design.crossover.loss_db, design.hybrid.phase_error_deg.spread) == (0, 0)


def test_part_of_a_couplers_distribution_starts_from_the_hybrids():
    changes = {"coupler.loss_db.sigma": 0.1, "coupler.phase_error_deg.nominal": 1}
    coupler = load_design(None, changes).coupler
    assert (coupler.loss_db.nominal, coupler.phase_error_deg.sigma) == (0.5, 2)
    with pytest.raises(InputError, match="no nominal"):
        load_design({"hybrid": {"file": "h.s4p", "loss_db": 0.1}}, changes)


def test_a_numpy_centre_takes_the_band_along():
    assert load_design(None, {"center_ghz": np.int64(30)}).band_ghz == (29.5, 30.5)
