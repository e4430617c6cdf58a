"""From the derivatives of a transition's factors to those of its logarithm, by the parameters.

Each factor comes as `ratios`: its expansion divided by its value, with a column for each transition.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from binarjax.numerics.jets import Jet
from binarjax.numerics.law import Params


def by_parameters(names: Sequence[str], factors: Sequence[Jet], weights: Array) -> tuple[Array, Array]:
    """Return each transition's score and the weighted sum of their Hessians, for factors of the parameters alone."""
    scores, hessian = jnp.zeros((len(names), 1)), jnp.zeros((len(names), len(names)))
    for ratios in factors:
        firsts, seconds = _places(names, ratios)
        own = jnp.matmul(firsts, ratios.layers)
        scores, hessian = scores + own, hessian + seconds @ (ratios.layers @ weights) - (own * weights) @ own.T
    return scores, hessian


def through_predictors(
    names: Sequence[str],
    factors: Sequence[Jet],
    weights: Array,
    predictors: Callable[[Array], Params],
    params: Array,
    speeds: Array,
) -> tuple[Array, Array]:
    """Do as `by_parameters` does, for factors that also depend on predictors."""
    local = list(predictors(params))

    def stacked(at: Array) -> Array:
        return jnp.stack([jnp.broadcast_to(value, weights.shape) for value in predictors(at).values()])

    everything = [*names, *local]
    used = [name for name in everything if any((name,) in ratios.terms for ratios in factors)]
    slopes, curves = jnp.zeros((len(used), 1)), jnp.zeros((len(used), len(used), 1))
    for ratios in factors:
        firsts, seconds = _places(used, ratios)
        own = jnp.matmul(firsts, ratios.layers)
        slopes, curves = slopes + own, curves + seconds @ ratios.layers - own[:, None] * own

    direct = np.array([[name == other for other in names] for name in used if name in names]).reshape(-1, 1, len(names))
    moves = jnp.concatenate([np.repeat(direct, len(weights), 1), jax.jacfwd(stacked)(params) * speeds])
    hessian = jnp.einsum("urk,url->kl", moves, (curves[..., None] * moves).sum(1) * weights[:, None])
    pull = slopes[-len(local) :] * weights
    bend = jax.hessian(lambda at: (stacked(at) * pull).sum())(params) * speeds * speeds[:, None]
    return (moves * slopes[..., None]).sum(0).T, hessian + bend


def _places(names: Sequence[str], jet: Jet) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices that put a jet's layers in a gradient and in a Hessian."""
    count = len(names)
    firsts, seconds = np.zeros((count, len(jet.terms))), np.zeros((count, count, len(jet.terms)))
    for layer, term in enumerate(jet.terms):
        where = [names.index(name) for name in term]
        if len(where) == 1:
            firsts[where[0], layer] = 1
        elif where:
            seconds[where[0], where[1], layer] = seconds[where[1], where[0], layer] = 1
    return firsts, seconds
