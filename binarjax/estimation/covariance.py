"""The covariance of maximum-likelihood estimates, with bounds and flat directions held fixed."""

from collections.abc import Sequence

import numpy as np

from binarjax.estimation.estimate import Estimate
from binarjax.estimation.information import expected_information
from binarjax.estimation.newton import Solution, usable
from binarjax.estimation.space import Space
from binarjax.numerics.transitions import Transitions

COV_TYPES = ("observed", "expected", "sandwich")

# A coordinate is flat if doubling it moves the log-likelihood by less than the solver can see.
_FLAT = 1e-6
# Coordinates are confounded if their information, scaled to a unit diagonal, has an eigenvalue below this.
_CONFOUNDED = 1e-7


def estimates_at(
    space: Space,
    series: Sequence[Transitions],
    ends: Solution,
    cov_type: str,
    first_step: tuple[np.ndarray, np.ndarray] | None = None,
) -> list[Estimate]:
    """Attach errors and findings to the solver's end points.

    `first_step` marks a coordinate that was estimated beforehand, and gives its variance in each series.
    """
    params, first, _ = space.expand(ends.points)
    on_bound = space.on_bounds(ends.points, first)
    sound = usable(ends.found)
    information = np.where(sound[:, None, None], -ends.found.hessian, 0.0)
    notes: list[tuple[str, ...]] = [()] * len(series)
    given = np.zeros(len(space.names), bool) if first_step is None else first_step[0]
    held = _held(information, ends.points, on_bound | given)
    if cov_type == "expected":
        found = [expected_information(space.model, *own) for own in zip(series, params, strict=True)]
        expected, notes = [matrix for matrix, _ in found], [note for _, note in found]
        information = first.mT @ np.array(expected) @ first
        held = _held(information, ends.points, held)

    cov = _inverse(information, held)
    if cov_type == "sandwich":
        cov = cov @ np.where(sound[:, None, None], ends.found.outer, 0.0) @ cov
    if first_step is not None:
        # How the other estimates move with the first step's.
        moves = given[:, None] - cov @ information[:, :, given]
        cov, held = cov + moves * first_step[1][:, None, None] * moves.mT, held & ~given
    cov = first @ cov @ first.mT
    cov[~ends.converged] = np.nan

    estimates = []
    for i, converged in enumerate(ends.converged.tolist()):
        bounds, flat = [], []
        if held[i].any():
            bounds = space.blamed(on_bound[i], space.model.named(params[i]))
            flat = [
                name for name, is_flat in zip(space.names, held[i] & ~on_bound[i], strict=True) if is_flat and converged
            ]
        value = float(ends.found.value[i])
        estimates.append(Estimate(params[i], cov[i], value, converged, tuple(bounds), tuple(flat), notes[i]))
    return estimates


def _held(information: np.ndarray, points: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Add to `held` the coordinates that the data do not determine."""
    held = held | (information.diagonal(0, 1, 2) * np.maximum(np.abs(points), 1.0) ** 2 < _FLAT)
    while True:
        roots, vectors = np.linalg.eigh(_unit_diagonal(information, held)[0])
        flat = roots < _CONFOUNDED
        if not flat.any():
            return held
        held = held | ((vectors**2 * flat[:, None, :]).sum(2) > 1e-3)


def _inverse(information: np.ndarray, held: np.ndarray) -> np.ndarray:
    scaled, scales = _unit_diagonal(information, held)
    return np.linalg.inv(scaled) * scales


def _unit_diagonal(information: np.ndarray, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Scale the free block to a unit diagonal and make the rest an identity. The scales are zero outside the block."""
    scale = ~held / np.sqrt(np.where(held, 1.0, information.diagonal(0, 1, 2)))
    scales = scale[:, :, None] * scale[:, None, :]
    return np.where(scales > 0, information, 0.0) * scales + held[:, :, None] * np.eye(held.shape[1]), scales
