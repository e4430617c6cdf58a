"""Carrying a law forward on a grid, with its derivatives by the parameters.

A step is never the full transition matrix: a chain gives it as stages that each act on the law directly. The
derivatives are forward-mode autodiff through the steps, each table being differentiated only by its own parameters.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from binarjax.forecasting import grids
from binarjax.models.base import Chain, Model, Shape, Stage
from binarjax.numerics.runtime import compiled


class Origin(NamedTuple):
    """Where a forecast starts.

    The columns of `directions` are a square root of the parameters' covariance, so that the delta-method variance of
    any quantity is the sum of squares of its derivatives along them. `covariates` has a row for each step.
    """

    model: Model
    params: np.ndarray
    directions: np.ndarray
    given: np.ndarray
    covariates: np.ndarray

    @property
    def steps(self) -> int:
        return len(self.covariates)


def directions_of(cov: np.ndarray | None, count: int) -> np.ndarray:
    """Return a square root of `cov`, which may be singular. With no covariance there are no directions."""
    if cov is None or not np.isfinite(cov).all():
        return np.zeros((count, 0))
    scale = np.sqrt(np.maximum(cov.diagonal(), 1e-300))
    roots, vectors = np.linalg.eigh(cov / scale / scale[:, None])
    return (scale * (cov.diagonal() > 0))[:, None] * vectors * np.sqrt(np.maximum(roots, 0))


def propagate(origin: Origin, chain: Chain, shape: Shape) -> Iterator[np.ndarray]:
    """Yield for each step the law on the grid, stacked on its derivative along each direction."""
    model, params, directions, given, covariates = origin
    size = grids.table_size(given, shape)
    state = _first(model, chain, shape, size, params, directions, given.astype(np.int32), covariates[0])
    yield np.asarray(state)
    tables = None
    for now in covariates[1:]:
        if tables is None or now.size:
            tables = _tables(model, chain, shape, params, directions, now)
        state = _step(chain, tables, state)
        yield np.asarray(state)


@compiled(static=4)
def _first(
    model: Model, chain: Chain, shape: Shape, size: int, params: Array, directions: Array, given: Array, now: Array
) -> Array:
    def row(values: Array) -> Array:
        return chain.row(model.params_at(model.named(values), now), given, shape, size)

    if not directions.size:
        return row(params)[None]
    laws, slopes = _each(lambda towards: jax.jvp(row, (params,), (towards,)), directions.T, shape)
    return jnp.concatenate([laws[:1], slopes])


@compiled(static=3)
def _tables(model: Model, chain: Chain, shape: Shape, params: Array, directions: Array, now: Array) -> list[Any]:
    """Return for each stage its table, the table's derivatives, and how its parameters move along the directions."""

    def built(stage: Stage) -> tuple[Any, Any, Array]:
        def own(values: Array) -> Array:
            current = model.params_at(model.named(values), now)
            return jnp.stack([current[name] for name in stage.names])

        def table(values: Array) -> Any:
            return stage.table(dict(zip(stage.names, values, strict=True)), shape)

        at = own(params)
        if not directions.size:
            return table(at), None, directions
        value, slopes = jax.vmap(lambda towards: jax.jvp(table, (at,), (towards,)), 0, (None, 0))(jnp.eye(len(at)))
        return value, slopes, (jax.jacfwd(own)(params) @ directions).T

    return [built(stage) for stage in chain.stages()]


@compiled(static=1)
def _step(chain: Chain, tables: list[Any], state: Array) -> Array:
    for stage, (table, slopes, speeds) in zip(chain.stages(), tables, strict=True):
        # A stage is linear in the law, so the law and its derivatives go through it alike.
        moved = _each(partial(stage.apply, table), state, state.shape[1:])
        if slopes is not None:
            moved = moved.at[1:].add(jnp.tensordot(speeds, _by_table(stage, table, slopes, state[0]), 1))
        state = moved
    return state


def _by_table(stage: Stage, table: Any, slopes: Any, law: Array) -> Array:
    return _each(lambda towards: jax.jvp(lambda at: stage.apply(at, law), (table,), (towards,))[1], slopes, law.shape)


def _each(function: Callable[[Any], Any], stack: Any, shape: Shape) -> Any:
    """Map over a stack: all at once on a small grid, and in turn on a large one, whose workspace is then reused."""
    return lax.map(function, stack) if math.prod(shape) > 2**16 else jax.vmap(function)(stack)


def transition_matrix(model: Model, max_count: int, params: Any) -> Array:
    """Return P_M, with a row for each previous state. It has (M + 1)^(2 dim) entries, so nothing else uses it."""
    shape = (max_count + 1,) * model.dim
    states = np.indices(shape, np.int32).reshape(model.dim, -1).T
    return jax.vmap(lambda state: model.chain().row(params, state, shape, 2 * max_count + 2).ravel())(states)
