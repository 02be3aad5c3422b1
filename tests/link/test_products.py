import numpy as np
import pytest

from butlerkit.link._products import adjoint_product, block_product, lower_gram, product


def random(dtype, *shape):
    parts = np.random.default_rng(shape).normal(size=(2, *shape))
    return (parts[0] + 1j * parts[1]).astype(dtype)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex64, 1e-3), (np.complex128, 1e-11)])
@pytest.mark.parametrize(
    ("rows", "inner", "columns"),
    [(4, 1, 16), (32, 255, 48), (8, 7, 8), (6, 9, 16), (8, 8, 20), (4, 600, 16)],
)
def test_products_match_numpy_in_and_out_of_whole_tiles(dtype, tolerance, rows, inner, columns):
    left, right = random(dtype, rows, inner), random(dtype, inner, columns)
    expected = left.astype(complex) @ right
    for result in (
        product(left, right),
        product(left, np.asfortranarray(right)),
        adjoint_product(left.conj().T.copy(), right),
    ):
        assert result.dtype == dtype
        np.testing.assert_allclose(result, expected, atol=tolerance)
    gram = right.conj().T @ right
    np.testing.assert_allclose(np.tril(lower_gram(right)), np.tril(gram), atol=10 * tolerance)


@pytest.mark.parametrize("size", [1, 2, 4, 6, 8])
@pytest.mark.parametrize("inputs", [1, 3])
def test_block_products_match_numpy(size, inputs):
    blocks, right = random(complex, 3, size, size), random(complex, inputs, size, 24)
    out = np.empty((3, size, 24), complex)
    block_product(blocks, right, out)
    np.testing.assert_allclose(out, blocks @ right, atol=1e-12)
