"""Counts over square windows of a class map."""

import numpy as np

from .arrays import U8_2, OutU8_2
from .compiling import helper, kernel
from .simd import LANES, load_lanes, repeat_lanes, store, where

WIDEST = 15  # the widest window whose count fits in a byte


@kernel
def count_alike(classes: U8_2, top: int, left: int, reach: int, skipped: int, out: OutU8_2) -> None:
    """How many pixels within `reach` have the class of each pixel, from (top, left) on; 0 for the class `skipped`.

    Pixels beyond `classes` count as different. A `skipped` of -1 skips none.
    """
    height, width = classes.shape
    start, end = max(left, reach), min(left + out.shape[1], width - reach)
    if end - start < LANES:
        start = end = left
    for row in range(top, top + len(out)):
        above, below = max(-reach, -row), min(reach, height - 1 - row)
        for first in range(start, end, LANES):
            col = min(first, end - LANES)  # the last vector overlaps the one before
            at = row * width + col
            if reach == 1 and below - above == 2:  # constant bounds let the usual window unroll
                count = _alike(classes, at, -1, 1, 1)
            else:
                count = _alike(classes, at, above, below, reach)
            if skipped >= 0:
                count = where(load_lanes(classes, at) == skipped, repeat_lanes(np.uint8(0)), count)
            store(out, (row - top) * out.shape[1] + col - left, count)
        for first, last in ((left, start), (end, left + out.shape[1])):
            for col in range(first, last):
                value, total = classes[row, col], 0
                for near_row in range(row + above, row + below + 1):
                    for near_col in range(max(0, col - reach), min(width, col + reach + 1)):
                        total += classes[near_row, near_col] == value
                out[row - top, col - left] = 0 if value == skipped else total


@helper
def _alike(classes: np.ndarray, at: int, above: int, below: int, reach: int) -> np.ndarray:
    centre, count = load_lanes(classes, at), repeat_lanes(np.uint8(0))
    for down in range(above, below + 1):
        for across in range(-reach, reach + 1):
            count = where(load_lanes(classes, at + down * classes.shape[1] + across) == centre, count + 1, count)
    return count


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
