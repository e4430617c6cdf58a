"""Sorting transitions into blocks of similar size, and blocks into pages."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from binarjax.likelihood.kernel import Page, Tiling
from binarjax.numerics.transitions import Transitions

# Wide blocks share more work, and narrow ones waste less on padding.
_SHORT = Tiling(rows=32, blocks=128, tile=16, size=1024)
_LONG = Tiling(rows=128, blocks=64, tile=16, size=2048)
_LONG_FROM = 2048
# Below this many rows, a second core does not repay its own tables and the handover.
_SHARED_FROM = 512
_LARGE = (Tiling(rows=32, blocks=4, tile=32, size=8192), Tiling(rows=32, blocks=4, tile=32, size=2**18))
_SCALED = (Tiling(2, 64, 8192, 32, scaled=True), Tiling(2, 64, 2**18, 32, scaled=True))


class Piece(NamedTuple):
    """A run of blocks on one page. `rows` gives each entry's row in its series' transitions, or -1 for padding."""

    page: int
    first: int
    rows: np.ndarray


class Layout(NamedTuple):
    """Pages, and the pieces of each series."""

    pages: list[tuple[Tiling, Page]]
    pieces: list[list[Piece]]


def lay_out(series: Sequence[Transitions], scaled: bool = False) -> Layout:
    """Arrange several series on as few pages as will hold them. How one is cut up does not depend on the others."""
    pages: list[tuple[Tiling, np.ndarray, np.ndarray]] = []
    filling: dict[Tiling, tuple[int, int]] = {}
    pieces: list[list[Piece]] = [[] for _ in series]
    for own, transitions in zip(pieces, series, strict=True):
        counts = np.concatenate([transitions.previous, transitions.current], axis=1)
        reals = np.concatenate([transitions.weights[:, None], transitions.covariates], axis=1)
        for tiling, rows in _runs(transitions, counts, scaled):
            page, first = filling.get(tiling, (-1, tiling.blocks))
            if first + len(rows) > tiling.blocks:
                page, first = len(pages), 0
                shapes = (tiling.blocks, counts.shape[1], tiling.rows + 1), (tiling.blocks, reals.shape[1], tiling.rows)
                pages.append((tiling, _zeros(shapes[0], np.int32), _zeros(shapes[1], np.float64)))
            page_counts, page_reals = (part[first : first + len(rows)] for part in pages[page][1:])
            filled = np.where(rows < 0, rows[:, :1], rows)
            page_counts[..., :-1] = counts[filled].transpose(0, 2, 1)
            page_counts[..., -1] = page_counts.max(2)
            page_reals[:] = reals[filled].transpose(0, 2, 1)
            page_reals[:, 0] *= rows >= 0
            filling[tiling] = page, first + len(rows)
            own.append(Piece(page, first, rows))
    return Layout([(tiling, Page(*arrays)) for tiling, *arrays in pages], pieces)


def _zeros(shape: tuple[int, ...], kind: type) -> np.ndarray:
    """Return zeros aligned to 64 bytes, which a kernel on the CPU reads in place."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    raw = np.zeros(size + 64, np.uint8)
    first = -raw.ctypes.data % 64
    return raw[first : first + size].view(kind).reshape(shape)


def _runs(transitions: Transitions, counts: np.ndarray, scaled: bool) -> Iterator[tuple[Tiling, np.ndarray]]:
    """Yield the rows of each piece, as (blocks, rows), with the tiling that they need."""
    tilings = _SCALED if scaled else (_LONG if len(counts) > _LONG_FROM else _SHORT, *_LARGE)
    # Laws read their tables at the sum of two counts, and a tile can run past each.
    limits = [tiling.size // 2 - tiling.tile for tiling in tilings]
    if counts.max() < limits[0]:
        groups = [np.arange(len(counts))]
    else:
        needed = np.searchsorted(limits, counts.max(1), "right")
        groups = [np.flatnonzero(needed == i) for i in range(len(tilings))]
    for tiling, group in zip(tilings, groups, strict=False):
        if not len(group):
            continue
        blocks = np.full((-(-len(group) // tiling.rows), tiling.rows), -1)
        blocks.ravel()[: len(group)] = group[_by_size(transitions.current[group], tiling)]
        # Dealt out like cards, so that the pieces cost the same and the cores finish together.
        hands = 1 if len(group) <= _SHARED_FROM and tiling == _SHORT else 2 * -(-len(blocks) // (2 * tiling.blocks))
        for hand in range(min(hands, len(blocks))):
            yield tiling, blocks[hand::hands]


def _by_size(current: np.ndarray, tiling: Tiling) -> np.ndarray:
    """Order rows so that those of a block need the same tiles, the largest first."""
    return np.lexsort(-(current.T[::-1] // tiling.tile).astype(np.int16))
