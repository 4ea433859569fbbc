"""Simple kriging of values at scattered pixels, from the nearest of them.

The covariance of two pixels is a function of their distance times their likeness, the squared dot product of their
`looks`. Points are sorted into square buckets; starts[bucket] is where each begins. The pixels of a small tile share
one set of neighbours, so one solve, in its dual form, serves them all.
"""

from typing import Any

import numpy as np

from .arrays import F32_2, F64_1, I32_2, I64_1, U8_1, OutF32_2
from .compiling import helper, kernel
from .simd import CLASS_LANES, convert, load_classes, repeat_classes, store

STEPS_PER_PIXEL = 4  # of the covariance table
_CLOSE = 2048  # squared distances below this are looked up, with no root or division
_RINGS = 8  # of buckets searched at most

# Columns of a query: a rectangle of pixels, where its results go, and what its neighbours may be.
TOP, LEFT, HEIGHT, WIDTH, CENTRE_ROW, CENTRE_COL, OUT, OUT_STEP, SKIP_CENTRE, SIDE = range(10)


@helper
def _terms(table: Any, squared: int) -> tuple[float, float]:
    """The covariance and the weight of a vote, at a squared distance."""
    position = min(np.sqrt(np.float64(squared)) * STEPS_PER_PIXEL, len(table) - 2.0)
    index, soft = np.uint64(position), squared + 0.25
    return table[index] + (position - index) * (table[index + np.uint64(1)] - table[index]), 1 / (soft * soft * soft)


@helper
def _terms_at(table: Any, close: Any, down: int, across: int) -> tuple[float, float]:
    squared = down * down + across * across
    if squared < _CLOSE:
        return close[np.uint64(squared), 0], close[np.uint64(squared), 1]
    return _terms(table, squared)


@helper
def _nearest(query: Any, pixels: Any, sides: Any, starts: Any, buckets: Any, found: Any, distances: Any) -> int:
    size, bucket_rows, bucket_cols = buckets[0], buckets[1], buckets[2]
    row, col = query[CENTRE_ROW], query[CENTRE_COL]
    own_row, own_col = row // size, col // size
    margin = min(row % size, col % size, size - 1 - row % size, size - 1 - col % size)
    count = 0
    for ring in range(_RINGS):
        for bucket_row in range(max(own_row - ring, 0), min(own_row + ring + 1, bucket_rows)):
            step = 1 if abs(bucket_row - own_row) == ring else 2 * ring
            for bucket_col in range(own_col - ring, min(own_col + ring + 1, bucket_cols), step):
                if bucket_col < 0:
                    continue
                bucket = bucket_row * bucket_cols + bucket_col
                for point in range(starts[bucket], starts[bucket + 1]):
                    distance = np.int64(pixels[point, 0] - row) ** 2 + np.int64(pixels[point, 1] - col) ** 2
                    if count == len(found) and distance >= distances[count - 1]:
                        continue
                    if distance < query[SKIP_CENTRE] or (query[SIDE] & 1 and sides[point] | 1 != query[SIDE]):
                        continue
                    count = min(count + 1, len(found))
                    at = count - 1
                    while at > 0 and distances[at - 1] > distance:
                        found[at], distances[at] = found[at - 1], distances[at - 1]
                        at -= 1
                    found[at], distances[at] = point, distance
        if count == len(found) and distances[count - 1] <= (ring * size + margin) ** 2:
            break
    return count


