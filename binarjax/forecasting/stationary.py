"""The stationary law, as the fixed point of the forecast step."""

import numpy as np

from binarjax.errors import ParameterError
from binarjax.forecasting import laws, moments
from binarjax.forecasting.propagate import Origin
from binarjax.models.base import Model

_MAX_STEPS = 100_000


def settled(model: Model, params: np.ndarray, precision: float) -> Origin:
    """Return a start, and enough steps for the process to forget it to within `precision`."""
    named = model.named(params)
    slope = moments.linear_mean(model, named)[0]
    memory = max(float(np.abs(np.linalg.eigvals(slope)).max()), 0.1)
    steps = np.log(precision) / np.log(memory) if memory < 1 else np.inf
    if steps > _MAX_STEPS:
        raise ParameterError(
            f"With an autocorrelation of {memory:.8g} the process needs over {_MAX_STEPS:,} steps to become "
            "stationary. Simulate or forecast from a given state instead."
        )
    start = np.floor(moments.stationary_mean(model, named).clip(0)).astype(np.int64)
    return Origin(model, params, np.zeros((len(params), 0)), start, np.empty((int(steps) + 2, 0)))


def stationary_law(model: Model, params: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the joint law. What passes the edge of the grid is lost, not spread over the rest."""
    origin = settled(model, params, tolerance * 1e-3)
    return laws.joint_law(origin, laws.marginal_laws(origin, tolerance), tolerance, origin.steps)
