"""The laws of a forecast, on grids that grow until little mass is lost."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from binarjax.forecasting import grids, moments
from binarjax.forecasting.propagate import Origin, propagate
from binarjax.models.base import Chain, Shape
from binarjax.numerics.runtime import on_all_cores


class Marginals(NamedTuple):
    """For each series an array (steps, 1 + directions, counts): its law, then the law's derivatives.

    `lost` is the mass beyond the grid at each step. Where each series has a grid of its own, it is their total.
    """

    laws: list[np.ndarray]
    lost: np.ndarray


def marginal_laws(origin: Origin, tolerance: float) -> Marginals:
    """Forecast each series by the smallest chain that holds it."""
    chains = origin.model.marginal_chains()
    reach = moments.reach(origin)
    results = list(on_all_cores(lambda chain: _grown(origin, chain, reach, tolerance / len(chains)), chains))
    return Marginals([law for found in results for law in found.laws], sum(found.lost for found in results))  # type: ignore[arg-type]


def _grown(origin: Origin, chain: Chain, reach: np.ndarray, tolerance: float) -> Marginals:
    wanted = reach[list(chain.series)]
    shape = _shape(origin, chain, list(wanted), wanted)
    while True:
        steps = [grids.marginals_of(state, len(shape)) for state in propagate(origin, chain, shape)]
        laws = [np.array(series) for series in zip(*steps, strict=True)]
        lost = np.maximum(1 - laws[0][:, 0].sum(1), 0)
        if lost.max() > tolerance:
            sides = grids.wider([law[:, 0] for law in laws], lost, tolerance)
            larger = _shape(origin, chain, sides, wanted)
            if np.prod(larger) > np.prod(shape):
                shape = larger
                continue
        for law in laws:
            np.maximum(law[:, 0], 0, out=law[:, 0])  # The FFT's rounding can be negative.
        return Marginals(laws, lost)


def _shape(origin: Origin, chain: Chain, sides: list[float], reach: np.ndarray) -> Shape:
    cap = grids.MAX_WIDE_SIDE if reach.max() > grids.MAX_SIDE else grids.MAX_SIDE
    if origin.steps == 1 and len(sides) == 1:
        cap = 4 * grids.MAX_WIDE_SIDE  # One step of one series needs no square table.
    return grids.shape_for(origin.model, chain.series, sides, max_side=cap)


def joint_laws(origin: Origin, marginals: Marginals, tolerance: float) -> Iterator[np.ndarray]:
    """Yield the joint law of each step with its derivatives, on the grid that the marginal laws show to be enough."""
    chain = origin.model.chain()
    if chain in origin.model.marginal_chains():
        return propagate(origin, chain, tuple(law.shape[-1] for law in marginals.laws))
    sides = []
    for law in marginals.laws:
        # Mass that leaves the grid at any step stays lost.
        beyond = np.maximum(1 - law[:, 0].cumsum(1), 0).sum(0)
        sides.append(float(min(np.count_nonzero(beyond > tolerance / len(marginals.laws)) + 1, law.shape[-1])))
    return propagate(origin, chain, _shape(origin, chain, sides, moments.reach(origin)))


def joint_law(origin: Origin, marginals: Marginals, tolerance: float, step: int) -> np.ndarray:
    """Return the joint law of one step, counted from 1."""
    states = joint_laws(origin._replace(directions=origin.directions[:, :0]), marginals, tolerance)
    return np.maximum(next(islice(states, step - 1, None))[0], 0)


def event_probabilities(
    laws: Iterator[np.ndarray], inside: Callable[[Shape], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each step an event's probability with its derivatives, and the mass beyond the grid."""
    mask, found, lost = None, [], []
    for state in laws:
        mask = inside(state.shape[1:]).ravel().astype(float) if mask is None else mask
        found.append(state.reshape(len(state), -1) @ mask)
        lost.append(max(1 - state[0].sum(), 0.0))
    return np.array(found), np.array(lost)
