"""Agreement between two labellings."""

import numpy as np


def kappa(first: np.ndarray, second: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Cohen's κ of two arrays of small non-negative integers; NaN if both hold one and the same class."""
    size = int(max(first.max(), second.max())) + 1
    one, other = (np.bincount(labels, weights, size) for labels in (first, second))
    by_chance = float(one @ other) / float(one.sum()) ** 2
    return (
        (float(np.average(first == second, weights=weights)) - by_chance) / (1 - by_chance)
        if by_chance < 1 - 1e-12
        else np.nan
    )
