"""Counts over square windows of a class map."""

import numpy as np

from .arrays import U8_2, OutU8_2
from .compiling import helper, kernel
from .simd import LANES, load_lanes, repeat_lanes, store, where

WIDEST = 15  # the widest window whose count fits in a byte
_BAND = 4


@kernel
def count_alike(classes: U8_2, top: int, left: int, reach: int, skipped: int, out: OutU8_2) -> None:
    """How many pixels within `reach` have the class of each pixel, from (top, left) on; 0 for the class `skipped`.

    Pixels beyond `classes` count as different. A `skipped` of -1 skips none.
    """
    height, width = classes.shape
    start, end = max(left, reach), min(left + out.shape[1], width - reach)
    if end - start < LANES:
        start = end = left
    row = top
    while row < top + len(out):
        above, below = max(-reach, -row), min(reach, height - 1 - row)
        rows = _BAND if reach == 1 and row > 0 and row + _BAND <= min(height - 1, top + len(out)) else 1
        for first in range(start, end, LANES):
            col = min(first, end - LANES)  # the last vector overlaps the one before
            at, to = row * width + col, (row - top) * out.shape[1] + col - left
            if rows == _BAND:
                _alike_in_band(classes, at, skipped, out, to)
            else:
                _alike(classes, at, above, below, reach, skipped, out, to)
        for first, last in ((left, start), (end, left + out.shape[1])):
            for i in range(row, row + rows):
                for col in range(first, last):
                    value, total = classes[i, col], 0
                    for near_row in range(i + above, i + below + 1):
                        for near_col in range(max(0, col - reach), min(width, col + reach + 1)):
                            total += classes[near_row, near_col] == value
                    out[i - top, col - left] = 0 if value == skipped else total
        row += rows


@helper
def _alike(
    classes: np.ndarray, at: int, above: int, below: int, reach: int, skipped: int, out: np.ndarray, to: int
) -> None:
    centre, count = load_lanes(classes, at), repeat_lanes(np.uint8(0))
    for down in range(above, below + 1):
        for across in range(-reach, reach + 1):
            count = where(load_lanes(classes, at + down * classes.shape[1] + across) == centre, count + 1, count)
    store(out, to, where(centre == skipped, repeat_lanes(np.uint8(0)), count) if skipped >= 0 else count)


@helper
def _alike_in_band(classes: np.ndarray, at: int, skipped: int, out: np.ndarray, to: int) -> None:
    """The 3 × 3 window, down several rows: each row is loaded once, and stays in registers for the next two."""
    width = classes.shape[1]
    upper, middle = _three(classes, at - width), _three(classes, at)
    for i in range(_BAND):
        lower, centre, count = _three(classes, at + (i + 1) * width), middle[1], repeat_lanes(np.uint8(1))
        for near in (upper[0], upper[1], upper[2], middle[0], middle[2], lower[0], lower[1], lower[2]):
            count = where(near == centre, count + 1, count)
        if skipped >= 0:
            count = where(centre == skipped, repeat_lanes(np.uint8(0)), count)
        store(out, to + i * out.shape[1], count)
        upper, middle = middle, lower


@helper
def _three(classes: np.ndarray, at: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return load_lanes(classes, at - 1), load_lanes(classes, at), load_lanes(classes, at + 1)


@kernel
def majority(classes: U8_2, factor: int, nodata: int, least_share: float, out: OutU8_2) -> None:
    """The commonest class of each square of `factor` pixels; on a tie, the one met first in reading order."""
    votes, met = np.zeros(256, np.int64), np.empty(257, np.uint8)
    for row in range(len(out)):
        for col in range(out.shape[1]):
            square = classes[row * factor : (row + 1) * factor, col * factor : (col + 1) * factor]
            kinds = 0
            for i in range(len(square)):
                for j in range(square.shape[1]):
                    met[kinds] = square[i, j]
                    kinds += votes[square[i, j]] == 0
                    votes[square[i, j]] += 1
            enough = square.size - votes[nodata] >= least_share * square.size
            best, most = nodata, 0
            for k in range(kinds):
                if met[k] != nodata and votes[met[k]] > most:
                    best, most = met[k], votes[met[k]]
                votes[met[k]] = 0
            out[row, col] = best if enough else nodata
