"""Arrays of probabilities that carry their derivatives, as plain numbers or on a log scale."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from binarjax.numerics import jets
from binarjax.numerics.jets import Jet

# The scale of an exact zero. It is finite so that differences of scales are never NaN.
NOTHING = -1e300


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Weights:
    """The sum of `parts`, times ``exp(scale)`` if there is a scale.

    Without a scale, sums are matrix products: fast, but they can underflow. With one, every entry keeps its own
    exponent and nothing underflows. A model writes its transition probability once, for both. The last axis runs over
    transitions. The parts stay apart because joining them costs a copy.
    """

    parts: tuple[Jet, ...]
    scale: Array | None = None

    def jet(self) -> Jet:
        """Return the expansion in one piece, without the scale."""
        return jets.merge(self.parts)

    def __add__(self, other: "Weights") -> "Weights":
        mine, theirs, scale = self.parts, other.parts, None
        if self.scale is not None and other.scale is not None:
            scale = jnp.maximum(self.scale, other.scale)
            mine, theirs = _times(mine, jnp.exp(self.scale - scale)), _times(theirs, jnp.exp(other.scale - scale))
        if [part.terms for part in mine] == [part.terms for part in theirs]:
            return Weights(jax.tree.map(jnp.add, mine, theirs), scale)
        return Weights((jets.merge(mine + theirs),), scale)

    def __mul__(self, other: "Weights") -> "Weights":
        scale = None if self.scale is None or other.scale is None else self.scale + other.scale
        return Weights((jets.merge(self._product(jnp.multiply, other)),), scale)

    def __matmul__(self, other: "Weights") -> "Weights":
        """Multiply a table, the same for all transitions, into a column for each transition."""
        if self.scale is None or other.scale is None:
            return Weights(self._product(jnp.matmul, other))
        shares, scale = _shares(self.scale[:, :, None] + other.scale, axis=1)
        return Weights(self._product(lambda table, rows: (table[:, :, None] * shares * rows).sum(1), other), scale)

    def dot(self, other: "Weights") -> "Weights":
        """Multiply entry by entry, and sum over the first axis."""
        if self.scale is None or other.scale is None:
            return Weights(self._product(_column_sums, other))
        shares, scale = _shares(self.scale + other.scale, axis=0)
        return Weights(self._product(lambda left, right: (left * shares * right).sum(0), other), scale)

    def rearranged(self, move: Callable[[Array], Array], possible: Any = True) -> "Weights":
        """Pick or reorder the entries with `move`, and make them zero where they are not `possible`."""
        jet = self.jet()
        layers = jax.vmap(lambda layer: jnp.where(possible, move(layer), 0.0))(jet.layers)
        scale = None if self.scale is None else jnp.where(possible, move(self.scale), NOTHING)
        return Weights((Jet(layers, jet.terms),), scale)

    def stacked(self) -> "Weights":
        """Mend the output of `jax.lax.scan`, whose new axis belongs behind the layers, as the entries' first."""
        return Weights(jax.tree.map(lambda layers: layers.swapaxes(0, 1), self.parts), self.scale)

    def zeros(self) -> "Weights":
        """Return zeros of the same form. `self` may hold shapes alone."""
        parts = jax.tree.map(lambda layers: jnp.zeros(layers.shape), self.parts)
        return Weights(parts, None if self.scale is None else jnp.full(self.scale.shape, NOTHING))

    def _product(self, bilinear: Callable[[Array, Array], Array], other: "Weights") -> tuple[Jet, ...]:
        right = other.jet()
        return tuple(piece for left in self.parts for piece in jets.product(bilinear, left, right))


def _times(parts: tuple[Jet, ...], factor: Array) -> tuple[Jet, ...]:
    return jax.tree.map(lambda layers: layers * factor, parts)


def _shares(scales: Array, axis: int) -> tuple[Array, Array]:
    top = scales.max(axis)
    # The minimum guards against rounding: XLA may compute `scales` twice, once with fused multiply-adds.
    return jnp.exp(jnp.minimum(scales - jnp.expand_dims(top, axis), 1.0)), top


def _column_sums(left: Array, right: Array) -> Array:
    if len(left) > 16:
        return (left * right).sum(0)
    # Written out for a narrow tile, since XLA's own reduction costs several times as much there.
    return sum((left[i] * right[i] for i in range(1, len(left))), left[0] * right[0])
