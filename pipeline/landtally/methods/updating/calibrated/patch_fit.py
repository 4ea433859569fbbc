"""Choosing patch sizes so that the simulated errors of zones have the variance that kriging theory gives them.

Two pixels of one patch agree only as far as their probabilities allow, so the chance of sharing a patch must be
higher than the correlation wanted. Both that limit and the theory are evaluated on pairs of probe pixels.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import cKDTree

from landtally.values.grid import Grid

from .context import Places
from .correlation import LOCAL, correlation
from .engine import PATCH_SCALES
from .marginals import Interpolator

_PAIRS, _USED_PAIRS, _NEIGHBOURS = 12_000, 4_000, 12
_LAG_EDGES = np.array([0.5, 1.2, 1.7, 2.5, 3.5, 5, 7, 10, 14, 20, 28, 40, 56, 80, 128])
_ZONE_SIDES = np.array([2, 4, 8, 16, 32, 64, 128])


def partners(rows: np.ndarray, cols: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some of the given pixels, by position, and for each a partner at a lag that is uniform on a log scale."""
    rng = np.random.default_rng(0)
    first = rng.integers(len(rows), size=_PAIRS)
    lag = np.exp(rng.uniform(np.log(0.75), np.log(_LAG_EDGES[-1] - 1), _PAIRS) + 2j * np.pi * rng.random(_PAIRS))
    rows, cols = rows[first] + np.round(lag.real).astype(int), cols[first] + np.round(lag.imag).astype(int)
    inside = grid.contains(rows, cols)
    return first[inside], rows[inside], cols[inside]


def fit_patches(
    kriging: Interpolator,
    pairs: tuple[Places, Places],
    expected: list[np.ndarray],
    ends: list[np.ndarray],
    priority: np.ndarray,
) -> np.ndarray:
    """Sills on PATCH_SCALES. `expected` and `ends` are the context's and the final probabilities at both ends."""
    if not len(pairs[0]):  # valid pixels lie too far apart to share patches
        return np.eye(len(PATCH_SCALES))[0]
    one, other = (np.column_stack([end.rows, end.cols])[:_USED_PAIRS] for end in pairs)
    distance = np.hypot(*(one - other).T)
    _, lag = np.unique(np.digitize(distance, _LAG_EDGES), return_inverse=True)

    def by_lag(values: np.ndarray) -> np.ndarray:
        return np.bincount(lag, values) / np.bincount(lag)

    covariance, variance = _kriging_errors(kriging, one, other, expected)
    together, own = _coupling(ends[0][:, :_USED_PAIRS], ends[1][:, :_USED_PAIRS], priority)
    lags = np.append(0, by_lag(distance))
    wanted = np.append(1, by_lag(covariance) / np.maximum(np.minimum(by_lag(variance), by_lag(own)), 1e-9))
    possible = np.append(1, by_lag(together) / np.maximum(by_lag(own), 1e-9)).clip(0.05)

    design, target = [], []
    for side in _ZONE_SIDES[(16 * kriging.spacing >= _ZONE_SIDES) | (_ZONE_SIDES <= 16)]:
        steps = np.arange(1 - side, side)
        apart, count = np.hypot(steps[:, None], steps).ravel(), np.outer(side - abs(steps), side - abs(steps)).ravel()
        # Far from each other, kriging errors are unrelated; what is measured there is noise.
        target.append(count @ (np.interp(apart, lags, wanted) * (apart < 8 * kriging.spacing)))
        design.append(count * np.interp(apart, lags, possible) @ np.exp(-apart[:, None] / PATCH_SCALES))
    relative = np.array(design) / np.maximum(target, 1e-9)[:, None]
    found, _ = nnls(np.vstack([relative, np.full(len(PATCH_SCALES), 100)]), np.append(np.ones(len(target)), 100))
    return found / found.sum()


def _kriging_errors(
    kriging: Interpolator, one: np.ndarray, other: np.ndarray, expected: list[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of the kriging errors at each pair of pixels, and the mean of their variances."""
    table, points = correlation(kriging.sills * LOCAL, np.arange(8192) / 8).astype(np.float32), kriging.pixels

    def between(first: tuple[np.ndarray, np.ndarray], second: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        (first_places, first_looks), (second_places, second_looks) = first, second
        steps = np.minimum(np.abs(first_places[:, :, None] - second_places[:, None]) * 8 + 0.5, len(table) - 1)
        return table[steps.astype(np.int32)] * (first_looks @ second_looks.transpose(0, 2, 1)) ** 2

    tree, count = cKDTree(points, balanced_tree=False), min(_NEIGHBOURS, len(points))
    sets, weights, variances = [], [], []
    for pixels, own in zip((one, other), expected, strict=True):
        own, near = own[:, : len(pixels)], tree.query(pixels, list(range(1, count + 1)))[1]
        places = np.concatenate([pixels[:, None], points[near]], axis=1) @ np.array([1, 1j])
        sets.append(
            (places.astype(np.complex64), np.sqrt(np.concatenate([own.T[:, None], kriging.expected.T[near]], axis=1)))
        )
        matrix = between(sets[-1], sets[-1])
        solved = np.linalg.solve(matrix[:, 1:, 1:] + 1e-3 * np.eye(count), matrix[:, 1:, :1])[..., 0]
        weights.append(
            np.column_stack([np.ones(len(pixels)), -solved]) * np.sqrt(1 - (own**2).sum(axis=0).clip(0, 1))[:, None]
        )
        variances.append(np.einsum("pi,pij,pj->p", weights[-1], matrix, weights[-1]))
    return np.einsum("pi,pij,pj->p", weights[0], between(*sets), weights[1]), np.mean(variances, axis=0)


def _coupling(first: np.ndarray, second: np.ndarray, priority: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Summed over classes: the covariance of two pixels of one patch, and the mean of their variances."""
    hazards = [(ends[priority] / np.cumsum(ends[priority], axis=0))[::-1] for ends in (first, second)]
    undecided = np.cumprod(1 - np.maximum(*hazards), axis=0)  # as `draw_classes` decides: the last class first
    agree = np.minimum(*hazards)
    agree[1:] *= undecided[:-1]
    return (agree - first * second).sum(axis=0), (first * (1 - first) + second * (1 - second)).sum(axis=0) / 2
