"""Second-order Taylor expansions that know which parameters they depend on.

A transition probability is a sum of products of factors, and each factor depends on few parameters. Differentiating
each factor alone with `jax.jvp`, then multiplying the expansions, is exact and skips every derivative known to be zero.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Term = tuple[str, ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Jet:
    """An array, or a tree of arrays, with its Taylor coefficients stacked on a new first axis.

    `terms` names each layer: ``()`` is the value, ``("a",)`` a first derivative, and ``("a", "b")`` a second one, with
    its names sorted.
    """

    layers: Any
    terms: tuple[Term, ...] = field(metadata={"static": True})

    def pick(self, terms: Sequence[Term]) -> Any:
        """Return the layers of `terms`, in that order."""
        rows = [self.terms.index(term) for term in terms]
        return jax.tree.map(lambda layers: _select(layers, rows), self.layers)

    @property
    def value(self) -> Any:
        return jax.tree.map(lambda layers: layers[0], self.pick([()]))


def variables(values: Mapping[str, Array], speeds: Mapping[str, Array]) -> Jet:
    """Start an expansion at `values`. Only the names in `speeds` are varied, each at that rate."""
    varied = sorted(name for name in values if name in speeds)
    terms = _in_order(term for order in range(3) for term in combinations_with_replacement(varied, order))

    def layers(name: str) -> Array:
        shape = (-1,) + (1,) * jnp.ndim(values[name])
        is_value, is_slope = (np.reshape([term == wanted for term in terms], shape) for wanted in ((), (name,)))
        return jnp.where(is_value, values[name], is_slope * speeds.get(name, 0.0))

    return Jet({name: layers(name) for name in values}, terms)


def apply(function: Callable[[Any], Any], jet: Jet) -> Jet:
    """Push an expansion through any differentiable function, by the chain rule."""
    value = jet.value
    pairs = [term for term in jet.terms if len(term) == 2]
    if not pairs:
        return Jet(jax.tree.map(lambda out: out[None], function(value)), jet.terms)

    def along(first: Any, second: Any, mixed: Any) -> tuple[Any, Any, Any]:
        (out, slope), (_, curve) = jax.jvp(
            lambda at, towards: jax.jvp(function, (at,), (towards,)), (value, first), (second, mixed)
        )
        return out, slope, curve

    slopes = [pair[:1] for pair in pairs if pair[0] == pair[1]]
    directions = jet.pick([pair[:1] for pair in pairs]), jet.pick([pair[1:] for pair in pairs]), jet.pick(pairs)
    parts = jax.vmap(along, out_axes=(None, 0, 0))(*directions)
    layers = jax.tree.map(
        lambda out, slope, curve: lax.concatenate([out[None], slope[: len(slopes)], curve], 0), *parts
    )
    return Jet(layers, ((), *slopes, *pairs))


def product(bilinear: Callable[[Array, Array], Array], left: Jet, right: Jet) -> Iterator[Jet]:
    """Yield expansions that add up to `bilinear` of two others, by the product rule: one for each order of `right`."""
    for order in range(3):
        firsts = [term for term in left.terms if len(term) + order <= 2]
        seconds = [term for term in right.terms if len(term) == order]
        if firsts and seconds:
            block = jax.vmap(jax.vmap(bilinear, (None, 0)), (0, None))(left.pick(firsts), right.pick(seconds))
            block = block.reshape(-1, *block.shape[2:])
            pairs = [(a, b) for a in firsts for b in seconds]
            twice = np.array([1.0 + bool(a and a == b) for a, b in pairs]).reshape((-1,) + (1,) * (block.ndim - 1))
            yield Jet(block * twice if twice.max() > 1 else block, tuple(tuple(sorted(a + b)) for a, b in pairs))


def merge(parts: Sequence[Jet]) -> Jet:
    """Add expansions up into one, whose terms are distinct and in rising order."""
    terms = [term for part in parts for term in part.terms]
    distinct = _in_order(terms)
    if len(parts) == 1 and distinct == parts[0].terms:
        return parts[0]
    shape = jnp.broadcast_shapes(*(part.layers.shape[1:] for part in parts))
    layers = lax.concatenate([jnp.broadcast_to(part.layers, (len(part.terms), *shape)) for part in parts], 0)
    if len(distinct) == len(terms):
        return Jet(_select(layers, [terms.index(term) for term in distinct]), distinct)
    shares = np.array([[term == wanted for term in terms] for wanted in distinct], float)
    return Jet(jnp.tensordot(shares, layers, 1), distinct)


def widen(jet: Jet, terms: tuple[Term, ...]) -> Jet:
    """Return the same expansion over more terms, the new ones being zero."""
    if jet.terms == terms:
        return jet
    present = np.reshape([term in jet.terms for term in terms], (-1,) + (1,) * (jet.layers.ndim - 1))
    return Jet(jnp.where(present, jet.pick([term if term in jet.terms else () for term in terms]), 0.0), terms)


def _in_order(terms: Iterable[Term]) -> tuple[Term, ...]:
    # Squares lead the second order, so that `apply` finds the first derivatives among them with no reordering.
    return tuple(sorted(set(terms), key=lambda term: (len(term), len(set(term)), term)))


def _select(layers: Array, rows: Sequence[int]) -> Array:
    if list(rows) == list(range(rows[0], rows[0] + len(rows))):
        return lax.slice_in_dim(layers, rows[0], rows[0] + len(rows))
    others = tuple(range(1, layers.ndim))
    numbers = lax.GatherDimensionNumbers(offset_dims=others, collapsed_slice_dims=(0,), start_index_map=(0,))
    index = np.array(rows, dtype=np.int32)[:, None]
    return lax.gather(layers, index, numbers, (1, *layers.shape[1:]), mode="promise_in_bounds")
