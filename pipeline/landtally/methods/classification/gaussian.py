"""A multivariate normal distribution per class, and the posterior probabilities they give (McLachlan 1992)."""

from dataclasses import dataclass

import numpy as np

from landtally.values.errors import InputError
from landtally_kernels.probabilities import gaussian_posterior

_RIDGE = 1e-9  # of each feature's variance: constant or repeated bands must not make a covariance singular


@dataclass(frozen=True)
class GaussianClassifier:
    projection: np.ndarray  # (feature, band)
    whiteners: np.ndarray  # (class, feature, feature): inverse Cholesky factors
    centres: np.ndarray  # (class, feature): whitened means
    constants: np.ndarray  # (class): log prior − ½ log determinant
    explained: float  # share of the training variance that the features keep
    scarce: np.ndarray  # (class): too few pixels for a covariance of its own

    @classmethod
    def fit(
        cls, bands: np.ndarray, classes: np.ndarray, weights: np.ndarray, components: int | None, equal_priors: bool
    ) -> "GaussianClassifier":
        """`bands` is (band, pixel); `classes` are indices from 0, each present."""
        projection, explained = _principal_axes(bands, weights, components)
        features = projection @ bands
        size = len(features)
        members = [classes == k for k in range(classes.max() + 1)]
        means = np.array([np.average(features[:, m], axis=1, weights=weights[m]) for m in members])
        pooled = _covariance(features - means[classes].T, weights)
        ridge = np.diag(_RIDGE * np.where((spread := features.var(axis=1)) > 0, spread, 1))
        own = [_covariance(features[:, m], weights[m]) for m in members]
        scarce = np.array([np.linalg.matrix_rank(c, hermitian=True) for c in own]) < np.linalg.matrix_rank(pooled)
        covariances = []
        for member, covariance, borrows in zip(members, own, scarce, strict=True):
            trust = member.sum() / (member.sum() + size + 1) if borrows else 1
            covariances.append(trust * covariance + (1 - trust) * pooled + ridge)
        whiteners = np.tril(np.linalg.inv(np.linalg.cholesky(np.array(covariances))))
        priors = np.ones(len(members)) if equal_priors else np.bincount(classes, weights)
        constants = np.log(priors / priors.sum()) + np.log(np.diagonal(whiteners, axis1=1, axis2=2)).sum(axis=1)
        centres = np.einsum("kij,kj->ki", whiteners, means, order="C")
        return cls(np.ascontiguousarray(projection), whiteners, centres, constants, explained, scarce)

    def probabilities(self, bands: np.ndarray) -> np.ndarray:
        """From (band, pixel) to (pixel, class)."""
        out = np.empty((bands.shape[1], len(self.constants)), np.float32)
        bands = np.ascontiguousarray(bands, np.float64)
        gaussian_posterior(bands, self.projection, self.whiteners, self.centres, self.constants, out)
        return out


def _covariance(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The maximum likelihood estimate."""
    return np.atleast_2d(np.cov(features, aweights=weights, bias=True))


def _principal_axes(bands: np.ndarray, weights: np.ndarray, components: int | None) -> tuple[np.ndarray, float]:
    if components is None:
        return np.eye(len(bands)), 1.0
    if components > len(bands):
        raise InputError(f"The image has {len(bands)} bands, so --components can be at most {len(bands)}.")
    variances, axes = np.linalg.eigh(_covariance(bands, weights))
    return axes[:, ::-1][:, :components].T, float(variances[::-1][:components].sum() / max(variances.sum(), 1e-300))