@helper
def _solve_dual(
    pixels: Any, looks: Any, values: Any, table: Any, close: Any, found: Any, count: int, matrix: Any, dual: Any
) -> None:
    """dual = C⁻¹ values, by LDLᵀ."""
    channels = values.shape[1]
    for i in range(count):
        for j in range(i + 1):
            matrix[i, j] = _terms_at(
                table, close, pixels[found[i], 0] - pixels[found[j], 0], pixels[found[i], 1] - pixels[found[j], 1]
            )[0]
            likeness = 0.0
            for k in range(looks.shape[1]):
                likeness += looks[found[i], k] * looks[found[j], k]
            matrix[i, j] *= likeness * likeness
    for pivot in range(count):
        inverse = 1.0 / matrix[pivot, pivot]
        for i in range(count - 1, pivot, -1):
            factor = matrix[i, pivot] * inverse
            for j in range(np.uint64(pivot + 1), np.uint64(i + 1)):
                matrix[i, j] -= factor * matrix[j, pivot]
            matrix[i, pivot] = factor
        matrix[pivot, pivot] = inverse
    for first in range(0, channels, CLASS_LANES):
        for i in range(count):
            total = convert(load_classes(values, found[i] * channels + first), np.float64)
            for j in range(i):
                total = total - load_classes(dual, j * channels + first) * matrix[i, j]
            store(dual, i * channels + first, total)
        for i in range(count - 1, -1, -1):
            total = load_classes(dual, i * channels + first) * matrix[i, i]
            for j in range(i + 1, count):
                total = total - load_classes(dual, j * channels + first) * matrix[j, i]
            store(dual, i * channels + first, total)


@kernel
def krige(
    queries: I32_2,
    own_looks: F32_2,
    pixels: I32_2,
    looks: F32_2,
    values: F32_2,
    classes: U8_1,
    sides: U8_1,
    starts: I64_1,
    buckets: I64_1,
    table: F64_1,
    neighbours: int,
    out: OutF32_2,
    polls: OutF32_2,
) -> None:
    """Krige values[point, channel], whose channels fill whole vectors, into out[pixel, channel].

    Also add to polls[class, pixel] the neighbours' votes, by likeness over distance⁶: a softened nearest point.
    Looks are by (class, pixel) for the pixels and by (point, class) for the points.

    `buckets` is their size, rows and columns. A query may leave out a point at its centre, and if its side is odd
    (see `order.find_neighbours`) those of other sides.
    """
    channels = values.shape[1]
    found, distances = np.empty(neighbours, np.int64), np.empty(neighbours, np.int64)
    matrix, dual, near = np.empty((neighbours, neighbours)), np.empty((neighbours, channels)), np.empty(2 * CLASS_LANES)
    vote = np.empty(neighbours)
    theirs = np.zeros((len(own_looks), 2 * CLASS_LANES))  # there are at most 16 neighbours
    rows, cols = np.empty(neighbours, np.int64), np.empty(neighbours, np.int64)
    close = np.empty((_CLOSE, 2))
    for squared in range(_CLOSE):
        close[squared, 0], close[squared, 1] = _terms(table, squared)
    for query in queries:
        count = _nearest(query, pixels, sides, starts, buckets, found, distances)
        _solve_dual(pixels, looks, values, table, close, found, count, matrix, dual)
        for j in range(count):
            rows[j], cols[j] = pixels[found[j], 0] - query[TOP], pixels[found[j], 1] - query[LEFT]
            for k in range(len(theirs)):
                theirs[k, j] = looks[found[j], k]
        for row in range(query[HEIGHT]):
            for col in range(query[WIDTH]):
                pixel = query[OUT] + row * query[OUT_STEP] + col
                for first in (0, CLASS_LANES):
                    dot = repeat_classes(0.0)
                    for k in range(len(theirs)):
                        dot = dot + load_classes(theirs, k * 2 * CLASS_LANES + first) * own_looks[k, np.uint64(pixel)]
                    store(near, first, dot * dot)
                votes = 1e-300
                for j in range(np.uint64(count)):
                    covariance, weight = _terms_at(table, close, rows[j] - row, cols[j] - col)
                    vote[j] = near[j] * weight
                    votes += vote[j]
                    near[j] *= covariance
                for first in range(0, channels, CLASS_LANES):
                    total = repeat_classes(0.0)
                    for j in range(count):
                        total = total + load_classes(dual, j * channels + first) * near[np.uint64(j)]
                    store(out, pixel * channels + first, convert(total, np.float32))
                for j in range(np.uint64(count)):
                    polls[np.uint64(classes[found[j]]), np.uint64(pixel)] += vote[j] * (1 / votes)
