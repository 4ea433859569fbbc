"""Pairs of labelled pixels, counted by lag."""

import numpy as np

from .arrays import F64_1, I32_2, I64_1, U8_1, OutF64_2, OutF64_3
from .compiling import kernel


@kernel
def count_pairs(
    keys: I64_1, classes: U8_1, weights: F64_1, anchors: I64_1, reach: int, bins: I32_2, ends: OutF64_3, lags: OutF64_2
) -> None:
    """Pair each anchor with the later pixels within reach. `keys` are (row << 32) + column, sorted.

    bins[down, across + half its width] is a pair's bin, or -1. ends[bin, class] gathers the weight of pair ends in
    the class, the weight of those whose other end is too, and their number. lags[bin] gathers weight and
    weight × distance.
    """
    centre = bins.shape[1] // 2
    for anchor in anchors:
        other = anchor + 1
        for down in range(reach + 1):
            middle = keys[anchor] + (down << 32)
            other += np.searchsorted(keys[other:], middle - reach)
            while other < len(keys) and keys[other] <= middle + reach:
                across = keys[other] - middle
                lag = bins[down, centre + across]
                if lag >= 0:
                    weight = weights[anchor] * weights[other]
                    for end in (classes[anchor], classes[other]):
                        ends[lag, end, 0] += weight
                        ends[lag, end, 1] += weight * (classes[anchor] == classes[other])
                        ends[lag, end, 2] += 1
                    lags[lag, 0] += weight
                    lags[lag, 1] += weight * np.sqrt(down * down + across * across)
                other += 1
