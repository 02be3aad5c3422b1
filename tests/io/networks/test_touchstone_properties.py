"""Seeded round trips through every format, and mutations of valid files."""

from contextlib import nullcontext
from itertools import product

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose
from skrf.network import renormalize_s, s2y, s2z

from butlerkit._errors import InputError, InputWarning
from butlerkit.io.networks.formats import read_touchstone
from butlerkit.measured.assemble.load import load_measurement
from butlerkit.measured.identify.finders import survey

UNITS = {"Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
LAYOUTS = ["1.0", "1.1", "hfss", "Full", "Lower", "Upper"]
GRID_HZ = np.array([1e9, 1.5e9, 2.25e9])


def parameters(s, kind, reference_ohm, normalized):
    if kind == "S":
        return renormalize_s(s, 50, np.tile(reference_ohm, (len(s), 1)))
    z = s2z(s, 50) / (np.sqrt(np.outer(reference_ohm, reference_ohm)) if normalized else 1)
    if kind in "ZY":
        return z if kind == "Z" else np.linalg.inv(z)
    h = np.array([[np.linalg.det(z), z[:, 0, 1]], [-z[:, 1, 0], np.ones(len(z))]]) / z[:, 1, 1]
    h = h.transpose(2, 0, 1)
    return h if kind == "H" else np.linalg.inv(h)


def spelt(value, form):
    first, second = abs(value), np.angle(value, deg=True)
    pair = {
        "RI": (value.real, value.imag),
        "MA": (first, second),
        "DB": (20 * np.log10(first), second),
    }
    return "{:.14e} {:.14e}".format(*pair[form])


def file_text(rng, s, kind, form, layout):
    ports, version_2 = s.shape[-1], layout in ("Full", "Lower", "Upper")
    reference_ohm = np.resize(rng.integers(20, 120, 1 if layout == "1.0" else ports), ports)
    references = " ".join(map(str, reference_ohm[:1] if layout == "1.0" else reference_ohm))
    unit, order = rng.choice(list(UNITS)), rng.choice(["21_12", "12_21"]) if version_2 else "21_12"
    options = [unit, kind, form] + [f"R {references}"] * layout.startswith("1")
    lines = ["# " + " ".join(rng.permutation(options))]
    if version_2:
        lines = ["[Version] 2.1", *lines, f"[Number of Ports] {ports}"]
        lines += [f"[Two-Port Data Order] {order}"] * (ports == 2)
        lines += [f"[Number of Frequencies] {len(s)}", "[Reference]", references]
        lines += [f"[Matrix Format] {layout}", "[Network Data]"]
    matrices = parameters(s, kind, reference_ohm, normalized=not version_2)
    for frequency_hz, matrix in zip(GRID_HZ, matrices, strict=True):
        rows = [
            {"Lower": row[: n + 1], "Upper": row[n:]}.get(layout, row)
            for n, row in enumerate(matrix)
        ]
        if ports == 2 and layout not in ("Lower", "Upper"):
            rows = [(matrix.T if order == "21_12" else matrix).ravel()]
        record = [
            " ".join(spelt(value, form) for value in row[start : start + 4])
            for row in rows
            for start in range(0, len(row), 4)
        ]
        lines += [f"{frequency_hz / UNITS[unit]} {record[0]}", *record[1:]]
        if layout == "hfss":
            lines += ["! Port Impedance" + "\n! ".join(f"{ohm} 0" for ohm in reference_ohm)]
    return "\n".join(lines + ["[End]"] * version_2) + "\n"


def formats():
    for kind, form, layout in product("SYZHG", ["RI", "MA", "DB"], LAYOUTS):
        triangular = layout in ("Lower", "Upper")
        if not ((kind != "S" and layout == "hfss") or (kind in "HG" and triangular)):
            for ports in [2] if kind in "HG" else [1, 2, 3, 4, 5, 9]:
                yield kind, form, layout, ports, triangular


def test_random_networks_round_trip_through_every_format(lab, rng, tmp_path):
    for kind, form, layout, ports, triangular in formats():
        s = lab.passive(rng, ports, 3, reciprocal=triangular)
        path = tmp_path / f"a.s{ports}p"
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16"])
        newline = str(rng.choice(["\n", "\r\n", "\r"]))
        path.write_text(file_text(rng, s, kind, form, layout), encoding, newline=newline)
        native = read_touchstone(path, reference_ohm="native")
        assert_allclose(native.s, renormalize_s(s, 50, native.z0), atol=1e-9)
        changed = (native.z0 != 50).any()
        with pytest.warns(InputWarning, match="referred to 50") if changed else nullcontext():
            network = read_touchstone(path)
        assert_allclose(network.f, GRID_HZ)
        assert_allclose(network.s, s, atol=1e-9, err_msg=f"{kind} {form} {layout} {ports}")


@pytest.mark.parametrize("kind", "SZY")
def test_mixed_mode_data_agree_with_scikit_rf(lab, rng, tmp_path, kind):
    s = lab.passive(rng, 5, 3)
    # scikit-rf pairs neighbours, so the ports are first put in the order of the pairs.
    mixed = skrf.Network(f=GRID_HZ, f_unit="Hz", s=lab.ports(s, [4, 1, 2, 5, 3]), z0=50)
    mixed.se2gmm(p=2)
    data = {"S": mixed.s, "Z": s2z(mixed.s, mixed.z0), "Y": s2y(mixed.s, mixed.z0)}[kind]
    rows = lab.write(tmp_path / "a.ts", data, GRID_HZ).read_text().partition("\n")[2]
    (tmp_path / "a.ts").write_text(
        f"[Version] 2.0\n# Hz {kind} RI R 50\n[Number of Ports] 5\n"
        f"[Mixed-Mode Order] D4,1 D2,5 C4,1 C2,5 S3\n[Network Data]\n{rows}[End]\n"
    )
    assert_allclose(read_touchstone(tmp_path / "a.ts").s, s, atol=1e-9)


SCRAPS = [
    *(bytes([byte]) for byte in b'\n\r\t !#[],;.-+eEdD09"\0\xff'),
    *(b"nan", b"inf", b"1e308", b"1e-320", b" 0 ", b"9" * 30, b"[End]\n", b"[Noise Data]\n"),
    *(b"\n[Mixed-Mode Order] D1,2 C1,2\n", b"\n! Port Impedance 1e300 0\n", b"\n# H DB R 1\n"),
]


def mutated(rng, data):
    start = int(rng.integers(len(data) if rng.random() < 0.6 else min(len(data), 150)))
    lines, scrap = data.split(b"\n"), SCRAPS[rng.integers(len(SCRAPS))]
    a, b = rng.integers(len(lines), size=2)
    return [
        data[:start] + scrap + data[start:],
        data[:start] + scrap + data[start + 1 :],
        data[:start] + data[start + int(rng.integers(1, 60)) :],
        data[:start],
        b"\n".join(lines[:a] + lines[a + 1 :]),
        b"\n".join([*lines[:a], lines[b], *lines[a:]]),
    ][rng.integers(6)] or b" "


def test_a_mutated_file_gives_a_network_or_an_input_error(lab, rng, tmp_path):
    outcomes = []
    for kind, form, layout, ports, triangular in (case for case in formats() if case[3] < 5):
        valid = file_text(
            rng, lab.passive(rng, ports, 3, reciprocal=triangular), kind, form, layout
        )
        for round_ in range(8):
            data = mutated(rng, valid.encode())
            path = tmp_path / ("a.txt" if round_ == 1 else f"a.s{ports}p")
            path.write_bytes(mutated(rng, data) if round_ % 2 else data)
            try:
                m = load_measurement(path)
            except InputError as error:
                outcomes.append("refused" if str(error).startswith(path.name) else str(error))
                continue
            assert np.isfinite(m.s).all()
            assert (np.diff(m.frequency_hz) > 0).all()
            if round_ == 0:
                assert np.isfinite(list(survey(m).figures.values())).all()
            outcomes.append("read")
    assert set(outcomes) == {"read", "refused"}
