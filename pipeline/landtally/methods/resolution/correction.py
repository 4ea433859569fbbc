"""The true share behind a thresholded map, with the covariance corrected for the map's pixel size.

The map shows the correlation of thresholded pixels, not of points. Two steps lead from one to the other. Pixels'
covered shares are taken to be a monotone function of a Gaussian field, which fixes their correlation given that of
the map. The point model is then the one whose average over pixels has that correlation.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import zoom
from scipy.special import logit, ndtri

from .model import MOST_SUBPIXELS, Cover, Stable, lattice_covariance, relative_variance, share_behind

LAGS = (1, 2, 3, 4)
_FITTED_LAGS = 2  # longer ones say more about the landscape than about the inside of a pixel
_LEVELS = 16
_SIDE = 12  # lattice points along a pixel's side, for covariances between pixels of a continuous cover
_ANGLES = np.linspace(0, np.pi / 2, 65)
_DECAYS = np.geomspace(1e-4, 30, 44)  # α^ν
_EXPONENTS, _USUAL_EXPONENT, _EXPONENT_SPREAD = np.linspace(0.4, 1.3, 6), 0.8, 0.3
_MISFIT = 0.005  # of the semivariogram, however large the map


class Correction(NamedTuple):
    share: float
    correlation: Stable  # by distance in the map's pixels
    relative_variance: float
    fitted: np.ndarray  # the correlations that the map should then show, by lag


def corrected(mapped: float, threshold: float, model: Stable, side: int | None, lags: np.ndarray) -> Correction:
    """For a known point correlation."""
    points = side if side is not None and side <= MOST_SUBPIXELS else None
    on_lattice = Stable(model.alpha / (points or _SIDE), model.exponent)
    variance = relative_variance(model, 1) if points is None else lattice_covariance(on_lattice, points)
    cover = Cover(share_behind(mapped, threshold, variance, points), variance, points)
    of_shares = np.array([lattice_covariance(on_lattice, points or _SIDE, lag) for lag in lags]) / variance
    levels = min(cover.count or _LEVELS, _LEVELS)
    angles = np.interp(of_shares, _correlations(cover.area((np.arange(levels) + 0.5) / levels)), _ANGLES)
    return Correction(cover.share, model, variance, np.interp(angles, _ANGLES, _correlations(np.array([mapped]))))


def fit_correction(
    mapped: float,
    pixels: int,
    threshold: float,
    lags: np.ndarray,
    observed: np.ndarray,
    side: int | None,
    exponent: float | None,
) -> Correction:
    """For the point correlation that gives the median share, weighing each by how well it gives the map's own.

    The best fit alone is wild when the class has few pixels: some lone ones suit a class that is spread thinly
    everywhere. Before the map is seen, every logit of the share is taken to be as likely as another.
    """
    exponents = _EXPONENTS if exponent is None else np.array([exponent])

    def trial(log_decay: float, power: float) -> Correction:
        return corrected(mapped, threshold, Stable(float(np.exp(log_decay / power)), float(power)), side, lags)

    def summary(log_decay: float, power: float) -> list[float]:
        found = trial(log_decay, power)
        semivariances = np.maximum(1 - found.fitted[:_FITTED_LAGS], 1e-9)
        return [log_decay, power, logit(np.clip(found.share, 1e-12, 1 - 1e-12)), *np.log(semivariances)]

    coarse = np.array([[summary(decay, power) for decay in np.log(_DECAYS)] for power in exponents])
    grid = zoom(coarse, (6 if exponent is None else 1, 50, 1), order=1, mode="nearest")
    log_decay, power, odds, expected = grid[..., 0], grid[..., 1], grid[..., 2], np.exp(grid[..., 3:])
    evidence = pixels * mapped * (1 - mapped)
    noise = (_MISFIT * expected) ** 2 + (np.maximum(1 - expected, 0) + 1 / evidence) * expected / evidence
    fit = -0.5 * ((expected - 1 + observed[:_FITTED_LAGS]) ** 2 / noise + np.log(noise)).sum(axis=-1)
    fit -= 0.5 * ((power - _USUAL_EXPONENT) / _EXPONENT_SPREAD) ** 2
    weight = np.exp(fit - fit.max()) * (np.abs(np.gradient(odds, axis=1)) + 1e-9)
    order = np.argsort(odds, axis=None)
    passed = np.cumsum(weight.ravel()[order]) / weight.sum()
    # Of the models that give about the median share, the likeliest.
    middle = order[np.searchsorted(passed, 0.48) : np.searchsorted(passed, 0.52) + 1]
    best = middle[weight.ravel()[middle].argmax()]
    return trial(log_decay.ravel()[best], power.ravel()[best])


def _correlations(tails: np.ndarray) -> np.ndarray:
    """At each of the angles, the correlation of a sum of steps of two Gaussians whose correlation is its sine.

    The steps are exceeded with the probabilities `tails`. By Plackett's identity, the covariance of two steps is
    the integral of the bivariate density over the correlation.
    """
    cuts = ndtri(np.clip(tails, 1e-12, 1 - 1e-12))
    first, second, middles = cuts[:, None, None], cuts[None, :, None], (_ANGLES[1:] + _ANGLES[:-1]) / 2
    exponent = (2 * first * second * np.sin(middles) - first**2 - second**2) / (2 * np.cos(middles) ** 2)
    covariance = np.append(0, np.cumsum(np.exp(exponent).sum(axis=(0, 1))))
    return covariance / covariance[-1]
