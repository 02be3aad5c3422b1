"""A designer's own parts and wiring."""

import shutil

import numpy as np
import pytest
import skrf
from skrf.circuit import Circuit

import butlerkit
from butlerkit import InputError, budget, build, load_design, parts, tolerance, trade
from butlerkit._networks import as_network
from butlerkit.metrics import steered

F = skrf.Frequency(26, 30, 41, "GHz")
AT_28 = {"center_ghz": 28}


def same_matrix(first, second, atol=1e-9):
    np.testing.assert_allclose(first.network.s, second.network.s, atol=atol)


def warned(result, text):
    return any(text in warning for warning in result.warnings)


def blass(beams, antennas):
    """Feed lines that cross the antennas' lines, with a coupler at each crossing."""
    made, wires = {}, []
    for b, a in np.ndindex(beams, antennas):
        made[f"C{b}{a}"] = {"type": "coupler", "coupling_db": 13}
        made[f"P{b}{a}"] = {"type": "phase_shifter", "lag_deg": (110 * b - 40) * a % 360}
        along = f"C{b}{a + 1}.1" if a + 1 < antennas else f"R{b}.1"
        below = f"P{b + 1}{a}.2" if b + 1 < beams else f"T{a}.1"
        wires += [[f"C{b}{a}.4", f"P{b}{a}.1"], [f"C{b}{a}.3", along], [below, f"C{b}{a}.2"]]
    loads = [*(f"R{b}" for b in range(beams)), *(f"T{a}" for a in range(antennas))]
    made |= {name: {"type": "load", "return_loss_db": 20} for name in loads}
    ports = {
        "beam_ports": [f"C{b}0.1" for b in range(beams)],
        "antenna_ports": [f"P0{a}.2" for a in range(antennas)],
    }
    errors = {"model": "tem", "loss_db": 0.3, "return_loss_db": 18, "phase_error_deg": {"sigma": 2}}
    return {
        "parts": made,
        "netlist": {"connections": wires, **ports},
        "hybrid": errors,
        "phase_shifter": errors,
        "matrix": {"topology": "other"},
    }


@pytest.fixture
def board(root):
    return load_design(root / "tests/board/board.toml")


def test_the_textbook_board_from_its_parts_files(board, root):
    solved = butlerkit.read_network(root / "tests/board/as-designed.s8p")
    result = build(board, points=len(solved.f))
    np.testing.assert_allclose(result.network.f, solved.f)
    np.testing.assert_allclose(result.network.s, solved.s, atol=1e-6)
    assert [beam["label"] for beam in result.beams] == ["1R", "2L", "2R", "1L"]
    assert [row["lag_deg"] for row in result.parts if row["lag_deg"]] == pytest.approx(
        [315, 315, 270, 270], abs=0.1
    )
    assert not result.warnings


@pytest.mark.parametrize("name", ["board", "blass", "other"])
def test_a_users_hardware_runs_in_every_study(name, board, small):
    other = {"matrix": {"topology": "other", "file": build(blass(4, 4)).network}}
    design = load_design({"board": board, "blass": blass(3, 4), "other": other}[name], small)
    key = {"board": "parts.C1_0", "blass": "parts.P01", "other": "parts.F2"}[name]
    design = design.with_values(
        {f"{key}.phase_error_deg.sigma": 30, "spec.phase_step_error_deg.max": 30}
    )
    result = tolerance(design, trials=60, points=2, workers=1, served=0.1, stations=2, drops=2)
    assert 0.1 < result["yield"] < 0.9
    assert result.sensitivity[0]["key"] == f"{key}.phase_error_deg"
    assert result.trial_network().nports == (7 if name == "blass" else 8)
    rows = trade(design, snr_db=30, trials=3, workers=1).rows
    assert [(row["size"], row["hardware"]) for row in rows][-1] == (4, "design")
    vary = "matrix.loss_db" if name == "other" else "hybrid.loss_db"
    design = design.with_values({"link.jammer_db": 0, "link.adc_bits": 8})
    (row,) = budget(design, vary=vary, served=0.2, snr_db=30, sizes=4, trials=10, workers=1).rows
    assert row["status"] == "limited"


