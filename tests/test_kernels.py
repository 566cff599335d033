"""The kernels on blocks of vectors, at every width of vector that this processor has, against NumPy."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from heomdiss.engines import _kernels
from heomdiss.heom.generator._element_kernels import KeyTable
from heomdiss.heom.observables import panels

WIDTHS = [width for width in (2, 4, 8) if width <= _kernels.WIDEST]
SEEDS, ROWS, LANES = st.integers(0, 2**32), st.integers(1, 300), st.sampled_from([8, 16, 24, 32])


@pytest.mark.parametrize("width", WIDTHS)
@given(SEEDS, ROWS, LANES | st.just(1))
def test_the_sparse_product_with_ghosts(width, seed, rows, lanes):
    generator = np.random.default_rng(seed)
    matrix = scipy.sparse.random_array((rows, rows + 5), density=0.2, format="csr", rng=generator)
    x, out = generator.normal(size=(rows + 5, lanes)), np.empty(rows * lanes)
    arrays = (
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int32),
        matrix.data,
        np.array([0, rows // 2, rows]),
    )
    _kernels.product(*arrays, lanes, x[:rows].ravel(), x[rows:].ravel(), out, width)
    assert np.allclose(out, (matrix @ x).ravel(), 0, 1e-12)


@pytest.mark.parametrize("width", WIDTHS)
@given(SEEDS, ROWS, LANES, LANES)
def test_products_of_blocks(width, seed, rows, first, second):
    generator = np.random.default_rng(seed)
    left, right, mix = (generator.normal(size=shape) for shape in ((rows, first), (rows, second), (first, second)))
    _kernels.gram(left, right, sums := np.zeros((2, first, second)), width)
    assert np.allclose(sums.sum(axis=0), left.T @ right, 0, 1e-11)
    _kernels.update(left, mix, out := right.copy(), 2, width)
    assert np.allclose(out, right + left @ mix, 0, 1e-11)
    blocks, chosen = generator.normal(size=(5, 9, first)), generator.integers(0, 9, rows)
    _kernels.gathered_gram(
        blocks, chosen, 3, right, sums := np.zeros((2, 8, second)), np.zeros((2, _kernels.PIECE_ROWS, 8)), width
    )
    assert np.allclose(sums.sum(axis=0)[:5], blocks[:, chosen, 3] @ right, 0, 1e-11)


@pytest.mark.parametrize("width", WIDTHS)
@given(SEEDS, st.integers(1, 5000))
def test_dots_and_combinations(width, seed, length):
    generator = np.random.default_rng(seed)
    vectors, x, mix = generator.normal(size=(3, length)), generator.normal(size=length), generator.normal(size=3)
    _kernels.dots(vectors, x, sums := np.zeros((2, 3)), width)
    assert np.allclose(sums.sum(axis=0), vectors @ x, 0, 1e-10)
    expected = 0.5 * x + mix @ vectors
    assert _kernels.combine(mix, vectors, 0.5, x, 2, width) == pytest.approx(expected @ expected)
    assert np.allclose(x, expected, 0, 1e-12)


@given(st.lists(st.integers(0, 2**64 - 1) | st.integers(0, 5)))
def test_keys_are_numbered_as_first_seen(keys):
    table, order = KeyTable(len(keys)), list(dict.fromkeys(keys))
    assert table.add(np.array(keys, np.uint64)).tolist() == [order.index(key) for key in keys]
    assert table.find(np.array([7], np.uint64))[0] == (order.index(7) if 7 in order else -1)


def test_fourier_integrals_at_any_frequency():
    edges, rate, omega = np.array([0, 0.3, 1, 2.5]), -1 + 2j, np.r_[0, np.geomspace(1e-3, 1e6, 60)]
    found = panels.fourier_weights(edges, omega) @ np.exp(rate * panels.nodes(edges).ravel())
    assert found == pytest.approx(np.expm1((rate + 1j * omega) * 2.5) / (rate + 1j * omega), rel=1e-9)
