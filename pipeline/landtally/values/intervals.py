"""Confidence intervals for shares."""

from typing import Any

import numpy as np


def bounded_interval(share: Any, se: Any, quantile: Any, points: Any) -> tuple[np.ndarray, np.ndarray]:
    """The usual share ± quantile × se, or Wilson's interval where that would leave [0, 1] or have no width.

    Wilson's takes the sample size that the standard error implies, or `points` where it implies none.
    """
    share, se = np.clip(share, 0, 1), np.asarray(se, float)
    lower, upper = share - quantile * se, share + quantile * se
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.where((se > 1e-12) & (share > 0) & (share < 1), share * (1 - share) / se**2, points)
        spread = quantile**2 / size
        centre = (share + spread / 2) / (1 + spread)
        half = np.sqrt(spread * share * (1 - share) + spread**2 / 4) / (1 + spread)
    usual = ((lower >= 0) & (upper <= 1) & (se > 1e-12)) | np.isnan(se)
    return np.where(usual, lower, np.clip(centre - half, 0, share)), np.where(
        usual, upper, np.clip(centre + half, share, 1)
    )