DESIGNS = {
    "datasheet": load_design("planar-60ghz", {"phase_shifter.return_loss_db": 20}),
    "microstrip": load_design("microstrip-28ghz", {"stackup.permittivity.offset": 0.05}),
    "schiffman": load_design(
        "microstrip-28ghz", {"phase_shifter.kind": "schiffman", "crossover.compensation": "phase"}
    ),
    "hadamard": load_design(
        {
            "matrix": {"topology": "hadamard"},
            "hybrid": {"isolation_db": 20},
            "crossover": {"delay_deg": 30},
        }
    ),
}
CASES = [("datasheet", size) for size in range(2, 17)]
CASES += [(name, size) for name in ("microstrip", "schiffman") for size in (3, 6, 8)]


@pytest.mark.parametrize(("name", "size"), [*CASES, ("hadamard", 8)])
def test_the_written_netlist_rebuilds_the_matrix(name, size, hardware, tmp_path):
    from butlerkit.hardware.wiring import netlist_text

    made = hardware(DESIGNS[name], [0.97 * DESIGNS[name].center_ghz])
    (tmp_path / "n.toml").write_text(netlist_text(made.models, made.topology(size)))
    first, second = (
        made.beamformer(size),
        hardware(tmp_path / "n.toml", [0.97 * DESIGNS[name].center_ghz]).beamformer(size),
    )
    np.testing.assert_allclose(second.solve(), first.solve(), atol=1e-9)
    np.testing.assert_allclose(
        *(list(m.figures(m.solve()).values()) for m in (first, second)), atol=1e-6
    )


def test_the_saved_netlist_keeps_files_trims_and_tolerances_and_can_move(root, tmp_path):
    shutil.copytree(root / "tests/board", tmp_path / "old/parts")
    folder = tmp_path / "old/parts"
    design = AT_28 | {
        "hybrid": {"file": folder / "hybrid.s4p", "phase_error_deg": {"sigma": 2}},
        "crossover": {"file": folder / "crossover.s4p"},
        "phase_shifter": {"model": "tem", "trim_deg": {6: [-3] + [0] * 17}},
        "parts": {"P2": {"file": folder / "line3150.s2p"}, "C2": {"loss_db": 1}},
    }
    first = build(design, size=6, points=3, out=tmp_path / "old/out")
    moved = (tmp_path / "old").rename(tmp_path / "new") / "out/netlist.toml"
    same_matrix(build(moved, points=3), first)
    assert tolerance(moved, trials=5, workers=1).figures["rms_phase_error_deg"]["std"] > 0


@pytest.mark.parametrize("shape", [(2, 3), (4, 4), (5, 3)])
def test_any_wiring_agrees_with_scikit_rf(shape):
    result = build(blass(*shape), points=3)
    np.testing.assert_allclose(result.network.s, result.circuit().s_external, atol=1e-10)
    assert (len(result.beams), result.size, result.topology) == (*shape, "other")
    assert result.beams[0]["step_deg"] == pytest.approx(40 - 90, abs=0.5)
    assert len(result.plot("schematic").patches) == 2 * np.prod(shape)


def test_a_circuit_serves_as_a_netlist():
    """With one-way networks, a junction, an open end and a loop."""
    rng = np.random.default_rng(3)

    def anything(name, ports):
        s = rng.normal(size=(ports, ports)) + 1j * rng.normal(size=(ports, ports))
        return as_network(F.f, 0.9 * s / np.linalg.norm(s, 2), name)

    a, b, c = anything("a.1", 5), anything("b $x$", 4), anything("c", 2)
    ports = [(Circuit.Port(F, f"p{k}"), 0) for k in range(4)]
    circuit = Circuit([
        [ports[0], (a, 0)], [(a, 1), ports[1]], [ports[2], (b, 0), (c, 0)], [ports[3], (b, 1)],
        [(a, 2), (b, 2)], [(b, 3), (a, 3)], [(a, 4), (c, 1), (anything("d", 1), 0)],
    ])  # fmt: skip
    result = build(AT_28 | {"netlist": circuit}, points=41)
    np.testing.assert_allclose(result.network.s, circuit.s_external, atol=1e-10)
    assert warned(result, "does not form a Butler") or result.topology == "butler"
    result.plot("schematic").figure.draw_without_rendering()


def test_a_circuits_parts_take_tolerances():
    whole = build(AT_28 | {"hybrid": {"model": "tem"}}, size=4, points=5)
    own = {"P1": {"type": "phase_shifter", "phase_error_deg": {"sigma": 4}}}
    design = AT_28 | {"netlist": whole.circuit(), "parts": own}
    same_matrix(build(design, points=5), whole)
    found = tolerance(design, trials=20, workers=1).tables["trials"]
    np.testing.assert_allclose(
        found["phase_step_error_deg"], abs(found["parts.P1.phase_error_deg[P1]"]), atol=1e-6
    )


