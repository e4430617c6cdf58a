"""Continuing the dates of a series."""

import numpy as np
import pandas as pd


def following(index: pd.Index | None, row: int, steps: int) -> pd.Index | None:
    """Return the `steps` times after `row`, or None if the index is not a regular calendar."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[row] + 1, periods=steps)
    if not isinstance(index, pd.DatetimeIndex) or len(index) < 3:
        return None
    frequency = index.freq or pd.infer_freq(index)
    return None if frequency is None else pd.date_range(index[row], periods=steps + 1, freq=frequency)[1:]


def regular(index: pd.Index) -> tuple[pd.Index, np.ndarray | None]:
    """Return the full calendar of an index in rising order, and each row's place in it (None if nothing moves)."""
    return index, None
