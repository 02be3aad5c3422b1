import json
import re
import shutil

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

from butlerkit import InputError, budget, build, load_result, read_touchstone, tolerance
from butlerkit.report import tables
from butlerkit.report.folder import OutputFolder
from butlerkit.report.tables import percent, write_csv

STUDIES = ["trade", "build", "inspect", "tolerance", "budget", "paper"]


@pytest.mark.parametrize("study", STUDIES)
def test_a_saved_result_loads_whole(saved, study):
    out, results = saved
    loaded, fresh = load_result(out / f"{study}.json"), results[study]
    assert (loaded.data, str(loaded), loaded.plots) == (fresh.data, str(fresh), fresh.plots)
    for name, table in fresh.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table)
    assert loaded.plot().has_data()
    main = next(iter(fresh.tables.values()))
    assert pd.read_csv(out / f"{study}.csv").shape == main.shape


@pytest.mark.parametrize("study", STUDIES)
def test_the_report_is_complete_and_self_contained(saved, study):
    out, results = saved
    page, result = (out / f"{study}.html").read_text(encoding="utf-8"), results[study]
    headings = ["Tables", *["Plots"] * (len(result.plots) > 1), "Assumptions"]
    assert re.findall("<h2.*?>(.*?)<", page)[: len(headings)] == headings
    assert page.index('id="answer"') < page.index('<figure class="main"') < page.index("<h2")
    assert all(f'id="{target}"' in page for target in re.findall('href="#(.*?)"', page))
    assert page.count('src="data:image/png') == len(result.plots)
    assert not re.search('(src|href)="(?!data:|#)|<script|<link', page)
    assert f"butlerkit {result.version}" in page
    assert all(entry["sha256"] in page for entry in result.inputs)


@pytest.mark.parametrize("study", ["trade", "inspect"])
def test_users_text_stays_text(saved, study):
    out, results = saved
    result = results[study]
    for page in ((out / f"{study}.html").read_text(encoding="utf-8"), result._repr_html_()):
        assert "&lt;img src=x" in page
        assert "<img src=x" not in page
    assert "[red]\\x1b[2J" in str(result)
    assert "<table>" in result._repr_html_()


def test_a_spreadsheet_gets_no_formula(tmp_path, hostile):
    write_csv(
        pd.DataFrame({"@name": [hostile, " +1", "plain"], "value": [-1.5, 2, 3]}),
        tmp_path / "t.csv",
    )
    table = pd.read_csv(tmp_path / "t.csv")
    assert [cell[:2] for cell in table["'@name"]] == ["'=", "' ", "pl"]
    assert table["value"][0] == -1.5


def test_plots_take_an_axes_and_leave_matplotlib_alone(saved):
    settings, ax = mpl.rcParams.copy(), Figure().add_subplot()
    assert saved[1]["trade"].plot("sizes", ax=ax) is ax
    assert saved[1]["build"].plot().figure._repr_png_().startswith(b"\x89PNG")
    assert pyplot.get_fignums() == []
    assert {**mpl.rcParams.copy(), "backend": 0} == {**settings, "backend": 0}
    with pytest.raises(InputError, match="Did you mean sizes"):
        saved[1]["trade"].plot("size")


def test_the_main_picture_shows_the_rows(saved):
    result = saved[1]["trade"]
    ax, rows = result.plot("sizes"), [row for row in result.rows[:20] if row["snr_db"] == 25]
    assert [bar.get_height() for bar in ax.patches] == [row["served"] for row in rows[1::2]]
    assert list(ax.lines[0].get_ydata()) == [row["served"] for row in rows[::2]]
    assert ax.get_xticklabels()[1].get_text() == f"4\n{rows[3]['excess_loss_db']:.1f} dB"


def test_the_sweep_map_explains_its_numbers_colours_and_marks(saved):
    result = saved[1]["trade"]
    legend = result.plot("map").get_legend()
    labels = " ".join(text.get_text() for text in legend.get_texts())
    assert "users served" in legend.get_title().get_text()
    served = [row for row in result.best if row["served"] or row["lead"]]
    for row in served:
        assert re.search(
            rf"size {row['size']} .*{'ties' if row['tied_with'] else 'is best'}", labels
        )
    assert ("statistical" in labels) == any(row["within_error"] for row in served)
    assert ("nobody" in labels) == (len(served) < len(result.best))


def test_touchstone_files_read_back(saved):
    results = saved[1]
    np.testing.assert_allclose(
        read_touchstone(results["build"].touchstone).s, results["build"].network.s, atol=1e-12
    )
    loaded = load_result(saved[0] / "tolerance.json")
    np.testing.assert_allclose(
        read_touchstone(loaded.touchstone_worst).s, loaded.trial_network().s, atol=1e-12
    )


def test_a_trial_is_not_remade_from_a_changed_file(tmp_path, network, quadrature):
    network(quadrature(0.2)).write_touchstone("h", tmp_path)
    result = tolerance({"hybrid": {"file": tmp_path / "h.s4p"}}, size=2, trials=2)
    network(quadrature(0.3)).write_touchstone("h", tmp_path)
    with pytest.raises(InputError, match="has changed"):
        result.trial_network(0)


