"""Laws for the finite-range models: power-function thinning, and trials that come in correlated pairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from binarjax.distributions.thinning import Binomial, Thinning
from binarjax.numerics.calculus import Calculus
from binarjax.numerics.law import Params
from binarjax.numerics.mass import Mass, not_below_zero, power_head, power_steps
from binarjax.numerics.ranges import Range, namespace, smallest
from binarjax.numerics.weights import Weights


class PowerFunctionBinomial(Thinning):
    """Binomial thinning whose probability is drawn from Beta(c, 1). The parameter is its mean, c / (1 + c)."""

    def steps(self, params: Params, j: Array) -> Sequence[Array]:
        # With d(j) = j (1 - mean) + mean, the probability is mean / d(k) times j (1 - mean) / d(j) for j = k + 1..y.
        mean, count = params[self.name], jnp.maximum(j, 1)
        log_d, log_before = jnp.log1p((count - 1) * (1 - mean)), jnp.log1p(jnp.maximum(j - 2, 0) * (1 - mean))
        return log_before - jnp.log(count), jnp.log(count) - log_d, power_steps(1 - mean, j)

    def positions(self, *counts: Array) -> Sequence[Array]:
        k, y = counts
        return k, y, y - k

    def mass(self, params: Params, log: Array, *counts: Array) -> Mass:
        (k, y), mean = counts, params[self.name]
        return (Mass(log, jnp.where(k > 0, mean, 1.0)) * power_head(1 - mean, y - k)).where((k >= 0) & (k <= y))

    def variance(self, params: Params, y: Any) -> Any:
        mean = params[self.name]
        return mean * (1 - mean) * y * (1 + (y - 1) * (1 - mean) / (2 - mean))

    def sample(self, rng: np.random.Generator, params: Params, y: np.ndarray) -> np.ndarray:
        mean = params[self.name]
        return rng.binomial(y, rng.random(y.shape) ** ((1 - mean) / mean) if mean > 0 else 0.0)


@dataclass(frozen=True)
class PairedThinning:
    """Two binomial thinnings, whose first min(u1, u2) trials are paired with correlation phi."""

    first: str
    second: str
    phi: str

    @property
    def names(self) -> tuple[str, ...]:
        return self.first, self.second, self.phi

    @property
    def singles(self) -> tuple[Thinning, ...]:
        return Binomial(self.first), Binomial(self.second)

    def range_of(self, name: str, known: Params) -> Range:
        """Return the range that keeps the four outcomes of a pair non-negative."""
        others = [known[other] for other in self.names if other != name and other in known]
        if len(others) < 2:
            return Range(-1.0, 1.0) if name == self.phi else Range(0.0, 1.0, singular=True)
        xp = namespace(*others)
        if name == self.phi:
            a, b = others
            spread = xp.maximum(_spread(a, b), 1e-300)
            lower, upper = smallest(a * b, (1 - a) * (1 - b)), smallest(a * (1 - b), b * (1 - a))
            # A trial that is certain has no correlation, so any phi will do.
            return Range(
                xp.where(spread == 1e-300, -1.0, -lower / spread), xp.where(spread == 1e-300, 1.0, upper / spread)
            )
        other, phi = others
        centre = xp.clip(xp.where(phi > 0, other, 1 - other), 1e-300, 1 - 1e-16)
        ends = phi**2 * centre / (phi**2 * centre + (1 - centre)), centre / (centre + phi**2 * (1 - centre))
        return Range(*ends, shared_with=self.phi, singular=True)

    def covariance(self, params: Params) -> Any:
        """Return the covariance of one pair of trials."""
        return params[self.phi] * _spread(params[self.first], params[self.second])

    def cells(self, params: Params) -> Any:
        """Return the probabilities of the outcomes 00, 01, 10 and 11 of one pair."""
        a, b, shared = params[self.first], params[self.second], self.covariance(params)
        cells = (1 - a) * (1 - b) + shared, (1 - a) * b - shared, a * (1 - b) - shared, a * b + shared
        return namespace(*cells).stack(cells)

    def pairs(self, calc: Calculus, shape: tuple[int, ...]) -> Weights:
        """Return the joint law of the two totals, on a grid, after 0, 1, ... pairs."""
        inputs, (i, j) = calc.variables(self.names), np.indices(shape)
        cells = calc.weights(
            lambda at: Mass(jnp.zeros((4, 1, 1)), not_below_zero(self.cells(at))[:, None, None]), inputs
        )
        before = i - np.array([0, 0, 1, 1])[:, None, None], j - np.array([0, 1, 0, 1])[:, None, None]

        def one_more(law: Weights, _: None) -> tuple[Weights, Weights]:
            after = cells.dot(law.rearranged(lambda entries: entries[before], (before[0] >= 0) & (before[1] >= 0)))
            return Weights((after.jet(),), after.scale), law

        nothing = calc.weights(lambda _: Mass(jnp.zeros(shape)).where(i + j == 0), inputs)
        return lax.scan(one_more, nothing, length=min(shape))[1].stacked()

    def sample(self, rng: np.random.Generator, params: Params, units: np.ndarray) -> np.ndarray:
        """Thin each row of two counts."""
        paired, cells = units.min(1), np.maximum(self.cells(params), 0)
        totals = rng.multinomial(paired, cells / cells.sum()) @ np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        return totals + rng.binomial(units - paired[:, None], [params[self.first], params[self.second]])


def _spread(a: Any, b: Any) -> Any:
    xp, product = namespace(a, b), a * b * (1 - a) * (1 - b)
    return xp.where(product == 0, 0.0, xp.sqrt(xp.abs(xp.where(product == 0, 1.0, product))))