def test_an_instances_file_is_used_as_it_is():
    wrong = parts.phase_shifter(F, center_ghz=28, lag_deg=65, loss_db=0.1)
    usual = AT_28 | {"phase_shifter": {"loss_db": 0.5}}
    result = build(usual | {"parts": {"P1": {"file": wrong}}}, size=4, points=41)
    same_matrix(
        result,
        build(
            usual
            | {
                "parts": {"P1": {"phase_error_deg": 20, "loss_db": 0.1, "routing_deg": 0}},
                "band_ghz": [26, 30],
            },
            size=4,
            points=41,
        ),
        atol=1e-9,
    )
    assert result.figures["phase_step_error_deg"] == pytest.approx(20)
    assert warned(result, "lags 20.0° more")
    assert warned(result, "are not added to the file of P1")


def test_an_instance_takes_the_rest_from_its_section_and_moves_no_other():
    design = load_design({"hybrid": {"loss_db": 0.5, "phase_error_deg": {"sigma": 2}}})
    own = design.with_values({"parts.H3.loss_db.sigma": 0.1, "parts.H1.phase_error_deg": 0})
    before, after = (
        tolerance(d, size=4, trials=200, workers=1).tables["trials"] for d in (design, own)
    )
    assert after["hybrid.phase_error_deg[H3]"].equals(before["hybrid.phase_error_deg[H3]"])
    assert "hybrid.phase_error_deg[H1]" not in after
    assert after["parts.H3.loss_db[H3]"].mean() == pytest.approx(0.5, abs=0.02)


def test_a_file_keeps_its_sections_spread_but_not_its_nominal():
    design = AT_28 | {"phase_shifter": {"phase_error_deg": {"nominal": 10, "tolerance": 1}}}
    design["parts"] = {"P2": {"file": parts.phase_shifter(F, center_ghz=28, lag_deg=0)}}
    trials = tolerance(design, size=4, trials=50, workers=1).tables["trials"]
    assert 0.8 < abs(trials["phase_shifter.phase_error_deg[P2]"]).max() <= 1
    assert trials["phase_shifter.phase_error_deg[P1]"].min() >= 9


def test_a_couplers_file_takes_errors_in_any_port_order():
    design = AT_28 | blass(2, 2) | {"hybrid": {}}
    through, coupled = np.sqrt(1 - 10**-1.3), -1j * 10**-0.65
    s = np.kron([[0, 1], [1, 0]], [[through, coupled], [coupled, through]])
    errors = {"amplitude_imbalance_db": 1, "phase_error_deg": 5}
    design["parts"]["C00"] |= errors
    modelled = build(design | {"band_ghz": [26, 30]}, points=3)
    order = [0, 3, 2, 1]
    design["parts"]["C00"] = errors | {
        "type": "coupler",
        "file": as_network(F.f, s[np.ix_(order, order)], "c"),
    }
    swapped = {"C00.2": "C00.4", "C00.4": "C00.2"}
    design["netlist"]["connections"] = [
        [swapped.get(p, p) for p in w] for w in design["netlist"]["connections"]
    ]
    found = build(design, points=3)
    np.testing.assert_allclose(found.network.s[1], modelled.network.s[1], atol=1e-9)


def test_any_measured_beamformer_is_judged_by_its_own_steps():
    paths = 0.5 * steered([-70, 10, 95], 5)
    paths[1, 2] *= np.exp(0.1j)
    s = np.block([[np.zeros((3, 3)), paths], [paths.T, np.zeros((5, 5))]])
    matrix = {"topology": "other", "file": as_network(F.f, s, "lens"), "beam_ports": [1, 2, 3]}
    result = build(AT_28 | {"matrix": matrix})
    assert [beam["step_deg"] for beam in result.beams] == pytest.approx([-70, 10, 95])
    assert [beam["label"] for beam in result.beams] == ["1R", "1L", "2L"]
    assert result.figures["phase_step_error_deg"] == pytest.approx(np.degrees(0.1))
    with pytest.raises(InputError, match="Give beam_ports"):
        build(AT_28 | {"matrix": matrix | {"beam_ports": [1, 2, 4, 5, 6]}})


