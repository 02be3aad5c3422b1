import numpy as np
import pytest
import skrf

from butlerkit._arrays import cascade
from butlerkit.parts.cascade_kernel import compiled_cascade


@pytest.mark.parametrize("ports", [2, 4])
def test_the_compiled_cascade_is_numpys_and_scikit_rfs(ports):
    rng = np.random.default_rng(ports)
    first, second = (
        rng.normal(0, 0.3, (*batch, ports, ports, 2)) @ [1, 1j] for batch in ((3, 1, 5), (2, 1))
    )
    found = compiled_cascade(first, second)
    np.testing.assert_allclose(found, cascade(first, second), rtol=1e-11)
    one, other = (skrf.Network(f=[1], s=s[None]) for s in (first[2, 0, 4], second[1, 0]))
    np.testing.assert_allclose(found[2, 1, 4], (one**other).s[0], rtol=1e-9)


@pytest.mark.parametrize("ports", [2, 4])
def test_a_closed_cavity_between_two_parts_stays_finite(ports):
    mirror = np.eye(ports, dtype=complex)
    np.testing.assert_array_equal(compiled_cascade(mirror, mirror), mirror)
