"""Results on standard output."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def print_json(value: Any) -> None:
    """Print strict JSON, in which NaN and infinity are null."""
    print(json.dumps(_plain(value), allow_nan=False, indent=2))


def print_table(frame: pd.DataFrame, digits: int = 4) -> None:
    """Print a frame without its index."""
    print(frame.to_string(index=False, na_rep="-", float_format=lambda value: f"{value:.{digits}f}"))


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        times = {"time": value["time"].astype(str)} if "time" in value else {}
        value = value.assign(**times).to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
