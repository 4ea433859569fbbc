"""Multinomial logistic regression from a raster's evidence to the soft data p′.

Each class's score is an intercept, plus a slope common to all classes on its own feature, plus a full matrix of
departures. A ridge holds the departures near zero, so with few points the fit falls back on trusting every class
of the map alike, and a class with no point still gets a probability.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from landtally_kernels.probabilities import logistic

# Prior standard deviations, for features between 0 and 1, and the prior mean of the common slope.
_INTERCEPT_SD, _COMMON_SD, _DEPARTURE_SD = 3.0, 3.0, 1.0
_COMMON_MEAN = 3.0


@dataclass(frozen=True)
class Calibration:
    slopes: np.ndarray  # (class, feature)
    intercepts: np.ndarray

    @classmethod
    def fit(cls, features: np.ndarray, classes: np.ndarray, weights: np.ndarray) -> "Calibration":
        """`features` is (class, point). Weights count as numbers of observations."""
        size = len(features)
        centre = np.average(features, axis=1, weights=weights)
        centred, points = features - centre[:, None], np.arange(len(classes))
        precision = np.repeat([_INTERCEPT_SD, _COMMON_SD, _DEPARTURE_SD], [size, 1, size**2]) ** -2.0
        start = np.repeat([0, _COMMON_MEAN, 0], [size, 1, size**2])
        # Rough curvatures: rescaling by them spares the optimiser most of its steps.
        counts, spread = np.bincount(classes, weights, size), centred.var(axis=1)
        scale = (precision + np.concatenate([counts, [counts @ spread], np.outer(counts, spread).ravel()]) / 2) ** -0.5

        def unpack(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return parameters[size + 1 :].reshape(size, size) + parameters[size] * np.eye(size), parameters[:size]

        def loss(steps: np.ndarray) -> tuple[float, np.ndarray]:
            shift = steps * scale
            slopes, intercepts = unpack(start + shift)
            scores = slopes @ centred + intercepts[:, None]
            scores -= scores.max(axis=0)
            errors = np.exp(scores)
            totals = errors.sum(axis=0)
            value = weights @ (np.log(totals) - scores[classes, points]) + precision @ shift**2 / 2
            errors *= weights / totals
            errors[classes, points] -= weights
            by_slope = errors @ centred.T
            gradient = np.concatenate([errors.sum(axis=1), [np.trace(by_slope)], by_slope.ravel()])
            return value, (gradient + precision * shift) * scale

        found = minimize(
            loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options={"gtol": 1e-2, "maxiter": 500}
        )
        slopes, intercepts = unpack(start + found.x * scale)
        return cls(slopes.astype(np.float32), (intercepts - slopes @ centre).astype(np.float32))

    def probabilities(self, features: np.ndarray) -> np.ndarray:
        """From (feature, pixel) to (pixel, class)."""
        out = np.empty((features.shape[1], len(self.intercepts)), np.float32)
        logistic(np.ascontiguousarray(features), self.slopes, self.intercepts, out)
        return out
