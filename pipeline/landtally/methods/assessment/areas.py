"""Estimates of class areas, for the whole map and for each zone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from landtally.chunked.tally import zone_class_rows
from landtally.chunked.zones import Zones
from landtally.values.intervals import bounded_interval
from landtally.values.weights import effective_counts

from .design import sum_by
from .observations import Observations
from .strata import Sampling

Shares = tuple[np.ndarray, np.ndarray]  # estimates and standard errors, by (zone, class)


@dataclass(frozen=True)
class AreaEstimators:
    seen: Observations
    sampling: Sampling
    zones: Zones
    pairs: np.ndarray  # (zone, point)

    @property
    def indicators(self) -> np.ndarray:
        return np.eye(len(self.seen.codes))[self.seen.reference]

    @property
    def mapped_shares(self) -> np.ndarray:
        """Of the part of each zone that the sample speaks for."""
        area = self.seen.mapped_area.copy()
        area[0] = (area[0] - self.sampling.unsampled).clip(0)
        return area / np.maximum(area.sum(axis=1, keepdims=True), 1e-300)

    @property
    def confusion(self) -> np.ndarray:
        """P(reference class | mapped class) over the whole map. A mapped class with no point is taken as right."""
        size = len(self.seen.codes)
        matrix = sum_by(self.seen.mapped, self.sampling.design.weights[:, None] * self.indicators, size)
        matrix += np.diag(matrix.sum(axis=1) == 0)
        return matrix / matrix.sum(axis=1, keepdims=True)

    @property
    def effective_points(self) -> np.ndarray:
        """By zone: how many points of equal weight its own are worth, and at least one."""
        (zone, point), zones = self.pairs.T, len(self.zones.names)
        weights = self.sampling.design.weights[point]
        return np.maximum(effective_counts(zone, weights, zones), 1)

    def sample_only(self) -> Shares:
        """The weighted share of the zone's own points."""
        return self.sampling.design.zone_means(self.indicators, self.pairs, len(self.zones.names))

    def assisted(self, at_points: np.ndarray, over_zones: np.ndarray) -> Shares:
        """A prediction's mean over the zone, plus the mean of its errors at the zone's points."""
        errors, se = self.sampling.design.zone_means(self.indicators - at_points, self.pairs, len(self.zones.names))
        return over_zones + np.nan_to_num(errors), se

    def corrected(self) -> Shares:
        """For the whole map the design's own estimator; for a zone, assisted by the whole map's error matrix."""
        shares, se = self.assisted(self.confusion[self.seen.mapped], self.mapped_shares @ self.confusion)
        # A zone whose few points happen to show no error is no better mapped than the map as a whole.
        usual = self.mapped_shares @ (self.confusion * (1 - self.confusion))
        se = np.maximum(se, np.sqrt(usual / self.effective_points[:, None]))
        shares[0], se[0] = self.sampling.design.mean(self.indicators)
        return shares, se

    def localized(self) -> Shares:
        """Card's correction with the zone's own error matrix; rows it lacks come from the whole map's."""
        (zone, point), (zones, size) = self.pairs.T, self.seen.mapped_area.shape
        weights, overall, mapped = self.sampling.design.weights[point], self.confusion, self.mapped_shares
        cells, cell = np.unique(zone * size + self.seen.mapped[point], return_inverse=True)
        totals = np.bincount(cell, weights)[:, None]
        rows, borrowed = (
            sum_by(cell, weights[:, None] * self.indicators[point], len(cells)) / totals,
            overall[cells % size],
        )
        points = effective_counts(cell, weights, len(cells))[:, None]
        variances = np.where(
            points > 1 + 1e-9, rows * (1 - rows) / np.maximum(points - 1, 1e-9), borrowed * (1 - borrowed)
        )
        own, lacking = mapped.ravel()[cells, None], mapped.copy()
        lacking.ravel()[cells] = 0
        shares = sum_by(cells // size, own * rows, zones) + lacking @ overall
        return shares, np.sqrt(
            sum_by(cells // size, own**2 * variances, zones) + lacking**2 @ (overall * (1 - overall))
        )

    def table(self, shares: np.ndarray, se: np.ndarray, level: float) -> pd.DataFrame:
        seen, zone, unsampled = self.seen, self.pairs[:, 0], self.sampling.unsampled
        zones = len(self.zones.names)
        counts, area = np.bincount(zone, minlength=zones), seen.mapped_area.sum(axis=1, keepdims=True)
        quantile = np.append(ndtri((1 + level) / 2), stdtrit(np.maximum(counts[1:] - 1, 1), (1 + level) / 2))
        shares = shares.clip(0, 1)
        shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        lower, upper = bounded_interval(shares, se, quantile[:, None], self.effective_points[:, None])
        area[0] -= unsampled.sum()
        columns = {
            "area": shares * area,
            "se": se * area,
            "lower": lower * area,
            "upper": upper * area,
            "mapped": seen.mapped_area,
        }
        columns["area"][0] += unsampled
        columns["upper"][0] += unsampled.sum()
        table = zone_class_rows(self.zones.names, seen.codes, [seen.legend.name(code) for code in seen.codes])
        table = table.assign(**{f"{name}_ha": np.nan for name in columns})
        table = table.assign(**{f"{name}_{self.zones.areas.unit}": values.ravel() for name, values in columns.items()})
        return table.assign(points=np.repeat(counts, len(seen.codes)))
