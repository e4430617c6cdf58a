"""Convolutions of laws on a grid, cut off at the grid's edge."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

_BAND = 32
_DIRECT_SIDE = 512


def shifts(pmf: Array, rows: int) -> Array:
    """Return the matrix whose row i is `pmf` moved i places up."""
    size = len(pmf)
    return jnp.tile(jnp.pad(pmf, (0, rows + 1)), rows)[: rows * (size + rows)].reshape(rows, -1)[:, :size]


def prepare(pmf: Array) -> Array:
    """Put the law of an added count, in one or two dimensions, in the form that `convolve` takes."""
    return shifts(pmf, _BAND) if pmf.ndim == 1 else jnp.fft.rfft2(pmf, [2 * size for size in pmf.shape])


def convolve(prepared: Array, law: Array) -> Array:
    """Return the law of a sum.

    In one dimension all terms are added as they are, so small probabilities keep their relative accuracy. In two the
    FFT is used, whose error is about 1e-17 in each cell.
    """
    if law.ndim == 2:
        doubled = [2 * size for size in law.shape]
        return jnp.fft.irfft2(jnp.fft.rfft2(law, doubled) * prepared, doubled)[: law.shape[0], : law.shape[1]]
    size = len(law)
    pieces = jnp.pad(law, (0, -size % _BAND)).reshape(-1, _BAND) @ prepared
    # Piece p belongs p bands up. Reading padded rows at a shorter stride moves each one there.
    stride = size + len(pieces) * _BAND
    skewed = jnp.pad(pieces, ((0, 0), (0, stride + _BAND - size))).ravel()[: len(pieces) * stride]
    return skewed.reshape(-1, stride)[:, :size].sum(0)


def add_independent(law: Array, pmfs: Sequence[Array]) -> Array:
    """Return the law after an independent count is added to each series."""
    if law.ndim == 1:
        return convolve(prepare(pmfs[0]), law)
    first, second = pmfs
    if max(law.shape) > _DIRECT_SIDE:
        return convolve(prepare(jnp.outer(first, second)), law)
    return shifts(first, len(first)).T @ law @ shifts(second, len(second))
