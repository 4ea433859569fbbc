"""Errors as sums of independent sources, so that any total gets its variance with all covariances."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Term:
    """error = weights @ loadings @ (independent sources of variance 1).

    The two factors stay apart, since every unit of a zone depends on all its sources and their product is dense.
    """

    kind: str  # "sampling", "departure" or "map"
    weights: sparse.csr_array  # by row and component
    loadings: sparse.csr_array  # by component and source; NaN where a component's error is unknown
    freedom: np.ndarray | float = np.inf  # of each component's variance, or of the whole term's

    def summed(self, rows: Any) -> "Term":
        """The errors of the weighted sums that a sparse matrix takes."""
        weights = sparse.csr_array(rows @ self.weights)
        weights.eliminate_zeros()  # zero times an unknown error is zero
        return replace(self, weights=weights)

    def variance(self) -> np.ndarray:
        starts = range(0, self.weights.shape[0], _ROWS_AT_ONCE)
        parts = [(self.weights[start : start + _ROWS_AT_ONCE] @ self.loadings).power(2).sum(axis=1) for start in starts]
        return np.concatenate(parts)

    def covariance(self) -> np.ndarray:
        return (self.weights @ (self.loadings @ self.loadings.T) @ self.weights.T).toarray()

    def doubt(self, variance: np.ndarray) -> np.ndarray:
        """Σ v² / df over the parts of the variance, for Satterthwaite's degrees of freedom."""
        if not isinstance(self.freedom, np.ndarray):
            return variance**2 / self.freedom
        parts = self.weights.power(2) @ sparse.diags_array(self.loadings.power(2).sum(axis=1))
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.nan_to_num((parts.power(2) @ (1 / self.freedom)) * (variance / parts.sum(axis=1)) ** 2)


def picking(columns: np.ndarray, count: int, values: Any = 1.0) -> sparse.csr_array:
    """A matrix with one value in each row, or none where the column is -1 or the value 0."""
    values = np.broadcast_to(values, columns.shape).astype(float)
    rows = np.flatnonzero((columns >= 0) & (values != 0))
    return sparse.csr_array((values[rows], (rows, columns[rows])), shape=(len(columns), count))


def diagonal(values: np.ndarray) -> sparse.csr_array:
    return picking(np.arange(len(values)), len(values), values)
