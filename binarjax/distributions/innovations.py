"""Innovations: the counts that arrive at each step, for one series or a dependent pair."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from binarjax.distributions.counts import (
    NegativeBinomialLaw,
    PoissonLaw,
    SharedIntensity,
    VaryingCount,
    damping_and_nothing,
)
from binarjax.errors import ParameterError
from binarjax.numerics.calculus import Block, Calculus, Table
from binarjax.numerics.convolution import shifts
from binarjax.numerics.law import Law, Params
from binarjax.numerics.mass import Mass, power
from binarjax.numerics.ranges import Range, smallest
from binarjax.numerics.weights import Weights

# The weights of the thinned part of one series, as a function of the count left for the innovation.
Survivors = Callable[[Array], Weights]


@dataclass(frozen=True)
class Innovation(ABC):
    """The law of what arrives in each series. `means` names the mean of each."""

    means: tuple[str, ...]
    label: ClassVar[str]

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The means, then any parameter of dependence."""

    def range_of(self, name: str, known: Params) -> Range:
        """Return the range of a parameter, given the values of those `known`."""
        return Range(0.0)

    @abstractmethod
    def marginal(self, series: int) -> "Innovation":
        """Return the innovation of one series alone."""

    @abstractmethod
    def laws(self) -> Sequence[Law]:
        """Return the laws whose tables `add_to` needs. By default that is one law, of all the counts."""

    def add_to(self, calc: Calculus, tables: Sequence[Table], survivors: Sequence[Survivors], block: Block) -> Weights:
        """Return the probability that survivors and arrivals add up to the current counts."""
        (table,), top = tables, block.top_current
        # With predictors, no two blocks have the same table.
        add_up = partial(calc.sum, peel=not block.local)
        if len(survivors) == 1:
            return add_up(lambda a: table(a[:, None]).dot(survivors[0](a)), top[0])

        def first(a: Array) -> Weights:
            # Only the transitions that reach this tile of the first series need tiles of the second.
            last = top[1] if calc.tile is None else jnp.where(block.current[0] >= a[0], block.current[1], 0).max()
            return add_up(lambda b: table(a[:, None], b[None, :]) @ survivors[1](b), last).dot(survivors[0](a))

        return add_up(first, top[0])

    def multiplied(self, params: Params, factors: Sequence[Any]) -> dict[str, Any]:
        """Return the means after covariates have multiplied each by its factor."""
        return {name: params[name] * factor for name, factor in zip(self.means, factors, strict=True)}

    def varying_laws(self) -> Sequence[Law]:
        """Return the laws whose tables `add_varying` needs."""
        raise ParameterError(f"The innovation {self.label!r} takes no covariates.")

    def predictors(self, params: Params) -> Params:
        """Return what `add_varying` reads, from means that have a value for each transition."""
        return {f"{name} now": params[name] for name in self.means}

    def add_varying(
        self, calc: Calculus, tables: Sequence[Table], survivors: Sequence[Survivors], block: Block
    ) -> Sequence[Weights]:
        """Return the factors of what `add_to` returns, when the means differ from one transition to the next."""
        return (self.add_to(calc, [partial(tables[0], local=block.local)], survivors, block),)

    def grid(self, params: Params, shape: tuple[int, ...]) -> Array:
        """Return the probabilities of all counts below `shape`."""
        return self.laws()[0].pmf(params, sum(shape), *jnp.indices(shape, np.int32, sparse=True))

    @abstractmethod
    def covariance(self, params: Params, i: int, j: int) -> Any:
        """Return the covariance of the arrivals in series i and j."""

    @abstractmethod
    def matching(self, means: Sequence[Any], excess: Any) -> dict[str, Any]:
        """Return parameters with these means, and with a covariance of `excess` beyond independent Poisson counts."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, params: Params, size: int) -> list[np.ndarray]:
        """Draw `size` arrivals for each series."""


class NegativeBinomialInnovation(Innovation):
    """Overdispersed arrivals that share one gamma-distributed intensity."""

    label = "negbin"

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.means, "beta")

    def marginal(self, series: int) -> Innovation:
        return NegativeBinomialInnovation(self.means[series : series + 1])

    def laws(self) -> Sequence[Law]:
        return (NegativeBinomialLaw(self.means),)

    def varying_laws(self) -> Sequence[Law]:
        return (SharedIntensity() if len(self.means) > 1 else VaryingCount(f"{self.means[0]} now", "beta"),)

    def predictors(self, params: Params) -> Params:
        if len(self.means) == 1:
            return super().predictors(params)
        damping, nothing = damping_and_nothing(params["beta"], sum(params[name] for name in self.means))
        return {
            "nothing": nothing,
            "rate 0": params[self.means[0]] / damping,
            "rate 1": params[self.means[1]] / damping,
        }

    def add_varying(
        self, calc: Calculus, tables: Sequence[Table], survivors: Sequence[Survivors], block: Block
    ) -> Sequence[Weights]:
        if len(self.means) == 1:
            return super().add_varying(calc, tables, survivors, block)
        # The law is exp(nothing) rate0^a rate1^b times a table that all transitions share, so the matrix product
        # survives. The block's largest rates move into that table, to keep every factor in range.
        nothing = lax.stop_gradient(block.local["nothing"])
        tilts = [jnp.log(lax.stop_gradient(block.local[f"rate {i}"]).max() + 1e-100) for i in (0, 1)]

        def local(name: str, mass: Callable[[Array], Mass]) -> Weights:
            return calc.weights(lambda at: calc.bounded(mass(at[name])), calc.variables((), {name: block.local[name]}))

        def tilted(i: int, a: Array) -> Weights:
            shift = (nothing - nothing.min()) * i - a[:, None] * tilts[i]
            return local(f"rate {i}", lambda rate: Mass(shift) * power(rate, a[:, None])) * survivors[i](a)

        def shared(a: Array, b: Array) -> Weights:
            return tables[0](a, b, a * tilts[0] + b * tilts[1] + nothing.min())

        total = self.add_to(calc, [shared], [partial(tilted, 0), partial(tilted, 1)], block)
        return total, local("nothing", lambda value: Mass(value - nothing))

    def covariance(self, params: Params, i: int, j: int) -> Any:
        return params[self.means[i]] * (params["beta"] * params[self.means[j]] + (i == j))

    def matching(self, means: Sequence[Any], excess: Any) -> dict[str, Any]:
        return dict(zip(self.names, (*means, excess / (means[0] * means[-1])), strict=True))

    def sample(self, rng: np.random.Generator, params: Params, size: int) -> list[np.ndarray]:
        intensity = unit_gamma(rng, params["beta"], size)
        return [rng.poisson(params[name] * intensity) for name in self.means]


class PoissonInnovation(Innovation):
    """Poisson arrivals. A pair shares a Poisson term of mean phi."""

    label = "poisson"

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.means, "phi") if len(self.means) > 1 else self.means

    def range_of(self, name: str, known: Params) -> Range:
        if name != "phi":
            return Range(known.get("phi", 0.0), shared_with="phi")
        return Range(0.0, smallest(np.inf, *(known[mean] for mean in self.means if mean in known)))

    def marginal(self, series: int) -> Innovation:
        return PoissonInnovation(self.means[series : series + 1])

    def laws(self) -> Sequence[PoissonLaw]:
        if len(self.means) == 1:
            return (PoissonLaw(self.means[0]),)
        return *(PoissonLaw(name, minus="phi") for name in self.means), PoissonLaw("phi")

    def add_to(self, calc: Calculus, tables: Sequence[Table], survivors: Sequence[Survivors], block: Block) -> Weights:
        if len(survivors) == 1:
            return super().add_to(calc, tables, survivors, block)
        top = block.top_current

        def beside(i: int, shared: Array) -> Weights:
            return calc.sum(lambda a: tables[i](a[None, :] - shared[:, None]) @ survivors[i](a), top[i], shared[0])

        return _over_shared(calc, tables[2], beside, block)

    def multiplied(self, params: Params, factors: Sequence[Any]) -> dict[str, Any]:
        own = zip(self.laws(), factors, strict=False)
        return {law.mean: params.get("phi", 0.0) + law.rate(params) * factor for law, factor in own}

    def varying_laws(self) -> Sequence[Law]:
        return *(VaryingCount(f"{name} now", None) for name in self.means), *self.laws()[2:]

    def predictors(self, params: Params) -> Params:
        return {f"{law.mean} now": law.rate(params) for law in self.laws()[:2]}

    def add_varying(
        self, calc: Calculus, tables: Sequence[Table], survivors: Sequence[Survivors], block: Block
    ) -> Sequence[Weights]:
        if len(survivors) == 1:
            return super().add_varying(calc, tables, survivors, block)

        def beside(i: int, shared: Array) -> Weights:
            def terms(own: Array) -> Weights:
                return tables[i](own[:, None, None], local=block.local).dot(survivors[i](own[:, None] + shared))

            return calc.sum(terms, block.top_current[i] - (0 if calc.tile is None else shared[0]))

        return (_over_shared(calc, tables[2], beside, block),)

    def grid(self, params: Params, shape: tuple[int, ...]) -> Array:
        if len(shape) == 1:
            return super().grid(params, shape)
        sizes = (*shape, min(shape))
        first, second, shared = (
            law.pmf(params, size, jnp.arange(size, dtype=np.int32))
            for law, size in zip(self.laws(), sizes, strict=True)
        )
        return (shifts(first, len(shared)).T * shared) @ shifts(second, len(shared))

    def covariance(self, params: Params, i: int, j: int) -> Any:
        return params[self.means[i]] if i == j else params["phi"]

    def matching(self, means: Sequence[Any], excess: Any) -> dict[str, Any]:
        return dict(zip(self.names, (*means, excess), strict=False))

    def sample(self, rng: np.random.Generator, params: Params, size: int) -> list[np.ndarray]:
        draws = [rng.poisson(np.maximum(law.rate(params), 0), size) for law in self.laws()]
        return draws if len(draws) == 1 else [own + draws[-1] for own in draws[:-1]]


def _over_shared(calc: Calculus, shared: Table, beside: Callable[[int, Array], Weights], block: Block) -> Weights:
    """Sum over the Poisson term that both series share. Given it, they are independent."""
    return calc.sum(lambda w: (shared(w[:, None]) * beside(0, w)).dot(beside(1, w)), block.top_current.min())


INNOVATIONS = {kind.label: kind for kind in (NegativeBinomialInnovation, PoissonInnovation)}


def unit_gamma(rng: np.random.Generator, variance: float, size: int) -> np.ndarray:
    """Draw gamma variables of mean one."""
    return rng.gamma(1 / variance, variance, size) if variance > 1e-300 else np.ones(size)
