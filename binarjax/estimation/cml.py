"""Conditional maximum likelihood, for one series or many together."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice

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


def maximise(space: Space, likelihood: Likelihood, starts: Sequence[Iterable[np.ndarray]], routine: int) -> Solution:
    """Find each series' best peak: from its first `routine` starts, and from the rest if those leave a doubt."""
    everyone, waiting = np.arange(len(starts)), [iter(points) for points in starts]
    usual = [list(islice(points, routine)) for points in waiting]
    best = _best_of(space, likelihood, everyone, usual)

    doubtful = np.flatnonzero(~best.converged | _near_a_bound(space, best)).tolist()
    others = {i: points for i in doubtful if (points := list(waiting[i]))}
    if others:
        again = np.array(list(others))
        _keep_better(best, again, _best_of(space, likelihood, again, list(others.values())))

    failed = np.flatnonzero(~best.converged)
    if len(failed):
        objective = objective_on(space, likelihood, everyone)
        ends = [[lbfgs.climb(objective, i, usual[i][0], space.lower, space.upper)] for i in failed.tolist()]
        _keep_better(best, failed, _best_of(space, likelihood, failed, ends))
    return best


def _near_a_bound(space: Space, ends: Solution) -> np.ndarray:
    """Tell which ends lie within two standard errors of a bound. A higher peak often lies elsewhere then."""
    information = np.where(newton.usable(ends.found)[:, None, None], -ends.found.hessian, 0.0)
    roots, vectors = np.linalg.eigh(information)
    variances = (vectors**2 / np.maximum(roots, 1e-100)[:, None, :]).sum(2)
    return (np.minimum(ends.points - space.lower, space.upper - ends.points) ** 2 <= 4 * variances).any(1)


def _starts(space: Space, transitions: Transitions, start: Params | None) -> Iterator[np.ndarray]:
    """Yield starting points only as they are needed, since most fits use one."""
    if len(transitions.weights) > _SAMPLE_FROM and space.model.routine_starts < _EXHAUSTIVE:
        sample = transitions.thinned(int(transitions.weights.sum() // _SAMPLE))
        routine = space.model.routine_starts + bool(start)
        peak = maximise(space, Likelihood(space.model, [sample]), [_starts(space, sample, start)], routine)
        if peak.converged[0]:
            yield peak.points[0]
            return
    for rank, params in enumerate(space.model.starts(transitions)):
        if start and not rank:
            yield space.coordinates({**params, **start})
        yield space.coordinates(params, START_MARGIN)


def objective_on(space: Space, likelihood: Likelihood, lanes: np.ndarray) -> Objective:
    """Return the log-likelihood in the coordinates of `space`, where problem i is series `lanes[i]`."""

    def objective(problems: np.ndarray, points: np.ndarray, needed: np.ndarray | None) -> Derivatives:
        params, first, second = space.expand(points)
        # A wild trial step may overflow, and is then rejected.
        with np.errstate(invalid="ignore", over="ignore"):
            return space.pull_back(likelihood.derivatives(lanes[problems], params, space.free, needed), first, second)

    return objective


def _best_of(
    space: Space, likelihood: Likelihood, series: np.ndarray, starts: Sequence[Sequence[np.ndarray]]
) -> Solution:
    counts = np.array([len(points) for points in starts])
    objective = objective_on(space, likelihood, np.repeat(series, counts))
    ends = newton.maximise(
        objective, np.array([point for points in starts for point in points]), space.lower, space.upper
    )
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
