"""How far report units depart from their zones, and how uniform the zones are."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc

_SHARES = ((np.arange(24) + 0.5) / 24) ** 2  # of a variance; evenly spread as standard deviations, which is the prior


class Departures(NamedTuple):
    between: list[np.ndarray]  # by tier and zone, the variance of the tier's own effect
    freedom: float  # of a typical zone's variance; the doubt about the ratios is already averaged in
    within: np.ndarray  # by zone, the variance inside a unit of samples of average size


def fit_departures(pieces: pd.DataFrame, groups: list[np.ndarray], zones: int) -> Departures:
    """Fit coefficient = zone's + u + e, where the samples of one unit in one zone share u.

    Var(e) is inversely proportional to a sample's size. The zones differ in variance, but share the ratio of Var(u)
    to Var(e). Tier by tier, Var(u) is then split between the units and their parents. Each ratio is averaged over
    its restricted likelihood, since with few samples to a unit the most likely value is often 0.

    `groups` numbers each piece's unit, then its parents; pieces of group -1 stand alone.
    """
    nesting = _Nesting(pieces, groups, zones)
    ratios: list[float] = []
    for _ in groups:
        if ratios:
            trials = [[*ratios[:-1], ratios[-1] * (1 - share), ratios[-1] * share] for share in _SHARES]
        else:
            trials = [[share / (1 - share)] for share in _SHARES]
        likelihood, variances = (np.array(column) for column in zip(*map(nesting.fit, trials), strict=True))
        posterior = np.exp(likelihood - likelihood.max())
        posterior /= posterior.sum()
        if not ratios:
            within, between = posterior @ variances, (posterior * np.ravel(trials)) @ variances
        ratios = list(posterior @ np.array(trials))
    freedom = float(np.median(nesting.freedom[nesting.freedom >= 0].clip(min=2)))
    return Departures([_or_typical(between) * ratio / sum(ratios) for ratio in ratios], freedom, _or_typical(within))


class _Nesting:
    """Samples in groups, in larger groups, in zones."""

    def __init__(self, pieces: pd.DataFrame, groups: list[np.ndarray], zones: int) -> None:
        zone, size = pieces["z"].to_numpy(), pieces["size"].to_numpy()
        self.size, self.value = size / size.mean(), pieces["coefficient"].to_numpy()
        self.freedom, self.zones = np.bincount(zone, minlength=zones) - 1, zones
        self.steps, standing = [], np.arange(len(zone))  # for each item of a step, one of its pieces
        for group in groups:
            keys = np.where(group < 0, -1 - np.arange(len(group)), group) * zones + zone
            _, first, owner = np.unique(keys[standing], return_index=True, return_inverse=True)
            standing = standing[first]
            self.steps.append((owner, zone[standing]))

    def fit(self, ratios: list[float]) -> tuple[float, np.ndarray]:
        """The restricted log-likelihood of each tier's Var(u) / Var(e), and Var(e) by zone."""
        weight, value, count = self.size, self.value, self.zones
        squares, determinant = np.zeros((2, count))
        steps = [*self.steps[: len(ratios)], (self.steps[len(ratios) - 1][1], np.arange(count))]
        with np.errstate(invalid="ignore", divide="ignore"):
            for (owner, home), ratio in zip(steps, [*ratios, 0], strict=True):
                total = np.bincount(owner, weight, len(home))
                mean = np.bincount(owner, weight * value, len(home)) / total
                squares += np.bincount(home[owner], weight * (value - mean[owner]) ** 2, count)
                determinant += np.bincount(home, np.log1p(ratio * total), count)
                weight, value = total / (1 + ratio * total), mean
            terms = self.freedom * np.log(squares) + determinant + np.log(weight)
            informative = (self.freedom > 0) & (squares > 1e-20)
            return -0.5 * terms[informative].sum(), np.where(self.freedom > 0, squares / self.freedom, np.nan)


def _or_typical(variance: np.ndarray) -> np.ndarray:
    known = np.isfinite(variance)
    return np.where(known, variance, variance[known].mean() if known.any() else 0)


def uniformity(pieces: pd.DataFrame, zone: np.ndarray) -> tuple[float, float]:
    """q, the share of the samples' variance that lies between zones, and the p-value of its F test."""
    weight, value = (pieces["size"] * pieces["weight"]).to_numpy(), pieces["coefficient"].to_numpy()
    present, zone = np.unique(zone, return_inverse=True)
    between, within = len(present) - 1, len(zone) - len(present)
    if between < 1 or within < 1 or np.ptp(value) == 0:
        return np.nan, np.nan
    means = np.bincount(zone, weight * value) / np.bincount(zone, weight)
    q = 1 - weight @ (value - means[zone]) ** 2 / (weight @ (value - np.average(value, weights=weight)) ** 2)
    return float(q), float(fdtrc(between, within, q / between / max((1 - q) / within, 1e-300)))
