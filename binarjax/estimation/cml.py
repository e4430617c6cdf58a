"""Conditional maximum likelihood, for one series or many together."""

from collections.abc import Mapping, Sequence

import numpy as np

from binarjax.estimation import lbfgs, newton
from binarjax.estimation.covariance import estimates_at
from binarjax.estimation.estimate import Estimate
from binarjax.estimation.newton import Objective, Solution
from binarjax.estimation.space import Space, space_of
from binarjax.likelihood.evaluate import Derivatives, Likelihood
from binarjax.models.base import Model
from binarjax.numerics.law import Params
from binarjax.numerics.transitions import Transitions

# A series with more distinct transitions than this is first fitted on a sample of about `_SAMPLE` of its steps.
_SAMPLE_FROM = 20_000
_SAMPLE = 8_000
START_MARGIN = 1e-3
# A model with this many routine starts is a search, whose close rivals a sample cannot rank.
_EXHAUSTIVE = 100
# Peaks closer than this are the same peak.
_SAME_PEAK = 1e-7


def fit_cml(
    model: Model,
    series: Sequence[Transitions],
    cov_type: str = "observed",
    start: Params | None = None,
    fixed: Mapping[str, float] | None = None,
) -> list[Estimate]:
    """Fit each series. The result for one does not depend on the others."""
    wider = model.search()
    if wider is not None:
        return [_searched(model, wider, found) for found in fit_cml(wider, series, cov_type, start, fixed)]
    space = space_of(model, fixed or {})
    likelihood = Likelihood(model, series)
    starts = [_starts(space, transitions, start) for transitions in series]
    return estimates_at(
        space, series, maximise(space, likelihood, starts, model.routine_starts + bool(start)), cov_type
    )


def _searched(model: Model, wider: Model, found: Estimate) -> Estimate:
    """Turn the last parameters of a search back into options of the model."""
    k = len(model.param_names)
    return found._replace(
        params=found.params[:k],
        cov=found.cov[:k, :k],
        unidentified=tuple(name for name in found.unidentified if name in model.param_names),
        searched=tuple(zip(wider.param_names[k:], np.round(found.params[k:]).tolist(), strict=True)),
    )


def maximise(space: Space, likelihood: Likelihood, starts: Sequence[np.ndarray], routine: int) -> Solution:
    """Find each series' best peak: from its first `routine` starts, and from the rest if those end badly."""
    everyone = np.arange(len(starts))
    best = _best_of(space, likelihood, everyone, [points[:routine] for points in starts])

    doubtful = ~best.converged | ((best.points <= space.lower) | (best.points >= space.upper)).any(1)
    again = np.array([i for i in np.flatnonzero(doubtful).tolist() if len(starts[i]) > routine], np.intp)
    if len(again):
        _keep_better(best, again, _best_of(space, likelihood, again, [starts[i][routine:] for i in again]))

    failed = np.flatnonzero(~best.converged)
    if len(failed):
        objective = objective_on(space, likelihood, everyone)
        ends = [lbfgs.climb(objective, i, starts[i][0], space.lower, space.upper)[None] for i in failed.tolist()]
        _keep_better(best, failed, _best_of(space, likelihood, failed, ends))
    return best


def _starts(space: Space, transitions: Transitions, start: Params | None) -> np.ndarray:
    if len(transitions.weights) > _SAMPLE_FROM and space.model.routine_starts < _EXHAUSTIVE:
        sample = transitions.thinned(int(transitions.weights.sum() // _SAMPLE))
        routine = space.model.routine_starts + bool(start)
        peak = maximise(space, Likelihood(space.model, [sample]), [_starts(space, sample, start)], routine)
        if peak.converged[0]:
            return peak.points
    own = space.model.starts(transitions)
    points = [space.coordinates(params, START_MARGIN) for params in own]
    return np.array([space.coordinates({**own[0], **start}), *points] if start else points)


def objective_on(space: Space, likelihood: Likelihood, lanes: np.ndarray) -> Objective:
    """Return the log-likelihood in the coordinates of `space`, where problem i is series `lanes[i]`."""

    def objective(problems: np.ndarray, points: np.ndarray, needed: np.ndarray | None) -> Derivatives:
        params, first, second = space.expand(points)
        # A wild trial step may overflow, and is then rejected.
        with np.errstate(invalid="ignore", over="ignore"):
            return space.pull_back(likelihood.derivatives(lanes[problems], params, space.free, needed), first, second)

    return objective


def _best_of(space: Space, likelihood: Likelihood, series: np.ndarray, starts: Sequence[np.ndarray]) -> Solution:
    counts = np.array([len(points) for points in starts])
    objective = objective_on(space, likelihood, np.repeat(series, counts))
    ends = newton.maximise(objective, np.concatenate(starts), space.lower, space.upper)
    if counts.max() == 1:
        return ends
    offsets = np.cumsum(counts) - counts
    best = ends.select(offsets)
    for rank in range(1, counts.max()):
        rows = np.flatnonzero(counts > rank)
        _keep_better(best, rows, ends.select(offsets[rows] + rank))
    return best


def _keep_better(best: Solution, rows: np.ndarray, other: Solution) -> None:
    """Take the other ends that are higher. On the same peak, the earlier end stays unless only the other converged."""
    mine = np.where(np.isnan(best.found.value[rows]), -np.inf, best.found.value[rows])
    margin = np.where(other.converged & ~best.converged[rows], -_SAME_PEAK, _SAME_PEAK)
    better = other.found.value > mine + margin
    best.put(rows[better], other.select(np.flatnonzero(better)))
