"""Probability mass functions built from running sums of logarithms."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from binarjax.numerics.mass import Mass

Params = Mapping[str, Any]

_RUN = 32


class Law(ABC):
    """A mass function of some counts and a few named parameters.

    Most laws of counts are products of rising factorials. Such a law gives the logarithms of their successive ratios
    in `steps`, and says in `positions` where each running sum is read. No gamma function is then needed: differences
    of those cancel, and their derivatives are slow. Any other law defines `mass` alone.
    """

    # Whether this is a part of a law, tilted so that it may be far above one.
    exceeds_one: ClassVar[bool] = False

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The parameters that the law depends on."""

    @property
    def local_names(self) -> tuple[str, ...]:
        """Values that differ from one transition to the next. `mass` sees them among its parameters."""
        return ()

    def steps(self, params: Params, j: Array) -> Sequence[Array]:
        """Return finite increments at j = 0, 1, ..., one array for each running sum."""
        return ()

    def positions(self, *counts: Array) -> Sequence[Array]:
        """Return where each running sum is read."""
        return ()

    @abstractmethod
    def mass(self, params: Params, log: Array, *counts: Array) -> Mass:
        """Return the probability of `counts`, given the total `log` of the running sums.

        Counts may be negative or otherwise impossible, and the mass is then zero.
        """

    def pmf(self, params: Params, size: int, *counts: Any) -> Array:
        """Return plain probabilities, from running sums of length `size`."""
        steps = self.steps(params, jnp.arange(size, dtype=float))
        log = read(running_sum(jnp.stack(steps)), 0, 1, self.positions(*counts))[0] if steps else jnp.zeros(())
        return self.mass(params, log, *counts).value()


def running_sum(steps: Array) -> Array:
    """Return the cumulative sum on the last axis, by matrix products, which compile to far fewer kernels."""
    size = steps.shape[-1]
    if size <= 2 * _RUN:
        return steps @ np.triu(np.ones((size, size)))
    runs = jnp.pad(steps, [(0, 0)] * (steps.ndim - 1) + [(0, -size % _RUN)]).reshape(*steps.shape[:-1], -1, _RUN)
    within = running_sum(runs)
    totals = within[..., -1]
    return (within + (running_sum(totals) - totals)[..., None]).reshape(*steps.shape[:-1], -1)[..., :size]


def read(sums: Array, first_row: int, layers: int, positions: Sequence[Array]) -> Array:
    """Add up a law's running sums, each at its position, for each layer of derivatives.

    The law's rows of `sums` start at `first_row`, a layer at a time. A position off the ends gives a finite value, for
    the law to mask.
    """
    if not positions:
        return jnp.zeros(layers)
    size, rank = sums.shape[1], max(jnp.ndim(position) for position in positions)
    own = sums[first_row : first_row + layers * len(positions)].reshape(layers, -1)
    # One index fetches every layer, since working out an index costs more than the fetch.
    numbers = lax.GatherDimensionNumbers(offset_dims=(0,), collapsed_slice_dims=(1,), start_index_map=(1,))
    indices = (lax.broadcast_to_rank(row * size + position, rank) for row, position in enumerate(positions))
    first, *rest = (lax.gather(own, index[..., None], numbers, (layers, 1), mode="clip") for index in indices)
    return sum(rest, first)
