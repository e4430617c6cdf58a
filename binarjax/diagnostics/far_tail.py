"""The log-probability of one series' count, where the probability itself is too small for a float."""

import numpy as np

from binarjax.likelihood.evaluate import log_probabilities
from binarjax.models.base import Model
from binarjax.numerics.transitions import each_once

_NEGLIGIBLE = np.log(1e-10)
_MOST_STATES = 2**18


def trusted_above(model: Model) -> float:
    """Return the least probability that keeps its digits on a grid. A finite model's grid may come from the FFT."""
    return 1e-250 if model.support() is None else 1e-9


def log_marginal(
    model: Model, params: np.ndarray, previous: np.ndarray, covariates: np.ndarray, series: int, outcome: np.ndarray
) -> float:
    """Sum the exact joint probability over the other series' counts, in a box that grows until its rim adds nothing.

    The result is NaN if the box outgrows its limit first.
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
