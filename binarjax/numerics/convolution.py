"""Convolutions of laws on a grid, cut off at the grid's edge."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_DIRECT_SIDE = 512


def shifts(pmf: Array, rows: int) -> Array:
    """Return the matrix whose row i is `pmf` moved i places up."""
    size = len(pmf)
    return jnp.tile(jnp.pad(pmf, (0, rows + 1)), rows)[: rows * (size + rows)].reshape(rows, -1)[:, :size]


def windows(sequence: Array, size: int) -> Array:
    """Put a sequence in the form that `correlate` takes for vectors of `size`."""
    stride = _stride(size)
    shape = -(-size // stride), size + stride
    index = stride * lax.broadcasted_iota(np.int32, shape, 0) + lax.broadcasted_iota(np.int32, shape, 1)
    return sequence.at[index].get(mode="clip", wrap_negative_indices=False)


def correlate(windowed: Array, vector: Array) -> Array:
    """Return the sums over y of ``sequence[x + y] * vector[y]``, as one matrix product and with no square table."""
    stride = _stride(len(vector))
    return (windowed @ shifts(jnp.pad(vector, (0, stride)), stride).T).ravel()[: len(vector)]


def prepare(pmf: Array) -> Array:
    """Put the law of an added count, in one or two dimensions, in the form that `convolve` takes."""
    if pmf.ndim == 1:
        return windows(jnp.pad(pmf, (len(pmf) - 1, 0)), len(pmf))
    return jnp.fft.rfft2(pmf, [2 * size for size in pmf.shape])


def convolve(prepared: Array, law: Array) -> Array:
    """Return the law of a sum.

    In one dimension all terms are added as they are, so small probabilities keep their relative accuracy. In two the
    FFT is used, whose error is about 1e-17 in each cell.
    """
    if law.ndim == 1:
        return correlate(prepared, law[::-1])
    doubled = [2 * size for size in law.shape]
    return jnp.fft.irfft2(jnp.fft.rfft2(law, doubled) * prepared, doubled)[: law.shape[0], : law.shape[1]]


def add_independent(law: Array, pmfs: Sequence[Array]) -> Array:
    """Return the law after an independent count is added to each series."""
    if law.ndim == 1:
        return convolve(prepare(pmfs[0]), law)
    first, second = pmfs
    if max(law.shape) > _DIRECT_SIDE:
        return convolve(prepare(jnp.outer(first, second)), law)
    return shifts(first, len(first)).T @ law @ shifts(second, len(second))


def _stride(size: int) -> int:
    # The windows take size^2 / stride of memory, and the shifted vector size * stride.
    return 2 ** max((size.bit_length() - 3) // 2, 0)
