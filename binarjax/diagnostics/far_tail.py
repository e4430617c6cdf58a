"""The log-probability of one series' count, where the probability itself is too small for a float."""

import numpy as np

from binarjax.forecasting import grids
from binarjax.forecasting.propagate import Origin, first_marginal
from binarjax.likelihood.evaluate import log_probabilities
from binarjax.models.base import Model
from binarjax.numerics.runtime import round_up
from binarjax.numerics.transitions import each_once

# The least probability that keeps all its digits on a grid.
TRUSTED_ABOVE = 1e-250
_NEGLIGIBLE = np.log(1e-10)
_MOST_STATES = 2**18


def log_marginal(
    model: Model, params: np.ndarray, previous: np.ndarray, covariates: np.ndarray, series: int, outcome: np.ndarray
) -> float:
    """Sum the exact joint probability over the other series' counts, in a box that grows until its rim adds nothing.

    The result is NaN if the box outgrows its limit first. Series that are independent given the past need no box.
    """

    def total(others: np.ndarray) -> float:
        current = np.insert(others, series, outcome[series], axis=1).astype(np.int32)
        rows = each_once(np.tile(previous, (len(current), 1)), current, np.tile(covariates, (len(current), 1)))
        return float(np.logaddexp.reduce(log_probabilities(model, rows, params)))

    def box(sides: np.ndarray) -> np.ndarray:
        return np.indices(tuple(sides)).reshape(len(sides), int(sides.prod())).T

    support = model.support()
    if model.dim == 1 or support is not None:
        return total(box(np.delete(support or (0,), series)))
    mean, cov = model.conditional_moments(model.params_at(model.named(params), covariates), previous[None])
    sides = np.delete(mean[0] + 6 * np.sqrt(cov[0].diagonal()) + 16, series).astype(np.int64)
    if model.independent_given_past:
        origin = Origin(model, params, np.zeros((len(params), 0)), previous, covariates[None])
        others = zip(np.delete(range(model.dim), series).tolist(), sides.tolist(), strict=True)
        laws = [
            first_marginal(origin, i, min(round_up(side, grids.SIDES), grids.MAX_WIDE_SIDE))[0] for i, side in others
        ]
        if all(law.max() > TRUSTED_ABOVE for law in laws):
            return total(np.array([[law.argmax() for law in laws]])) - sum(np.log(law.max()) for law in laws)
    done, found = np.zeros_like(sides), -np.inf
    while sides.prod(dtype=float) <= _MOST_STATES and sides.max() <= model.max_count:
        states = box(sides)
        added = total(states[(states >= done).any(1)])
        found = np.logaddexp(found, added)
        # Where all arrivals are shared, nothing is possible until the box reaches the outcome.
        if added <= found + _NEGLIGIBLE and (found > -np.inf or sides.min() > outcome[series]):
            return float(found)
        done, sides = sides, sides + sides // 4 + 8
    return np.nan
