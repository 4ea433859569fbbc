"""Running the cokriging kernel on a block."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from landtally.chunked.evidence import Evidence
from landtally_kernels.simd import CLASS_LANES, LANES
from landtally_kernels.simulate import copy_realizations, simulate

from ..calibration import Calibration
from ..simulation import CACHED_PATTERNS, Scratch, Simulator, Site, whole_vectors
from ..visiting import Order, draw_key
from .variograms import Variogram

_JITTER = 1e-6  # of the sill, added at lag zero, so that no system is singular
_PIXELS_AT_ONCE = 2**14  # for NumPy's passes to stay in cache


@lru_cache(maxsize=1)
def covariance_tables(variograms: tuple[Variogram, ...], reach: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Direct and cross covariances and the soft variance, for `landtally_kernels.kriging`."""
    down, across = np.mgrid[-2 * reach : 2 * reach + 1, -2 * reach : 2 * reach + 1]
    padded = whole_vectors(len(variograms), CLASS_LANES)
    direct, cross = np.zeros((2, *down.shape, padded))
    direct[2 * reach, 2 * reach] = 1  # keeps the unused lanes finite
    soft_variance = np.zeros(padded)
    for k, variogram in enumerate(variograms):
        correlations = variogram.correlations(down, across)
        direct[..., k] = (correlations * variogram.sills).sum(axis=-1)
        direct[2 * reach, 2 * reach, k] *= 1 + _JITTER
        cross[..., k] = (correlations * variogram.cross_sills).sum(axis=-1)
        soft_variance[k] = variogram.soft_variance
    return direct, cross, soft_variance


@dataclass(frozen=True)
class Cokriging:
    calibration: Calibration
    variograms: tuple[Variogram, ...]
    fixes_reference: ClassVar[bool] = True

    def start(self, simulator: Simulator, site: Site) -> Callable[[Order, range], None]:
        tables, padding = covariance_tables(self.variograms, simulator.lattices.reach), simulator.lattices.reach
        core_soft = self._soft_data(simulator.evidence, site.values[:, *site.block.within(site.window).slices])
        core_known = site.in_block(site.known).ravel()
        tags = np.zeros(CACHED_PATTERNS, np.uint64)
        weights = np.empty((len(tags), simulator.neighbours + 1, len(tables[2])), np.float32)
        states, softs = Scratch(np.uint8), Scratch(np.float32)

        def run(order: Order, sharing: range) -> None:
            rows, cols = np.divmod(order.halo_pixels, site.frame.shape[1])
            halo_soft = self._soft_data(simulator.evidence, site.values[:, rows - padding, cols - padding, None])
            known = np.concatenate([core_known, site.known.ravel()[order.halo_pixels]])
            soft = np.concatenate([core_soft, halo_soft], out=softs.take(len(known), core_soft.shape[1]))
            state = states.take(len(known), whole_vectors(len(sharing), LANES))
            walk = order.rank, site.sides, order.slots, order.phases, order.offsets
            stream = draw_key(simulator.seed), site.frame.top, site.frame.left, sharing.start
            simulate(*walk, known, soft, *tables, *stream, tags, weights, state)
            copy_realizations(state, len(sharing), sharing.start - site.batch.start, site.realizations)

        return run

    def keeping(self, points: np.ndarray) -> "Cokriging":
        return self  # the simulator holds the points

    def _soft_data(self, evidence: Evidence, values: np.ndarray) -> np.ndarray:
        _, height, width = values.shape
        soft, step = np.empty((height * width, len(evidence.codes)), np.float32), max(1, _PIXELS_AT_ONCE // width)
        for top in range(0, height, step):
            features = evidence.features(values[:, top : top + step])
            soft[top * width : (top + step) * width] = self.calibration.probabilities(
                features.reshape(len(features), -1)
            ).T
        return soft
