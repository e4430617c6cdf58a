"""The log-likelihood of many series at many parameter values, with exact derivatives."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from binarjax.likelihood import devices
from binarjax.likelihood.kernel import LOG_FLOOR, SEGMENTS, run_page, width
from binarjax.likelihood.layout import Piece, lay_out
from binarjax.models.base import Model
from binarjax.numerics.runtime import idle_cores, on_all_cores
from binarjax.numerics.transitions import Transitions


class Derivatives(NamedTuple):
    """A log-likelihood, its gradient and Hessian, and the summed outer product of its scores: a row for each lane."""

    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray
    outer: np.ndarray


class Likelihood:
    """Some series, laid out once and then evaluated many times.

    A lane is one series at one parameter vector. Several lanes may share a series.
    """

    def __init__(self, model: Model, series: Sequence[Transitions], scaled: bool = False) -> None:
        self.model, self.series, self._scaled = model, series, scaled
        self._pages, self._pieces = lay_out(series, scaled)
        self._on_devices = devices.in_use()

    def derivatives(
        self, lanes: np.ndarray, params: np.ndarray, free: np.ndarray | None = None, needed: np.ndarray | None = None
    ) -> Derivatives:
        """Evaluate series `lanes[i]` at `params[i]`.

        Derivatives by parameters that are not `free` come out as zero. A lane that is sure to be below its `needed`
        value may come out as -inf, which spares the log-scale kernel on a step that will be rejected anyway.
        """
        k = params.shape[1]
        totals = self._totals(lanes, params, np.ones(k) if free is None else free, needed)
        squares = totals[:, 2 + k :].reshape(-1, 2, k, k)
        return Derivatives(totals[:, 0], totals[:, 2 : 2 + k], squares[:, 0], squares[:, 1])

    def log_probabilities(self, lane: int, params: np.ndarray, derivatives: bool = False) -> np.ndarray:
        """Return the log-probability of each row of one series. `derivatives` only picks the kernel to use."""
        logs = np.empty(len(self.series[lane].weights))
        pieces = self._pieces[lane]
        speeds = np.zeros(len(params)) if derivatives else None
        calls = on_all_cores(lambda piece: self._call([piece], params[None], speeds)[1], pieces)
        for piece, page in zip(pieces, calls, strict=True):
            real = piece.rows >= 0
            logs[piece.rows[real]] = np.asarray(page)[piece.first : piece.first + len(piece.rows)][real]
        underflowed = np.isnan(logs)
        if underflowed.any() and not (self._scaled or derivatives):
            logs[underflowed] = self._rescue(lane, underflowed).log_probabilities(0, params)
        return logs

    def _totals(self, lanes: np.ndarray, params: np.ndarray, free: np.ndarray, needed: np.ndarray | None) -> np.ndarray:
        on_page, side_by_side = defaultdict(list), defaultdict(list)
        shares = idle_cores()
        for slot, lane in enumerate(lanes.tolist()):
            for hand, piece in enumerate(self._pieces[lane]):
                if self._on_devices and devices.suits(tiling := self._pages[piece.page][0]):
                    side_by_side[tiling].append((slot, piece))
                else:
                    on_page[piece.page, (hand + slot) % shares].append((slot, piece))
        calls = [tasks[i : i + SEGMENTS] for tasks in on_page.values() for i in range(0, len(tasks), SEGMENTS)]

        def run(tasks: list[tuple[int, Piece]]) -> tuple[list[int], np.ndarray]:
            slots = [slot for slot, _ in tasks]
            return slots, np.asarray(self._call([piece for _, piece in tasks], params[slots], free)[0])[: len(slots)]

        totals = np.zeros((len(lanes), width(self.model, True)))
        for slots, sums in on_all_cores(run, calls):
            np.add.at(totals, slots, sums)
        for tiling, tasks in side_by_side.items():
            slots, pieces = [slot for slot, _ in tasks], [piece for _, piece in tasks]
            sums = devices.piece_sums(
                self.model, tiling, [page for _, page in self._pages], pieces, params[slots], free
            )
            np.add.at(totals, slots, sums)
        for slot in np.flatnonzero(totals[:, 1]).tolist():
            value, left_out = totals[slot, :2]
            if self._scaled or (needed is not None and value + left_out * LOG_FLOOR < needed[slot]):
                totals[slot, 0] = -np.inf
                continue
            underflowed = np.isnan(self.log_probabilities(lanes[slot], params[slot], derivatives=True))
            totals[slot] += self._rescue(lanes[slot], underflowed)._totals(
                np.zeros(1, int), params[[slot]], free, None
            )[0]
        return totals

    def _rescue(self, lane: int, rows: np.ndarray) -> "Likelihood":
        return Likelihood(self.model, [self.series[lane].select(rows)], scaled=True)

    def _call(self, pieces: Sequence[Piece], params: np.ndarray, speeds: np.ndarray | None) -> tuple[object, object]:
        count, k = params.shape
        tasks = np.zeros((SEGMENTS + 1, 2 + 2 * k))
        tasks[:count, :2] = [(piece.first, piece.first + len(piece.rows)) for piece in pieces]
        tasks[:count, 2 : 2 + k] = params
        tasks[:count, 2 + k :] = 0 if speeds is None else speeds
        tiling, page = self._pages[pieces[0].page]
        return run_page(self.model, tiling, speeds is not None, page, tasks)


def log_probabilities(model: Model, transitions: Transitions, params: np.ndarray) -> np.ndarray:
    """Return the exact log-probability of each row."""
    return Likelihood(model, [transitions]).log_probabilities(0, params)
