import numpy as np
import pytest

from butlerkit import InputError, build, inspect


def test_the_band_in_which_the_spec_holds():
    """Lines of 45° and 0° drift apart by 45° per unit of f/f0, which is ±22.5° about their mean."""
    design = {"phase_shifter": {"model": "tem"}, "spec": {"peak_phase_error_deg": {"max": 1}}}
    result = build(design, size=4, points=20)
    assert result.spec_band_ghz == pytest.approx([60 * (1 - 1 / 22.5), 60 * (1 + 1 / 22.5)])
    assert 60e9 in result.network.f
    assert "less than the band" in build(design | {"band_ghz": [56, 61]}, size=4).summary
    assert (
        "goes no lower or higher"
        in build(design | {"spec": {"peak_phase_error_deg": {"max": 9}}}, size=4).summary
    )
    assert "fails the spec" in build(design | {"hybrid": {"phase_error_deg": 9}}, size=4).summary


def test_the_sweep_stays_within_the_files(network, quadrature):
    result = build({"center_ghz": 68, "hybrid": {"file": network(quadrature())}}, size=2)
    # Of 200 even steps through the centre, 155 lie below it.
    assert result.network.f[[0, -1]] == pytest.approx([61.2e9, 68e9 + 45 * 6.8e9 / 155])
    assert result.network.f[-1] <= 70e9


def test_the_exported_circuit_is_the_matrix():
    result = build(size=6, points=2)
    circuit = result.circuit()
    np.testing.assert_allclose(circuit.s_external, result.network.s, atol=1e-10)
    assert {row["name"] for row in result.parts} < set(circuit.networks_dict())


def test_the_parts_list_tells_the_wiring():
    rows = {row["name"]: row for row in build(size=4, points=2).parts}
    assert (rows["H1"]["inputs_from"], rows["H1"]["outputs_to"]) == ("port 1, port 2", "D1.1, X1.1")
    assert (rows["X2"]["inputs_from"], rows["X2"]["outputs_to"]) == ("H3.4, H4.3", "port 7, port 6")


def test_a_sweep_gives_the_figures_for_each_value():
    result = build("ideal", size=4, points=2, sweep={"hybrid.loss_db": [0.1, 0.3]})
    assert [row["excess_loss_db"] for row in result.sweep] == pytest.approx([0.2, 0.6])


@pytest.mark.parametrize("size", [3, 4, 6, 16])
def test_inspect_reads_back_what_build_made(size):
    built = build(size=size, points=3)
    order = np.random.default_rng(size).permutation(2 * size)
    found = inspect(built.network.subnetwork(order.tolist()), center_ghz=60)
    assert found.kind == "butler"
    if size != 3:  # every order of three antennas is some DFT, from either side
        antennas = order[np.array(found.antenna_ports) - 1].tolist()
        assert sorted([antennas, antennas[::-1]])[0] == list(range(size, 2 * size))
        assert found.figures == pytest.approx(built.figures)


def test_an_empty_design_file_does_not_pass_silently_for_hardware(tmp_path):
    (tmp_path / "d.toml").touch()
    assert "design is empty" in build(tmp_path / "d.toml", size=2, points=2).warnings[0]
    assert build("ideal", size=2, points=2).warnings == []


@pytest.mark.parametrize(
    ("key", "value", "warning"),
    [
        ("stackup.permittivity.nominal", 3.2, "vary stackup.permittivity.offset"),
        ("center_ghz", 30, "designed anew"),
        ("hybrid.loss_db.sigma", 1, "raises the mean loss"),
    ],
)
def test_a_sweep_that_does_more_than_it_seems_to_says_so(key, value, warning):
    result = build("microstrip-28ghz", size=2, points=2, sweep={key: [value]})
    assert warning in " ".join(result.warnings)


def test_swept_networks_need_their_own_names(network, quadrature):
    with pytest.raises(InputError, match="its own name"):
        build({}, sweep={"hybrid.file": [network(quadrature(0)), network(quadrature(1))]})


def test_the_summary_tells_what_the_antennas_cost(network):
    design = {"antennas": {"file": network(0.5 * np.eye(2))}, "spec": {"isolation_db": {"min": 20}}}
    result = build(design, points=2)
    assert f"With its antennas it loses {-10 * np.log10(0.75):.2f} dB" in result.summary
    assert "without [antennas]" in result.warnings[0]
