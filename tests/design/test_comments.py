import re
import tomllib

import pytest

from butlerkit import load_design
from butlerkit.design.files import edited_text, presets
from butlerkit.report.folder import stored_design

CHANGES = {
    "hybrid.loss_db.sigma": 0.05,
    "phase_shifter.trim_deg": {4: [1.5, 0, 0, -2]},
    "parts.H1.phase_error_deg": 2,
    "link.adc_bits": "inf",
    "temperature_c": [-40, 85],
}
STYLES = {
    "dotted": "hybrid.loss_db = 0.3 # one\nlink.adc_bits = inf\n# two\nhybrid.model = 'tem'\n",
    "scattered": "[hybrid.loss_db] # one\nnominal = 1\n[link]\nusers = 8 # two\n[hybrid]\n",
    "inline": "hybrid = { loss_db = 0.3 } # one\r\nlink = { jammer_db = 3 } # two\r\n",
    "bare": "[hybrid]\nloss_db = 0.3\n",
}


@pytest.mark.parametrize("name", [*presets(), *STYLES])
def test_an_edited_file_has_the_new_values_and_every_comment(name, tmp_path):
    text = STYLES.get(name) or presets()[name].read_text(encoding="utf-8")
    (tmp_path / "own.toml").write_bytes(text.encode())
    design = load_design(tmp_path / "own.toml", CHANGES)
    edited = edited_text(design, "Changed.\n[link]")
    assert load_design(tomllib.loads(edited)) == design
    assert all(comment.strip() in edited for comment in re.findall("#.*", text))


def test_a_comment_stays_on_its_line_and_paths_follow_the_folder(tmp_path):
    (tmp_path / "own.toml").write_text(
        'center_ghz = 28  # by guess\n\n[hybrid]\nfile = "parts\\new.s4p"  # lot 7\n[spec]\n'
    )
    design = load_design(tmp_path / "own.toml", {"center_ghz": 28.2, "spec": None})
    text = stored_design(edited_text(design, "Moved."), tmp_path / "out")
    assert "center_ghz = 28.2  # by guess\n" in text
    assert 'file = "../parts/new.s4p"  # lot 7\n' in text
    assert (text.startswith("# Moved.\n"), "[spec]" in text) == (True, False)
