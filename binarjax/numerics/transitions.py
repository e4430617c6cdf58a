"""A series reduced to what its likelihood needs: each distinct transition once, with its count."""

from typing import NamedTuple

import numpy as np


class Transitions(NamedTuple):
    """Rows of previous counts, current counts and covariates, and how often each row occurs."""

    previous: np.ndarray
    current: np.ndarray
    covariates: np.ndarray
    weights: np.ndarray

    def select(self, rows: np.ndarray) -> "Transitions":
        """Return the rows picked by a mask or by positions."""
        return Transitions(*(column[rows] for column in self))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average a value of each row over time."""
        # Not by BLAS, whose threads would go on spinning on the cores that the likelihood needs next.
        return np.einsum("t,t...->...", self.weights, values) / self.weights.sum()

    def thinned(self, stride: int) -> "Transitions":
        """Keep one transition in every `stride`. The rows are sorted, so this is a stratified sample."""
        kept = np.diff((np.cumsum(self.weights) + stride // 2) // stride, prepend=0)
        return self._replace(weights=kept).select(kept > 0)


def each_once(previous: np.ndarray, current: np.ndarray, covariates: np.ndarray | None = None) -> Transitions:
    """Return the transitions as they come, with a weight of one."""
    covariates = np.empty((len(current), 0)) if covariates is None else covariates
    return Transitions(previous, current, covariates, np.ones(len(current)))


def distinct(previous: np.ndarray, current: np.ndarray, covariates: np.ndarray | None = None) -> Transitions:
    """Count repeated transitions. With covariates there are seldom any, and none are looked for."""
    if covariates is not None and covariates.size:
        return each_once(previous, current, covariates)
    rows, counts = distinct_rows([*previous.T, *current.T])
    dim = previous.shape[1]
    return Transitions(rows[:, :dim], rows[:, dim:], np.empty((len(rows), 0)), counts.astype(float))


def distinct_rows(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted distinct rows of some columns of counts, and how often each occurs."""
    bits = max(int(column.max()) for column in columns).bit_length()
    if bits * len(columns) > 63:
        return np.unique(np.column_stack(columns), axis=0, return_counts=True)
    # One integer a row sorts many times faster than the rows do.
    keys = columns[0].astype(np.int64)
    for column in columns[1:]:
        keys <<= bits
        keys |= column
    keys.sort()
    edges = np.concatenate(([0], np.flatnonzero(keys[1:] != keys[:-1]) + 1, [len(keys)]))
    shifts = bits * np.arange(len(columns) - 1, -1, -1)
    # Each column is contiguous, since sums run down them.
    return ((keys[edges[:-1]] >> shifts[:, None]) & ((1 << bits) - 1)).astype(np.int32).T, edges[1:] - edges[:-1]
