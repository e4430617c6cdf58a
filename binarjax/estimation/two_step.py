"""The two-step estimator: the pooled mean first, then CML for the rest, with errors that carry the first step."""

from collections.abc import Sequence

import numpy as np

from binarjax.estimation import cml
from binarjax.estimation.covariance import estimates_at
from binarjax.estimation.estimate import Estimate
from binarjax.estimation.space import space_of
from binarjax.forecasting.moments import linear_mean
from binarjax.likelihood.evaluate import Likelihood
from binarjax.models.base import Model
from binarjax.numerics.transitions import Transitions


def fit_two_step(model: Model, name: str, series: Sequence[Transitions], means: Sequence[float]) -> list[Estimate]:
    """Fit each series with the parameter `name` at its pooled mean."""
    space, likelihood = space_of(model, {}), Likelihood(model, series)
    pinned = np.array([other == name for other in space.names])
    starts = [
        np.array([space.coordinates({**params, name: mean}, cml.START_MARGIN) for params in model.starts(own)])
        for own, mean in zip(series, means, strict=True)
    ]
    for points, mean in zip(starts, means, strict=True):
        points[:, pinned] = mean
    ends = cml.maximise(space.pinning(pinned), likelihood, [cml.split(own, model.routine_starts) for own in starts])

    # The second step's scores are uncorrelated with the first step's error, since the mean does not depend on them.
    everyone, params = np.arange(len(series)), space.expand(ends.points)[0]
    ends = ends._replace(found=cml.objective_on(space, likelihood, everyone)(everyone, ends.points, None))
    variances = [_variance_of_mean(model, *own) for own in zip(series, params, strict=True)]
    return estimates_at(space, series, ends, "observed", (pinned, np.array(variances)))


def _variance_of_mean(model: Model, transitions: Transitions, params: np.ndarray) -> float:
    """Return the long-run variance of the pooled mean, whose error is (I - A)^-1 times the mean one-step error."""
    named = model.named(params)
    errors = transitions.current - model.conditional_moments(named, transitions.previous)[0]
    decay = np.eye(model.dim) - linear_mean(model, named)[0]
    if np.linalg.matrix_rank(decay) < model.dim:
        return np.nan
    return float(transitions.mean(np.linalg.solve(decay, errors.T).mean(0) ** 2) / transitions.weights.sum())
