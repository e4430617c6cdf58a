"""Least squares and starting values for the switching models."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from binarjax.distributions.balanced import Balanced
from binarjax.models.base import Equations
from binarjax.numerics.law import Params
from binarjax.numerics.transitions import Transitions


@dataclass(frozen=True)
class ModifiedLeastSquares(Equations):
    """Take mu as the pooled mean, and regress each centred series on both centred pasts."""

    def solve(self, transitions: Transitions, points: np.ndarray) -> np.ndarray:
        slopes = _slopes(transitions, points.mean())
        return np.array([*slopes.sum(1), *slopes[:, 0] / slopes.sum(1), points.mean()])

    def residuals(self, values: Array, previous: Array, current: Array) -> Array:
        alpha, p, mu = values[:2], values[2:4], values[4]
        slopes = alpha[:, None] * jnp.stack([p, 1 - p], 1)
        errors = current - mu - slopes @ (previous - mu)
        # The pooled mean's error is serially correlated. This has the same long-run sum, and is not.
        pooled = jnp.linalg.solve(jnp.eye(2) - slopes, errors).mean()
        return jnp.append(jnp.outer(errors, previous - mu), pooled)


def starting_values(parts: Sequence[Balanced], transitions: Transitions) -> list[Params]:
    """Return the least-squares estimates, then points spread over the pasts that are picked and over rho."""
    mu = max(float(transitions.mean(transitions.current).mean()), 1e-3)
    slopes = _slopes(transitions, mu).clip(0.01)
    fitted = slopes[:, 0] / slopes.sum(1)

    def start(chances: Sequence[float], rho_share: float, strength: float | None = None) -> Params:
        params = {"mu": mu, "rho": rho_share * mu, "p1": chances[0], "p2": chances[1]}
        for part, slope in zip(parts, slopes.sum(1), strict=True):
            most = part.range_of(part.alpha, params).upper
            params[part.alpha] = most * (strength or min(slope / part.slope(params | {part.alpha: most}), 0.9))
        return params

    corners = [start(chances, share, 0.5) for chances, share in _CORNERS]
    return [start(fitted.clip(0.05, 0.95), 0.05), start((0.8, 0.2), 0.35, 0.8), start((0.3, 0.7), 0.15, 0.3), *corners]


_CORNERS = (((0.95, 0.05), 0.02), ((0.95, 0.95), 0.5), ((0.05, 0.05), 0.25), ((0.05, 0.95), 0.6))


def _slopes(transitions: Transitions, mu: float) -> np.ndarray:
    """Return the matrix that best maps the centred past to the centred present."""
    past = transitions.previous - mu
    weighted = past.T * transitions.weights
    return np.linalg.lstsq(weighted @ past, weighted @ (transitions.current - mu))[0].T
