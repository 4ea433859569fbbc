"""Smoothing planes at doubling scales. Sums run in a fixed order, so a pixel's value does not depend on its block."""

import numpy as np

from .arrays import F32_2, F32_3, OutF32_3
from .compiling import kernel


@kernel
def blur(planes: F32_3, step: int, out: OutF32_3) -> None:
    """Weights 1, 2, 1 at `step` pixels apart, down and across, with zeros beyond the edges."""
    _, height, width = planes.shape
    line, nothing = np.zeros(width + 2 * step, np.float32), np.zeros(width, np.float32)
    middle, right = line[step:], line[2 * step :]
    for plane in range(len(planes)):
        for row in range(height):
            above = planes[plane, row - step] if row >= step else nothing
            below = planes[plane, row + step] if row + step < height else nothing
            own, target = planes[plane, row], out[plane, row]
            for col in range(width):
                middle[col] = (above[col] + below[col]) + (own[col] + own[col])
            for col in range(width):
                target[col] = ((line[col] + right[col]) + (middle[col] + middle[col])) * np.float32(1 / 16)


@kernel
def add_scores(planes: F32_3, top: int, left: int, slopes: F32_2, scores: OutF32_3) -> None:
    """scores += slopes @ (planes / the last plane), over the part of the planes that starts at (top, left)."""
    _, height, width = scores.shape
    inverse, feature = np.empty(width, np.float32), np.empty(width, np.float32)
    for row in range(height):
        weight = planes[-1, top + row, left:]
        for col in range(width):
            inverse[col] = np.float32(1) / max(weight[col], np.float32(1e-20))
        for plane in range(len(planes) - 1):
            values = planes[plane, top + row, left:]
            for col in range(width):
                feature[col] = values[col] * inverse[col]
            for k in range(len(scores)):
                slope, target = slopes[k, plane], scores[k, row]
                for col in range(width):
                    target[col] += slope * feature[col]
