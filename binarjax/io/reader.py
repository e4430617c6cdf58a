"""Reading counts from a CSV file."""

from collections.abc import Sequence

import pandas as pd

from binarjax.errors import DataError


def read_counts(path: str, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Read a CSV file with a header. A first column of ISO dates becomes the index."""
    try:
        frame = pd.read_csv(path, skip_blank_lines=False)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {path}: {error}") from None
    first = frame.columns[0]
    if first.lower() in ("date", "time", "t", "year", "month", "week"):
        frame = frame.set_index(first)
        if frame.index.dtype.kind not in "iu":
            dates = pd.to_datetime(frame.index, format="ISO8601", errors="coerce")
            frame = frame if dates.hasnans else frame.set_axis(dates)
    for name in set(columns or ()) - set(frame.columns):
        raise DataError(f"{path} has no column {name!r}; it has {', '.join(frame.columns)}.")
    return frame if columns is None else frame[list(columns)]


def read_panel(path: str, by: str, columns: Sequence[str] | None = None, time: str | None = None) -> pd.DataFrame:
    """Read a long table: `by` as text, then the time column if any (named in ``attrs["time"]``), then the counts."""
    try:
        frame = pd.read_csv(path, converters={by: str})
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {path}: {error}") from None
    time = time or next((name for name in frame if name.lower() in ("date", "time", "month") and name != by), None)
    keys = [by, time] if time else [by]
    for name in {*keys, *(columns or ())} - set(frame.columns):
        raise DataError(f"{path} has no column {name!r}; it has {', '.join(frame.columns)}.")
    if time and frame[time].dtype.kind not in "iu":
        frame[time] = pd.to_datetime(frame[time], format="ISO8601")
    frame = frame[[*keys, *(columns or frame.columns.drop(keys))]]
    frame.attrs = {"by": by, "time": time}
    return frame
