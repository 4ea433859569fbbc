"""Scoring a set of tiles as tiles join and leave it, and improving it by swaps.

Ground is cut into pieces, each covered by one set of tiles, so overlapping tiles count their ground once. A piece's
features are its weighted departures from the domain's composition, then its area; they add over pieces.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numba import float64, int64, types

from .arrays import OutI64_1
from .compiling import helper, kernel


class Pool(NamedTuple):
    """Each list of lists is a flat array, and the `starts` of its rows."""

    tile_starts: np.ndarray
    tile_pieces: np.ndarray
    piece_starts: np.ndarray
    piece_tiles: np.ndarray
    count_starts: np.ndarray
    count_cells: np.ndarray  # class × (classes + 1) + neighbour's class, or + classes for the pixels themselves
    count_values: np.ndarray
    cover: np.ndarray  # by piece: how many chosen tiles hold it
    closed: np.ndarray  # by tile: above 0 if it is chosen or barred
    counts: np.ndarray  # of the chosen ground, by cell
    trial: np.ndarray  # scratch, like counts
    costs: np.ndarray
    totals: np.ndarray  # features of the chosen ground
    scores: np.ndarray  # by tile: the squared distance in composition if it were added
    features: np.ndarray  # by (piece, feature)
    gains: np.ndarray  # by (feature, tile): what each tile would add
    contagion: float  # the domain's
    contagion_weight: float


_FIELDS = [int64[::1]] * 11 + [float64[::1]] * 3 + [float64[:, ::1]] * 2 + [float64] * 2
PoolArgument = Annotated[Pool, types.NamedTuple(_FIELDS, Pool)]
_BETTER = 1 - 1e-9  # a swap must gain more than rounding can


@helper
def _contagion(counts: np.ndarray, classes: int) -> float:
    pixels = present = 0
    for k in range(classes):
        pixels += counts[k * (classes + 1) + classes]
        present += counts[k * (classes + 1) + classes] > 0
    entropy = 0.0
    for k in range(classes):
        start, neighbours = k * (classes + 1), 0
        for cell in range(start, start + classes):
            neighbours += counts[cell]
        for cell in range(start, start + classes):
            if counts[cell] > 0:
                q = counts[start + classes] / pixels * counts[cell] / neighbours
                entropy += q * np.log(q)
    return 100 * (1 + entropy / (2 * np.log(present))) if present > 1 else 100.0


@helper
def _add_counts(pool: Pool, piece: int, sign: int, counts: np.ndarray) -> None:
    for i in range(pool.count_starts[piece], pool.count_starts[piece + 1]):
        counts[pool.count_cells[i]] += sign * pool.count_values[i]


@helper
def _toggle(pool: Pool, tile: int, sign: int) -> None:
    pool.closed[tile] += sign
    for i in range(pool.tile_starts[tile], pool.tile_starts[tile + 1]):
        piece = pool.tile_pieces[i]
        pool.cover[piece] += sign
        if pool.cover[piece] == (sign > 0):
            for k in range(len(pool.totals)):
                change = sign * pool.features[piece, k]
                pool.totals[k] += change
                for j in range(pool.piece_starts[piece], pool.piece_starts[piece + 1]):
                    pool.gains[k, pool.piece_tiles[j]] -= change
            if pool.contagion_weight > 0:
                _add_counts(pool, piece, sign, pool.counts)


@helper
def _score_all(pool: Pool) -> None:
    scores, gains, classes = pool.scores, pool.gains, len(pool.totals) - 1
    scores[:] = 0
    for k in range(classes):
        total = pool.totals[k]
        for tile in range(len(scores)):
            scores[tile] += (total + gains[k, tile]) ** 2
    total = pool.totals[classes]
    for tile in range(len(scores)):
        scores[tile] /= (total + gains[classes, tile]) ** 2


@helper
def _contagion_score(pool: Pool, tile: int) -> float:
    for cell in range(len(pool.counts)):
        pool.trial[cell] = pool.counts[cell]
    for i in range(pool.tile_starts[tile], pool.tile_starts[tile + 1]):
        if pool.cover[pool.tile_pieces[i]] == 0:
            _add_counts(pool, pool.tile_pieces[i], 1, pool.trial)
    return (pool.contagion_weight * (_contagion(pool.trial, len(pool.totals) - 1) - pool.contagion) / 100) ** 2


@helper
def _best_addition(pool: Pool, money: float, holder: int) -> tuple[int, float, int]:
    """The best open tile within `money`, its score, and the work done. Any other must clearly beat `holder`."""
    _score_all(pool)
    scores, closed, costs = pool.scores, pool.closed, pool.costs
    best, lowest, work = holder, np.inf, pool.gains.size + 300
    if holder >= 0:
        lowest = scores[holder] + (_contagion_score(pool, holder) if pool.contagion_weight > 0 else 0.0)
    bar = lowest * _BETTER - 1e-24
    for tile in range(len(scores)):
        # Composition alone is a lower bound, which spares most of the logarithms.
        if scores[tile] < bar and closed[tile] == 0 and costs[tile] <= money:
            score = scores[tile]
            if pool.contagion_weight > 0:
                score += _contagion_score(pool, tile)
                work += 20 * len(pool.counts)
            if score < bar:
                best, lowest, bar = tile, score, score
    return best, lowest, work


@kernel
def toggle(pool: PoolArgument, tiles: OutI64_1, sign: int) -> None:
    """Add tiles to the chosen set (sign 1), or take them out (-1)."""
    for tile in tiles:
        _toggle(pool, tile, sign)


@kernel
def best_addition(pool: PoolArgument, money: float) -> tuple[int, float, int]:
    """The tile is -1 if none is open and affordable. Leaves every tile's score in `pool.scores`."""
    return _best_addition(pool, money, -1)


@kernel
def descend(pool: PoolArgument, chosen: OutI64_1, money: float) -> tuple[float, int]:
    """Swap each of `chosen` for the best tile outside until none changes. Returns the score and the work done."""
    position = unchanged = work = 0
    score = np.inf
    for _ in range(100 * len(chosen)):
        old = chosen[position]
        _toggle(pool, old, -1)
        new, score, spent = _best_addition(pool, money + pool.costs[old], old)
        _toggle(pool, new, 1)
        chosen[position], money, work = new, money + pool.costs[old] - pool.costs[new], work + spent
        unchanged = unchanged + 1 if new == old else 1
        if unchanged == len(chosen):
            break
        position = (position + 1) % len(chosen)
    return score, work
