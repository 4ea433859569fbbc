"""Sharing points among strata."""

import numpy as np


def allocate(total: int, weights: np.ndarray, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Whole numbers that sum to `total`, as nearly in proportion to the weights as their bounds allow."""
    if total >= most.sum():
        return most.astype(np.int64)
    weights = np.maximum(weights / max(weights.max(), 1e-300), 1e-12)  # so that any stratum can take what others cannot
    # The sum is piecewise linear in the scale, with a bend wherever a stratum meets a bound.
    bends = np.unique(np.concatenate([least / weights, most / weights]))
    sums = np.clip(bends[:, None] * weights, least, most).sum(axis=1)
    ideal = np.clip(np.interp(total, sums, bends) * weights, least, most)
    counts = np.floor(ideal + 1e-9).astype(np.int64)
    remainders = np.where(counts < most, ideal - counts, -1)
    counts[np.argsort(-remainders, kind="stable")[: total - counts.sum()]] += 1
    return counts
