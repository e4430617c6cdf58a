"""Where and when a fit's forecast starts."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from binarjax.errors import FitWarning
from binarjax.forecasting.propagate import Origin, directions_of
from binarjax.models.base import Model
from binarjax.results import arguments, calendar, design
from binarjax.results.counts import Counts, one_state


def origin_after(
    model: Model, params: np.ndarray, cov: np.ndarray, counts: Counts, steps: int, given: Any = None, exog: Any = None
) -> tuple[Origin, pd.Index | None]:
    """Return the start of a forecast after the data, and the times of its steps if the data has dates."""
    steps, last = arguments.whole("steps", steps, most=arguments.MAX_STEPS), len(counts.values) - 1
    if given is None:
        last -= int(counts.complete[::-1].argmax())
        given = counts.values[last]
    elif isinstance(given, pd.Series) and set(given.index) == set(counts.names):
        given = given.reindex(counts.names)
    if last < len(counts.values) - 1:
        label = str(counts.labels[last]).removesuffix(" 00:00:00")
        message = f"The data ends with a gap, so the forecast starts from the last complete row, {label}."
        warnings.warn(message, FitWarning, stacklevel=3)
    state = one_state(given, model, "given")
    times = calendar.following(counts.index, last, steps)
    covariates = design.future(counts.design, exog, last + 1, steps, times)
    return Origin(model, params, directions_of(cov, len(params)), state, covariates), times
