"""Conditional maximum likelihood, for one series or many together."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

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

# Starts are first tried on a sample of about so many steps, when there are more than so many distinct transitions.
# That pays sooner for a model that needs several starts.
_SAMPLES = ((8000, 20_000), (600, 2048))
START_MARGIN = 1e-3
# A model with this many routine starts is a search, whose close rivals a sample cannot rank.
_EXHAUSTIVE = 100
# Peaks closer than this are the same peak.
_SAME_PEAK = 1e-7
# The solver stops just short of a singular bound, where an idle parameter can still be worth this much.
_SAME_CORNER = 1e-3


class Starts(NamedTuple):
    """The points that a fit always starts from, and others that are made only if they are needed."""

    usual: list[np.ndarray]
    spare: Iterator[np.ndarray]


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
    found = estimates_at(space, series, maximise(space, likelihood, starts), cov_type)
    return [_without_idle(space, *own, cov_type) for own in zip(series, found, strict=True)]


def _without_idle(space: Space, transitions: Transitions, found: Estimate, cov_type: str) -> Estimate:
    """Fit again with any parameter that has lost its effect held. Left free, it takes the blame for another's range."""
    model, params = space.model, space.model.named(found.params)
    idle = {name: value for name, value in model.idle(params).items() if name not in space.fixed}
    if not idle:
        return found
    (again,) = fit_cml(model, [transitions], cov_type, params, space.fixed | idle)
    if again.llf < found.llf - _SAME_CORNER or not idle.keys() <= model.idle(model.named(again.params)).keys():
        return found
    return again._replace(unidentified=tuple(name for name in space.names if name in {*idle, *again.unidentified}))


def _searched(model: Model, wider: Model, found: Estimate) -> Estimate:
    """Turn the last parameters of a search back into options of the model."""
    k = len(model.param_names)
    return found._replace(
        params=found.params[:k],
        cov=found.cov[:k, :k],
        unidentified=tuple(name for name in found.unidentified if name in model.param_names),
        searched=tuple(zip(wider.param_names[k:], np.round(found.params[k:]).tolist(), strict=True)),
    )


def split(points: Iterable[np.ndarray], routine: int) -> Starts:
    """Take the first `routine` points as the usual ones."""
    waiting = iter(points)
    return Starts(list(islice(waiting, routine)), waiting)


def maximise(space: Space, likelihood: Likelihood, starts: Sequence[Starts]) -> Solution:
    """Find each series' best peak: from its usual starts, and from its spare ones if those leave a doubt."""
    everyone, usual = np.arange(len(starts)), [own.usual for own in starts]
    best = _best_of(space, likelihood, everyone, usual)

    doubtful = np.flatnonzero(~best.converged | _near_a_bound(space, best)).tolist()
    others = {i: points for i in doubtful if (points := list(starts[i].spare))}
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


def _starts(space: Space, transitions: Transitions, start: Params | None) -> Starts:
    def points() -> Iterator[np.ndarray]:
        for rank, params in enumerate(space.model.starts(transitions)):
            if start and not rank:
                yield space.coordinates({**params, **start})
            yield space.coordinates(params, START_MARGIN)

    routine, rows = space.model.routine_starts, len(transitions.weights)
    size = next((size for size, beyond in _SAMPLES[: 1 + (routine > 1)] if rows > beyond), None)
    own = split(points(), routine + bool(start))
    if size is None or routine >= _EXHAUSTIVE:
        return own
    sample = Likelihood(space.model, [transitions.thinned(int(transitions.weights.sum() // size))])
    objective = objective_on(space, sample, np.zeros(len(own.usual), int))
    ends = newton.maximise(objective, np.array(own.usual), space.lower, space.upper)
    # A sample cannot rank peaks, so each distinct one goes on. One on a bound might not be a peak of the whole.
    inside = ends.converged & ((ends.points > space.lower) & (ends.points < space.upper)).all(1)
    values = ends.found.value
    repeats = np.tril((np.abs(values - values[:, None]) < _SAME_PEAK) & inside, -1).any(1)
    usual = [ends.points[i] if inside[i] else point for i, point in enumerate(own.usual) if not repeats[i]]
    return Starts(usual, own.spare)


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
