"""Laws whose mean differs from one transition to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from binarjax.distributions.thinning import log_count
from binarjax.numerics.law import Law, Params
from binarjax.numerics.mass import Mass, log1p_ratio, power


@dataclass(frozen=True)
class VaryingCount(Law):
    """A negative-binomial count, or a Poisson one if `beta` is None, whose mean is the predictor `mean`."""

    mean: str
    beta: str | None

    @property
    def names(self) -> tuple[str, ...]:
        return (self.beta,) if self.beta else ()

    @property
    def local_names(self) -> tuple[str, ...]:
        return (self.mean,)

    def steps(self, params: Params, j: Array) -> Sequence[Array]:
        return (log_spread(params[self.beta] if self.beta else 0.0, j) - log_count(j),)

    def positions(self, *counts: Array) -> Sequence[Array]:
        return counts

    def mass(self, params: Params, log: Array, *counts: Array) -> Mass:
        mean = params[self.mean]
        damping, nothing = damping_and_nothing(params[self.beta], mean) if self.beta else (1.0, -mean)
        return Mass(log + nothing) * power(mean / damping, counts[0])


@dataclass(frozen=True)
class SharedIntensity(Law):
    """What is left of the bivariate negative binomial without its means: the part that all transitions share.

    Alone it overflows, so it is read with a tilt, whose logarithm follows the two counts.
    """

    exceeds_one = True

    @property
    def names(self) -> tuple[str, ...]:
        return ("beta",)

    def steps(self, params: Params, j: Array) -> Sequence[Array]:
        return -log_count(j), -log_count(j), log_spread(params["beta"], j)

    def positions(self, *counts: Array) -> Sequence[Array]:
        a, b, _ = counts
        return a, b, a + b

    def mass(self, params: Params, log: Array, *counts: Array) -> Mass:
        return Mass(log + counts[2])


def log_spread(beta: Any, j: Array) -> Array:
    """Return the increments of log((1)(1 + beta)(1 + 2 beta)...), which are exact as beta goes to zero."""
    return jnp.log1p(jnp.maximum(j - 1, 0) * beta)


def damping_and_nothing(beta: Any, total: Any) -> tuple[Any, Array]:
    """Return 1 + beta total, and the log-probability that a negative binomial of mean `total` is zero."""
    return 1 + beta * total, -total * log1p_ratio(beta * total)
