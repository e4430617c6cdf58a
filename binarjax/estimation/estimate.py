"""What every estimator returns."""

from typing import NamedTuple

import numpy as np


class Estimate(NamedTuple):
    """Estimates in the order of the model's parameters, and how far they can be trusted.

    `cov` is finite whenever errors exist at all: a parameter that is held fixed has zeros there, not NaN.
    `searched` holds the model options that the data chose.
    """

    params: np.ndarray
    cov: np.ndarray
    llf: float
    converged: bool = True
    at_boundary: tuple[str, ...] = ()
    unidentified: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    searched: tuple[tuple[str, float], ...] = ()
