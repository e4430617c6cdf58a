"""What a model states about itself. Fitting, errors, forecasts and checks are written against this alone."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from binarjax.errors import ParameterError
from binarjax.numerics.calculus import Block, Calculus
from binarjax.numerics.law import Params
from binarjax.numerics.ranges import Range
from binarjax.numerics.transitions import Transitions
from binarjax.numerics.weights import Weights

Shape = tuple[int, ...]


class Stage(NamedTuple):
    """One part of a step on a grid: a table built from the parameters `names`, and its action on a law."""

    names: tuple[str, ...]
    table: Callable[[Params, Shape], Any]
    apply: Callable[[Any, Array], Array]


class Chain(ABC):
    """Some of a model's series that form a Markov chain by themselves. Subclasses are hashable."""

    series: tuple[int, ...]

    @abstractmethod
    def row(self, params: Params, previous: Array, shape: Shape, size: int) -> Array:
        """Return the law of these series on a grid, one step after the full state `previous`.

        `size` exceeds any previous count plus any count of the grid.
        """

    @abstractmethod
    def stages(self) -> Sequence[Stage]:
        """Return the stages that carry a law on a grid one step on."""


class Equations(ABC):
    """An estimator that solves moment conditions. Subclasses are hashable."""

    @abstractmethod
    def solve(self, transitions: Transitions, points: np.ndarray) -> np.ndarray:
        """Return the estimates, then any nuisance values. `points` holds the complete rows of the series."""

    @abstractmethod
    def residuals(self, values: Array, previous: Array, current: Array) -> Array:
        """Return one condition for each value, for one transition. Each has mean zero given the past."""


class Model(ABC):
    """The structure of a process: immutable and hashable, with no data and no parameter values.

    Attributes
    ----------
    name : str
        The name that `get_model` takes.
    dim : int
        The number of series.
    param_names : tuple of str
        The parameters, in the order that results use.
    methods : tuple of str
        The estimators that `fit` offers for this model.
    """

    name: ClassVar[str]
    dim: int

    # How many of `starts` are always tried. The rest are kept for a fit that ends on a bound or fails.
    routine_starts: ClassVar[int] = 1
    # The largest count that the likelihood takes, and the most terms that it will sum for one transition.
    max_count: ClassVar[int] = 100_000
    max_terms: ClassVar[int] = 10**8

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A model is immutable, so {name!r} cannot be set. Build another one.")

    @property
    @abstractmethod
    def param_names(self) -> tuple[str, ...]: ...

    @property
    def methods(self) -> tuple[str, ...]:
        return ("cml", *self.estimators())

    def options(self) -> dict[str, Any]:
        """Return the arguments that build this model again."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.init}  # type: ignore[arg-type]

    @abstractmethod
    def range_of(self, name: str, known: Params) -> Range:
        """Return the values of one parameter that are compatible with those `known`, whichever they are."""

    def range_order(self) -> Sequence[str]:
        """Return the order in which the solver places the parameters. It should keep their ranges smooth."""
        return self.param_names

    @abstractmethod
    def transition(self, calc: Calculus) -> Callable[[Block], Sequence[Weights]]:
        """Build the tables for some parameter values, and return the factors of the probability of a block."""

    def support(self) -> Shape | None:
        """Return how many values each series can take, if that is finite."""
        return None

    @abstractmethod
    def chain(self) -> Chain:
        """Return the chain of all the series."""

    def marginal_chains(self) -> Sequence[Chain]:
        """Return the smallest chains that cover the series."""
        return (self.chain(),)

    def marginal_row(self, params: Params, series: int, previous: Array, side: int, size: int) -> Array:
        """Return the probabilities of one series' next count, for counts below `side`. `size` is as in `Chain.row`."""
        chain = next(chain for chain in self.marginal_chains() if series in chain.series)
        shape = self.support() if len(chain.series) > 1 and self.support() else (side,) * len(chain.series)
        law = jnp.moveaxis(chain.row(params, previous, shape, size), chain.series.index(series), 0)  # type: ignore[arg-type]
        return jnp.pad(law.reshape(len(law), -1).sum(1), (0, side))[:side]

    @abstractmethod
    def sample(self, rng: np.random.Generator, params: Params, previous: np.ndarray) -> np.ndarray:
        """Draw the next counts for each row of `previous`."""

    @abstractmethod
    def conditional_moments(self, params: Params, previous: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the covariance matrix of the next counts, for each row of `previous`."""

    @abstractmethod
    def starts(self, transitions: Transitions) -> Sequence[Params]:
        """Return starting values, the most promising first. The solver moves them into range."""

    def estimators(self) -> Mapping[str, Equations]:
        """Return the estimators other than CML, by method name."""
        return {}

    def variance_components(self) -> tuple[Sequence[str], Equations]:
        """Return the names of the variance components, and an estimator whose first values they are."""
        raise ParameterError(f"{self.name} has no variance components; they are defined for brcmnbinar.")

    def params_at(self, params: Params, covariates: Any) -> Params:
        """Return the parameters in force at a time. The covariates are on the last axis."""
        return params

    def cautions(self, params: Params, method: str) -> list[str]:
        """Return plain sentences on whatever needs care at these estimates."""
        return []

    def meaning_of_bound(self, name: str, params: Params) -> str | None:
        """Say what it means that a parameter lies on its bound."""
        return None

    def named(self, values: Any) -> dict[str, Any]:
        """Label a vector of parameter values."""
        return {name: values[i] for i, name in enumerate(self.param_names)}

    def range_problem(self, params: Params) -> str | None:
        """Describe the first of `params` that is out of range, if any is."""
        known: dict[str, float] = {}
        for name in (name for name in self.param_names if name in params):
            allowed = self.range_of(name, known)
            if params[name] not in allowed:
                others = "" if str(allowed) == str(self.range_of(name, {})) else " beside the other parameters"
                return f"{name} = {params[name]:.6g} is outside {allowed}, its range in {self.name}{others}"
            known[name] = params[name]
        return None