def test_a_fault_in_a_netlist_is_not_taken_for_other_beams(board):
    result = build(board.with_values({"parts.C1_0.phase_error_deg": 120}), points=3)
    assert result.topology == "butler"
    assert result.figures["phase_step_error_deg"] == pytest.approx(120, abs=1)
    antennas = [board.netlist.antenna_ports[k] for k in (0, 2, 1, 3)]
    miswired = build(board.with_values({"netlist.antenna_ports": antennas}), points=3)
    assert miswired.figures["rms_phase_error_deg"] > 20 or warned(miswired, "check the wiring")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"netlist.beam_ports": ["C0_0.1", "C0_0.4", "C0_1.1"]}, r"loose: C0_1\.4"),
        (
            {"netlist.beam_ports": ["C0_0.1", "C0_0.1", "C0_1.1", "C0_1.4"]},
            r"C0_0\.1 is used 2 times.*free ports are C0_0\.4",
        ),
        ({"netlist.beam_ports": ["C0_0.5"]}, r"C0_0 has C0_0\.1, C0_0\.2"),
        ({"netlist.beam_ports": ["H9.1"]}, "names no part. The parts are C0_0"),
        ({"netlist.beam_ports": ["C0_0"]}, "a name and a number"),
        ({"netlist.connections": [["C0_0.2"]]}, "joins two ports"),
        ({"parts.Q": {"type": "phase_shifter"}}, "needs lag_deg"),
        ({"parts.Q": {}}, "needs a file, or a type"),
        ({"parts.C1_0.type": None, "parts.C1_0.loss_db": 1}, "without a type does not take"),
        ({"parts.C1_0.isolation_db": 20}, "does not take"),
        ({"parts.C1_0.los_db": 1}, "Did you mean loss_db"),
        ({"parts.C1_0.type": "hybrid"}, r"parts\.C1_0\.file: .* not a hybrid"),
        ({"parts": None}, r"needs \[parts\]"),
        ({"netlist": None}, "not in a built-in matrix"),
    ],
)
def test_a_wrong_netlist_is_refused(board, values, message):
    with pytest.raises(InputError, match=message):
        build(board.with_values(values))


def test_a_part_that_a_size_lacks_is_never_passed_over_in_silence(small):
    design = load_design({"parts": {"H5": {"loss_db": 1}}}, small)
    with pytest.raises(InputError, match=r"no H5\. Size 4 has H1 to H4 and P1 to P4"):
        build(design, size=4)
    assert warned(trade(design, sizes=[4, 8], trials=1, snr_db=20, workers=1), "Size 4 has no H5")
    with pytest.raises(InputError, match="No size of this matrix has X1"):
        trade({"parts": {"X1": {"loss_db": 1}}})
    with pytest.raises(InputError, match="5 beams for 3 antennas"):
        trade(load_design(blass(5, 3), small))


def test_a_measured_hadamard_network_and_a_lot_by_pattern(root, tmp_path):
    faults = root / "tests/faults"
    matrix = {"topology": "hadamard", "file": faults / "hadamard_matrix.s8p"}
    figures = build(AT_28 | {"matrix": matrix}).figures
    assert (figures["excess_loss_db"], figures["rms_phase_error_deg"]) == pytest.approx(
        (0.72, 0), abs=0.05
    )
    for number, lag_deg in enumerate((45, 55)):
        parts.phase_shifter(F, center_ghz=28, lag_deg=lag_deg).write_touchstone(
            tmp_path / f"u{number}.s2p"
        )
    design = AT_28 | {"parts": {"P1": {"file": str(tmp_path / "u*.s2p")}}}
    trials = tolerance(design, size=4, trials=10, workers=1).tables["trials"]
    np.testing.assert_allclose(
        trials["phase_step_error_deg"], 10 * trials["parts.P1.file_index[P1]"], atol=1e-6
    )


def test_inspect_shows_a_measured_matrix_as_build_does(board, root):
    built, found = (
        build(board, points=3),
        butlerkit.inspect(root / "tests/board/as-designed.s8p", center_ghz=28),
    )
    for key in ("amplitudes_db", "phases_deg"):
        np.testing.assert_allclose(
            *([beam[key] for beam in r.beams] for r in (built, found)), atol=1e-4
        )
    for result in (built, found):
        assert "Amplitude and phase of each path" in str(result)
        assert {"amplitude", "ports", "angles"} < set(result.plots)
        panels = result.plot("phase").figure.axes
        assert [(ax.get_title(), len(ax.lines)) for ax in panels][1::2] == [
            ("Port 2: 2L", 4),
            ("Port 4: 1L", 4),
        ]
