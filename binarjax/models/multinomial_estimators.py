"""Least squares and starting values for the three-state models."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from binarjax.models.base import Equations
from binarjax.numerics.ranges import namespace
from binarjax.numerics.transitions import Transitions

# Estimates are moved this far into range before they make weights, which would otherwise be infinite.
_CLIP = 1e-3


@dataclass(frozen=True)
class GroupLeastSquares(Equations):
    """Regress both counts on the three groups, with equal weights or with Zhang et al.'s."""

    n: int
    weighted: bool

    def solve(self, transitions: Transitions, points: np.ndarray) -> np.ndarray:
        groups, weights = groups_of(transitions.previous, self.n), transitions.weights
        values = _regression(groups, transitions.current, weights)
        if self.weighted and np.isfinite(values).all():
            return np.concatenate(
                [_regression(groups, transitions.current, weights * _weights(groups, values)), values]
            )
        return values

    def residuals(self, values: Array, previous: Array, current: Array) -> Array:
        groups = groups_of(previous, self.n)

        def conditions(own: Array) -> Array:
            first, second = own[::2], own[1::2]
            return jnp.outer(groups, current - jnp.stack([first, (1 - first) * second]) @ groups).ravel()

        if not self.weighted:
            return conditions(values)
        # The conditions have mean zero under any weights, so error in the weights adds nothing to first order.
        weight = _weights(groups, lax.stop_gradient(values[6:]))
        return jnp.concatenate([weight * conditions(values[:6]), conditions(values[6:])])


def groups_of(counts: Any, n: int) -> Any:
    """Add the third state's count to the first two, on the last axis."""
    return namespace(counts).concatenate([counts, n - counts.sum(-1, keepdims=True, dtype=counts.dtype)], axis=-1)


def starting_values(transitions: Transitions, n: int) -> list[np.ndarray]:
    """Return the least-squares estimates, then a point with no memory and one with much."""
    fitted = _regression(groups_of(transitions.previous, n), transitions.current, transitions.weights)
    first, second = transitions.mean(transitions.current) / n
    forgetful = np.tile([first, second / max(1 - first, _CLIP)], 3)
    starts = np.where(np.isfinite(fitted), fitted, forgetful), forgetful, np.array([0.8, 0.6, 0.15, 0.8, 0.1, 0.15])
    return [start.clip(0.03, 0.97) for start in starts]


def _regression(groups: np.ndarray, current: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weighted = groups.T * weights
    first, second = np.linalg.lstsq(weighted @ groups, weighted @ current)[0].T
    return np.column_stack([first, second / np.where(first == 1, np.nan, 1 - first)]).ravel()


def _weights(groups: Any, values: Any) -> Any:
    a, b = values[::2].clip(_CLIP, 1 - _CLIP), values[1::2].clip(_CLIP, 1 - _CLIP)
    return ((groups @ (a * (1 - a))) ** 2 + (groups @ (b * (1 - a) * (1 - b))) ** 2) ** -0.5
