"""The likelihood as ordinary JAX code on a log scale, for any of JAX's transformations to go through."""

from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from binarjax.likelihood.kernel import log_value
from binarjax.models.base import Model
from binarjax.numerics.calculus import Block, Calculus
from binarjax.numerics.law import Params
from binarjax.numerics.runtime import padded
from binarjax.numerics.transitions import Transitions
from binarjax.numerics.weights import Weights

# Rows are grouped by size so that one outlier does not widen every sum.
_GROUP_EDGES = (16, 64, 256, 1024)
_CELLS_IN_A_BLOCK = 2**18


def log_likelihood(model: Model, transitions: Transitions) -> Callable[[Params], Array]:
    """Return the log-likelihood as a pure function of the parameters."""
    sizes = np.searchsorted(_GROUP_EDGES, transitions.current.max(1))
    groups = [transitions.select(sizes == size) for size in np.unique(sizes)]
    size = 2 * int(max(transitions.previous.max(), transitions.current.max())) + 2

    def total(params: Params, prune: bool) -> Array:
        probability = model.transition(Calculus(params, {}, size, tile=None, scaled=True, prune=prune))

        def factors(block: Block) -> Sequence[Weights]:
            return probability(block._replace(local=model.predictors(params, block)))

        return sum((_sum_group(factors, group) for group in groups), jnp.zeros(()))

    # On a bound the terms that are zero have derivatives, and must keep their scale. For the value alone they must
    # not, since they could push the terms that count below the smallest float.
    value = jax.custom_jvp(partial(total, prune=True))
    value.defjvp(lambda at, towards: jax.jvp(partial(total, prune=False), at, towards))
    return value


def _sum_group(probability: Callable[[Block], Sequence[Weights]], group: Transitions) -> Array:
    tops = group.previous.max(0), group.current.max(0)
    count = len(group.weights)
    rows = int(np.clip(_CELLS_IN_A_BLOCK // (int(tops[1].max()) + 1) ** 2, 1, count))
    length = -(-count // rows) * rows
    weights = np.pad(group.weights, (0, length - count)).reshape(-1, rows)
    blocks = [padded(part, length).reshape(len(weights), rows, part.shape[1]).transpose(0, 2, 1) for part in group[:3]]

    def block_sum(arrays: tuple[Array, Array, Array, Array]) -> Array:
        log = sum(log_value(factor, factor.jet()) for factor in probability(Block(*arrays[:3], *tops)))
        return jnp.where(arrays[3] > 0, log, 0.0) @ arrays[3]

    return lax.map(jax.checkpoint(block_sum), (*blocks, weights)).sum()
