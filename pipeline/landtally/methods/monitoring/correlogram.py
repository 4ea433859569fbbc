"""The paper's (1 − r̄)σ², from a correlogram fitted to the samples."""

import numpy as np
from scipy.optimize import nnls
from scipy.spatial.distance import pdist

from landtally.values.errors import InputError

_MOST_SAMPLES = 400  # of a domain, whose pairs are used
_LAGS = 12


def correlated_variance(
    owner: np.ndarray, residual: np.ndarray, places: np.ndarray, variance: np.ndarray
) -> np.ndarray:
    """By domain: the model's sill σ² times 1 − r̄, the mean correlation of two of its places.

    One exponential model with a nugget is fitted to the residuals of all domains, each scaled by its own sample
    variance. A domain's samples stand for its random places. `owner` is sorted.
    """
    if not np.isfinite(places).all():
        raise InputError("--variance paper needs to know where each sample lies. Give them columns x and y.")
    edges = np.searchsorted(owner, np.arange(len(variance) + 1))
    distances, halves = {}, []
    for domain in np.flatnonzero(variance > 0):
        start, end = edges[domain : domain + 2]
        members = np.arange(start, end, -(-(end - start) // _MOST_SAMPLES))
        distances[domain] = pdist(places[members])
        halves.append(pdist(residual[members, None], "sqeuclidean") / 2 / variance[domain])
    if not distances:
        return variance
    nugget, partial_sill, scale = _fit(np.concatenate(list(distances.values())), np.concatenate(halves))
    sill, found = nugget + partial_sill, variance.copy()
    for domain, apart in distances.items():
        mean_correlation = partial_sill / sill * np.exp(-apart / scale).mean()
        found[domain] *= (1 - mean_correlation) * sill
    return found


def _fit(distances: np.ndarray, halves: np.ndarray) -> tuple[float, float, float]:
    """Nugget, partial sill and scale of a semivariogram, by least squares on lags with equally many pairs."""
    groups = np.array_split(np.argsort(distances, kind="stable"), min(_LAGS, len(distances)))
    lags, values = (np.array([column[group].mean() for group in groups]) for column in (distances, halves))
    scales = np.geomspace(0.01, 1, 30) * (lags[-1] or 1)
    fits = [nnls(np.column_stack([np.ones(len(lags)), -np.expm1(-lags / scale)]), values) for scale in scales]
    best = int(np.argmin([misfit for _, misfit in fits]))
    return fits[best][0][0], fits[best][0][1], scales[best]
