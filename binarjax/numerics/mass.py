"""Probabilities in a form that survives both far tails and parameters on a bound."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike


@dataclass(frozen=True)
class Mass:
    """A probability, ``factor * exp(log)``.

    A logarithm alone has no derivative where the probability is zero. So whatever can vanish on a parameter's bound
    goes in `factor`, as a low power, and all the rest in `log`. Masses multiply with ``*``.

    Parameters
    ----------
    log : array
    factor : array, optional
    """

    log: Array
    factor: Array | None = None

    def __mul__(self, other: "Mass") -> "Mass":
        if self.factor is None or other.factor is None:
            return Mass(self.log + other.log, other.factor if self.factor is None else self.factor)
        return Mass(self.log + other.log, self.factor * other.factor)

    def where(self, possible: ArrayLike) -> "Mass":
        """Return this probability where `possible`, and zero elsewhere."""
        return Mass(self.log + jnp.where(possible, 0.0, -jnp.inf), self.factor)

    def value(self, scale: Array | None = None) -> Array:
        """Return the probability as a plain number, divided by ``exp(scale)`` if that is given."""
        number = jnp.exp(self.log if scale is None else self.log - scale)
        return number if self.factor is None else number * self.factor


def power(base: ArrayLike, exponent: Array) -> Mass:
    """Return ``base ** exponent`` as a `Mass`, with two exact derivatives even at a base of zero.

    Parameters
    ----------
    base : float
        Zero or more.
    exponent : array of int
    """
    return Mass(jnp.maximum(exponent - 2, 0) * _safe_log(base)) * power_head(base, exponent)


def power_steps(base: ArrayLike, j: Array) -> Array:
    """Return the increments whose running sum, with `power_head`, makes `power`."""
    return (j > 2) * _safe_log(base)


def power_head(base: ArrayLike, exponent: Array) -> Mass:
    """Return the first two factors of a power, which are all that two derivatives at zero can see."""
    factor = jnp.where(exponent > 0, base, 1.0) * jnp.where(exponent > 1, base, 1.0)
    return Mass(jnp.where(jnp.greater(base, 0) | (exponent <= 2), 0.0, -jnp.inf), factor)


def log1p_ratio(x: Array) -> Array:
    """Return log(1 + x) / x. Near zero the quotient's derivatives cancel, so its series is used."""
    small = x < 0.01
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series = sum((-near) ** n / (n + 1) for n in range(10))
    return jnp.where(small, series, jnp.log1p(far) / far)


def _safe_log(base: ArrayLike) -> Array:
    return jnp.log(jnp.where(jnp.greater(base, 0), base, 1.0))


def not_below_zero(share: Array) -> Array:
    """Undo the rounding that can take a share just below zero on the edge of a range, keeping its derivatives."""
    return share - lax.stop_gradient(jnp.minimum(share, 0.0))