def test_what_is_not_a_whole_result_is_refused(saved, tmp_path):
    data = saved[1]["build"].data
    with pytest.raises(InputError, match="Give the path of one"):
        load_result(saved[0])
    shutil.copy(saved[0] / "build.json", tmp_path)
    with pytest.raises(InputError, match=r"build\.npz is missing"):
        load_result(tmp_path)
    shutil.copy(saved[0] / "build.npz", tmp_path)
    for content, message in (
        (data | {"format": 2}, "Upgrade"),
        (data | {"figures": 3}, "damaged"),
        ([], "not a butlerkit"),
    ):
        (tmp_path / "build.json").write_text(json.dumps(content))
        with pytest.raises(InputError, match=message):
            load_result(tmp_path)


def test_a_rerun_replaces_only_its_own_files(tmp_path):
    (tmp_path / "a.csv").write_text("the user's")
    for text in ("first", "second"):
        folder = OutputFolder(tmp_path)
        assert (folder.write("a.csv", text).name, folder.write("b.csv", text).name) == (
            "a-2.csv",
            "b.csv",
        )
    (tmp_path / "b.csv").write_text("edited")
    assert OutputFolder(tmp_path).write("b.csv", "third").name == "b-2.csv"
    texts = {path.name: path.read_text() for path in tmp_path.glob("*.csv")}
    assert texts == {
        "a.csv": "the user's",
        "a-2.csv": "second",
        "b.csv": "edited",
        "b-2.csv": "third",
    }
    assert "a.csv is yours" in folder.notes[0]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def half(path):
        path.write_text("ha")
        raise OSError(28, "No space left on device")

    OutputFolder(tmp_path).write("a.csv", "whole")
    with pytest.raises(InputError, match="No space left"):
        OutputFolder(tmp_path).write("a.csv", half)
    assert {path.name for path in tmp_path.iterdir()} == {"a.csv", ".butlerkit-files.json"}
    assert (tmp_path / "a.csv").read_text() == "whole"
    with pytest.raises(InputError, match="is a file"):
        build(out=tmp_path / "a.csv" / "below")


def test_almost_all_is_not_shown_as_all():
    assert [percent(share) for share in (0.9996, 1, 0.001, 0.5)] == [
        "99.96 %",
        "100 %",
        "0.1 %",
        "50 %",
    ]


def test_files_of_an_earlier_run_are_named_and_kept(tmp_path):
    folder = OutputFolder(tmp_path)
    for name in ("trimmed.toml", "tolerance-spec.csv", "trade-best.csv"):
        folder.write(name, "earlier")
    result = tolerance({"spec": {"excess_loss_db": {"max": 1}}}, size=2, trials=2, out=tmp_path)
    assert result.warnings[-1].endswith("not part of this one: trimmed.toml.")
    assert (tmp_path / "trimmed.toml").read_text() == "earlier"


def test_a_saved_design_does_not_hold_its_networks(saved):
    design = saved[1]["trade"].design | {
        "hybrid": {"file": saved[1]["trade"].rows[0]["hybrid.file"]}
    }
    with pytest.raises(InputError, match="Write it to a Touchstone file"):
        build(design)


def test_a_long_report_has_contents_and_folds_the_defaults_away(saved):
    page = (saved[0] / "build.html").read_text(encoding="utf-8")
    given, folded = page.partition('<h2 id="design">')[2].split("<details>")
    assert ("center_ghz" in given, "modulation" in given, "modulation" in folded) == (
        True,
        False,
        True,
    )
    assert '<a href="#table-1">Datasheet</a>' in page


def test_an_interval_has_enough_digits_to_differ_from_its_value():
    def row(value, *ends):
        return {"x": value, "x_ci": ends}

    assert tables.estimate(row(0.5, 0.4, 0.6), "x", 2) == ("0.50", "0.40 to 0.60")
    assert tables.estimate(row(0.5, 0.4998, 0.52), "x", 2) == ("0.5000", "0.4998 to 0.5200")
    assert tables.estimate(row(0.0, 0.0, "inf"), "x", 2) == ("0.00", "0.00 to inf")
    assert tables.percent_estimate(row(0.561, 0.558, 0.564), "x") == ("56.1 %", "55.8–56.4 %")
    assert tables.plus_minus(0.25, 0.0002, 3) == ("0.2500", "0.0002")
    assert tables.listing("", [row(0.5, 0.4998, 0.52)]).rows == [["0.5000", "0.4998 to 0.5200"]]
    link = {"antennas": 32, "users": 8, "adc_bits": 6}
    options = {"vary": "link.jammer_db", "sizes": 4, "trials": 10, "workers": 1}
    result = budget({"link": link}, **options)
    result.data["rows"][0] |= {"limit": 28.04, "limit_ci": [28.02, 28.049]}
    assert "28.04 (28.02 to 28.05)" in str(result)
    assert (
        "at most 28.04 dB for size 4. Allowing for the statistical error leaves 28.02"
        in result.summary
    )
