"""Overviews of class maps by majority, a block at a time."""

import numpy as np

from landtally.chunked.raster import DEFAULT_CHUNK, is_nodata


def level_count(shape: tuple[int, int], tile: int) -> int:
    """The full size and its halvings, until one tile holds the raster or a block is one pixel."""
    return min(((max(shape) - 1) // tile).bit_length() + 1, DEFAULT_CHUNK.bit_length())


def pyramid(values: np.ndarray, nodata: float | None, count: int) -> list[np.ndarray]:
    """A block and its halvings; none if it holds only what an unwritten block reads as."""
    if (np.isnan(values) if nodata != nodata else values == (nodata or 0)).all():
        return []
    levels = [values]
    while len(levels) < count:
        levels.append(_halved(levels[-1], nodata))
    return levels


def _halved(values: np.ndarray, nodata: float | None) -> np.ndarray:
    """The commonest class of each 2 × 2 square; on a tie the first. Nodata has no vote."""
    if values.shape[1] % 2 or values.shape[2] % 2:
        values = np.pad(values, ((0, 0), (0, values.shape[1] % 2), (0, values.shape[2] % 2)), "edge")
    a, b, c, d = (values[:, row::2, col::2].copy() for row, col in np.ndindex(2, 2))
    has_a, has_b, has_c = (~is_nodata(corner, nodata) for corner in (a, b, c))
    twice = [has_a & ((a == b) | (a == c) | (a == d)), has_b & ((b == c) | (b == d)), has_c & (c == d)]
    return np.select([*twice, has_a, has_b, has_c], [a, b, c, a, b, c], d)
