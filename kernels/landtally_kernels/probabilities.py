"""Per-pixel class probabilities. Plain loops rather than BLAS, whose rounding depends on the size of the block."""

from typing import Any

import numpy as np

from .arrays import F32_1, F32_2, F64_1, F64_2, F64_3, OutF32_2
from .compiling import helper, kernel

_PIXELS = 256  # handled together, as the inner axis, so that the loops vectorise


@helper
def _softmax(scores: Any, count: int, out: Any, first: int) -> None:
    for i in range(count):
        highest = scores[0, i]
        for k in range(1, len(scores)):
            highest = max(highest, scores[k, i])
        total = np.float32(0)
        for k in range(len(scores)):
            # The floor keeps results out of the denormal range, where arithmetic is very slow.
            out[first + i, k] = np.exp(np.float32(max(scores[k, i] - highest, -36.0)))
            total += out[first + i, k]
        for k in range(len(scores)):
            out[first + i, k] /= total


@kernel
def linear_scores(features: F32_2, slopes: F32_2, intercepts: F32_1, out: OutF32_2) -> None:
    """out = intercepts + slopes @ features, with pixels on the last axis."""
    for first in range(0, out.shape[1], _PIXELS):
        count = min(_PIXELS, out.shape[1] - first)
        for k in range(len(slopes)):
            score = out[k, first : first + count]
            score[:] = intercepts[k]
            for f in range(len(features)):
                slope, feature = slopes[k, f], features[f, first:]
                for i in range(count):
                    score[i] += slope * feature[i]


@kernel
def lower_scores(scores: OutF32_2) -> None:
    """Make each pixel's highest score zero. The floor keeps their exponentials clear of denormals, which are slow."""
    highest = np.empty(_PIXELS, np.float32)
    for first in range(0, scores.shape[1], _PIXELS):
        count, highest[:] = min(_PIXELS, scores.shape[1] - first), -np.inf
        for k in range(len(scores)):
            score = scores[k, first:]
            for i in range(count):
                highest[i] = max(highest[i], score[i])
        for k in range(len(scores)):
            score = scores[k, first:]
            for i in range(count):
                score[i] = max(score[i] - highest[i], np.float32(-30))


@kernel
def normalise(odds: OutF32_2) -> None:
    """Divide by each pixel's sum over the first axis."""
    total = np.empty(_PIXELS, np.float32)
    for first in range(0, odds.shape[1], _PIXELS):
        count, total[:] = min(_PIXELS, odds.shape[1] - first), 0
        for k in range(len(odds)):
            own = odds[k, first:]
            for i in range(count):
                total[i] += own[i]
        for k in range(len(odds)):
            own = odds[k, first:]
            for i in range(count):
                own[i] /= total[i]


@kernel
def gaussian_posterior(
    bands: F64_2, projection: F64_2, whiteners: F64_3, centres: F64_2, constants: F64_1, out: OutF32_2
) -> None:
    """out[pixel] = softmax over k of constants[k] − ½ |whiteners[k] @ projection @ bands[:, pixel] − centres[k]|²."""
    scores = np.empty((len(constants), _PIXELS))
    projected, distance = np.empty((len(projection), _PIXELS)), np.empty(_PIXELS)
    for first in range(0, len(out), _PIXELS):
        count = min(_PIXELS, len(out) - first)
        for c in range(len(projection)):
            component = projected[c]
            component[:] = 0.0
            for b in range(len(bands)):
                loading, band = projection[c, b], bands[b, first:]
                if loading != 0.0:
                    for i in range(count):
                        component[i] += loading * band[i]
        for k in range(len(constants)):
            score = scores[k]
            score[:] = constants[k]
            for d in range(len(projection)):
                distance[:] = -centres[k, d]
                for c in range(d + 1):  # whiteners are lower triangular
                    factor, component = whiteners[k, d, c], projected[c]
                    for i in range(count):
                        distance[i] += factor * component[i]
                for i in range(count):
                    score[i] -= 0.5 * distance[i] * distance[i]
        _softmax(scores, count, out, first)
