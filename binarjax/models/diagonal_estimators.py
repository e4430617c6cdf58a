"""Moment estimators and starting values for the diagonal models."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from binarjax.distributions.innovations import Innovation
from binarjax.distributions.thinning import Thinning, random_coefficient_variance
from binarjax.models.base import Equations
from binarjax.numerics.law import Params
from binarjax.numerics.transitions import Transitions


@dataclass(frozen=True)
class LeastSquares(Equations):
    """Regress each series on its own past, and match the innovations to the residuals."""

    thinnings: tuple[Thinning, ...]
    arrivals: Innovation

    @property
    def _names(self) -> tuple[str, ...]:
        return (*(thinning.name for thinning in self.thinnings), *self.arrivals.names)

    def solve(self, transitions: Transitions, points: np.ndarray) -> np.ndarray:
        slopes, intercepts = regress(transitions.previous, transitions.current, transitions.weights[:, None])
        errors = transitions.current - slopes * transitions.previous - intercepts
        return self._estimates(transitions, slopes, transitions.mean(errors[:, 0] * errors[:, -1]))

    def residuals(self, values: Array, previous: Array, current: Array) -> Array:
        params = dict(zip(self._names, values, strict=False))
        pairs = enumerate(zip(self.thinnings, self.arrivals.means, strict=True))
        errors = jnp.stack([current[i] - own.mean(params, previous[i]) - params[mean] for i, (own, mean) in pairs])
        dependence = self._product(params, previous, current, errors) - self.arrivals.covariance(
            params, 0, len(errors) - 1
        )
        return jnp.concatenate([errors * previous, errors, dependence[None]])[: len(values)]

    def _product(self, params: Params, previous: Array, current: Array, errors: Array) -> Array:
        """Return a statistic whose mean, given the past, is the innovations' covariance (or variance, if alone)."""
        return errors[0] * errors[-1] - self._thinning_share(params, previous[0])

    def _thinning_share(self, params: Params, y: Any) -> Any:
        return self.thinnings[0].variance(params, y) if len(self.thinnings) == 1 else 0.0 * y

    def _estimates(self, transitions: Transitions, slopes: np.ndarray, product: Any) -> np.ndarray:
        params = _with_slopes(self.thinnings, slopes)
        means = _arrival_means(
            self.thinnings, params, transitions.mean(transitions.previous), transitions.mean(transitions.current)
        )
        excess = product - transitions.mean(self._thinning_share(params, transitions.previous[:, 0]))
        params |= self.arrivals.matching(means, excess - means[0] * (len(means) == 1))
        return np.array([params[name] for name in self._names])


class YuleWalker(LeastSquares):
    """Match the autocovariances at lags zero and one."""

    def solve(self, transitions: Transitions, points: np.ndarray) -> np.ndarray:
        centre = points.mean(0)
        lag0 = np.atleast_2d(np.cov(points.T, bias=True))
        slopes = transitions.mean((transitions.previous - centre) * (transitions.current - centre)) / np.diag(lag0)
        return self._estimates(transitions, slopes, (1 - slopes[0] * slopes[-1]) * lag0[0, -1])

    def _product(self, params: Params, previous: Array, current: Array, errors: Array) -> Array:
        # The lag-zero product is serially correlated. This telescopes to the same sum, and is not.
        slopes = jnp.stack([thinning.slope(params) for thinning in self.thinnings])
        level = (current - errors - slopes * previous) / (1 - slopes)
        now, carried = current - level, slopes * (previous - level)
        return now[0] * now[-1] - carried[0] * carried[-1] - self._thinning_share(params, previous[0])


@dataclass(frozen=True)
class VarianceComponents(Equations):
    """Split the squared least-squares residuals into the variances of the random coefficient and the innovation.

    The values are those two variances, then the first regression's slopes and intercepts, each for both series.
    """

    def solve(self, transitions: Transitions, points: np.ndarray) -> np.ndarray:
        y, weights = transitions.previous.astype(float), transitions.weights[:, None]
        slopes, intercepts = regress(y, transitions.current, weights)
        errors = transitions.current - slopes * y - intercepts
        excess = errors**2 - random_coefficient_variance(slopes, 0.0, y)
        return np.concatenate([*regress(random_coefficient_variance(0.0, 1.0, y), excess, weights), slopes, intercepts])

    def residuals(self, values: Array, previous: Array, current: Array) -> Array:
        spread, noise, slopes, intercepts = values.reshape(4, -1)
        errors = current - slopes * previous - intercepts
        excess = errors**2 - random_coefficient_variance(slopes, spread, previous) - noise
        regressor = random_coefficient_variance(0.0, 1.0, previous)
        return jnp.concatenate([excess * regressor, excess, errors * previous, errors])


def regress(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted least-squares slope and intercept of each column of `y` on the same column of `x`."""
    shares = weights / weights.sum(0)
    mean_x, mean_y = (shares * x).sum(0), (shares * y).sum(0)
    centred = x - mean_x
    spread = (shares * centred**2).sum(0)
    slopes = (shares * centred * y).sum(0) / np.where(spread > 1e-20, spread, np.nan)
    return slopes, mean_y - slopes * mean_x


def starting_values(
    thinnings: tuple[Thinning, ...], arrivals: Innovation, transitions: Transitions
) -> Iterator[Params]:
    """Yield weighted least-squares estimates, then points where the thinning or the innovation explains more."""
    y, x = transitions.previous.astype(float), transitions.current.astype(float)
    mean_y, mean_x = transitions.mean(y), transitions.mean(x)
    # The noise grows with the previous count, and unweighted estimates follow the few largest ones.
    weights = transitions.weights[:, None] / (y + mean_y + 1) ** 2
    ceiling = np.minimum(0.95, 0.9 * (mean_x + 1e-3) / (mean_y + thinnings[0].offset + 1e-3))
    fitted = np.fmin(np.fmax(regress(y, x, weights)[0], 0.05 * ceiling), ceiling)
    errors = x - mean_x - fitted * (y - mean_y)
    joint = np.sqrt(weights[:, 0] * weights[:, -1])
    excess = (joint * errors[:, 0] * errors[:, -1]).sum() / joint.sum() - mean_x[0] * (len(thinnings) == 1)

    def start(slopes: np.ndarray) -> Params:
        params = _with_slopes(thinnings, slopes)
        means = [max(mean, 1e-3) for mean in _arrival_means(thinnings, params, mean_y, mean_x)]
        return params | arrivals.matching(means, max(excess, 0.05 * min(*means, means[0] * means[-1])))

    yield start(fitted)
    # A pair can have a peak for each choice of the series that thinning alone accounts for.
    shares = [0.05, 0.9, *([(0.9, 0.05), (0.05, 0.9)] if len(thinnings) == 2 else [])]
    yield from (start(ceiling * share) for share in shares)


def _with_slopes(thinnings: tuple[Thinning, ...], slopes: np.ndarray) -> dict[str, Any]:
    pairs = zip(thinnings, slopes.tolist(), strict=True)
    return {name: value for thinning, slope in pairs for name, value in thinning.with_slope(slope).items()}


def _arrival_means(
    thinnings: tuple[Thinning, ...], params: Params, mean_y: np.ndarray, mean_x: np.ndarray
) -> list[Any]:
    return [mean_x[i] - thinning.mean(params, mean_y[i]) for i, thinning in enumerate(thinnings)]
