"""Weighted means and their variances under a stratified design, from which every estimator here is made.

The variance is the usual linearised one for sampling with replacement within strata (Cochran 1977; Särndal,
Swensson and Wretman 1992), as R's survey package has it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Design:
    weights: np.ndarray  # the area that each point stands for
    strata: np.ndarray  # each point's, numbered from 0
    unsampled_share: np.ndarray  # by stratum: 1, or 1 − n/N with the finite-population correction
    neighbours: np.ndarray | None = None  # in a systematic sample, each point's nearest

    def mean(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over the whole map, of values by (point, variable), with standard errors."""
        everything = np.column_stack([np.zeros(len(values), int), np.arange(len(values))])
        means, errors = self.zone_means(values, everything, 1)
        return means[0], errors[0]

    def ratio(self, above: np.ndarray, below: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """NaN where the denominator is zero."""
        denominator = np.average(below, 0, self.weights)
        denominator = np.where(denominator > 0, denominator, np.nan)
        ratio = np.average(above, 0, self.weights) / denominator
        return ratio, self.mean((above - ratio * below) / denominator)[1]

    def zone_means(self, values: np.ndarray, pairs: np.ndarray, zones: int) -> tuple[np.ndarray, np.ndarray]:
        """By (zone, variable); `pairs` lists (zone, point), the whole map first. NaN where points are too few."""
        zone, point = pairs.T
        weights = self.weights[point] / np.bincount(zone, self.weights[point])[zone]
        counts = np.bincount(zone, minlength=zones)
        means = sum_by(zone, weights[:, None] * values[point], zones)
        terms = weights[:, None] * (values[point] - means[zone])

        sizes = np.bincount(self.strata, minlength=len(self.unsampled_share))
        cells, cell = np.unique(zone * len(sizes) + self.strata[point], return_inverse=True)
        size, unsampled = (by_stratum[cells % len(sizes), None] for by_stratum in (sizes, self.unsampled_share))
        squares, totals = sum_by(cell, terms**2, len(cells)), sum_by(cell, terms, len(cells))
        # A lone point in its stratum is set against the overall mean, which errs on the wide side.
        within = np.where(size > 1, (squares - totals**2 / size) * size / np.maximum(size - 1, 1), squares)
        variances = sum_by(cells // len(sizes), unsampled * within.clip(0), zones)
        if self.neighbours is not None:
            whole = terms[: len(values)]
            variances[0] = ((whole - whole[self.neighbours]) ** 2).sum(axis=0) / 2 * self.unsampled_share[0]
        variances[1:] *= (counts / np.maximum(counts - 1, 1))[1:, None]  # a zone's own mean is estimated too
        return np.where(counts[:, None] > 0, means, np.nan), np.where(counts[:, None] > 1, np.sqrt(variances), np.nan)


def sum_by(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))), (count, len(groups))) @ values
