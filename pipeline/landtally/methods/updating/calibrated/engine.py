"""Running the calibrated method on a block."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from landtally_kernels.patches import MODELS, draw_classes, grow_patches
from landtally_kernels.simd import LANES

from ..simulation import CACHED_PATTERNS, Scratch, Simulator, Site, whole_vectors
from ..visiting import Order, draw_key
from .correlation import correlation
from .factors import NODE_SPACING, Regions, Shifts, stratum_factors
from .predictor import Predictor

PATCH_SCALES = 2.0 ** np.arange(-2, 8)
_KOROBOV = 15115  # the best of 500 random generators of a 65,536-point lattice, by the P₂ criterion in 12 dimensions
_MULTIPLIERS = np.array([pow(_KOROBOV, k, 2**16) << 16 for k in range(256)], np.uint32)


@dataclass(frozen=True)
class Calibrated:
    predictor: Predictor
    patch_sills: np.ndarray  # on PATCH_SCALES
    patch_size_sd: float  # of the log of a stretch of all distances, which differs between realizations
    priority: np.ndarray  # class indices, the commonest first
    strata: Shifts  # by (mapped class, class)
    regions: Regions
    fixes_reference: ClassVar[bool] = False

    def start(self, simulator: Simulator, site: Site) -> Callable[[Order, range], None]:
        block, key = site.block, draw_key(simulator.seed)
        known = site.in_block(site.known)
        probabilities = self.predictor.over(simulator.evidence, site)
        factors = stratum_factors(self.strata, simulator.seed, site.batch)
        nodes = self.regions.factors(block, simulator.seed, site.batch)
        table = _patch_table(tuple(self.patch_sills), self.patch_size_sd, simulator.lattices.reach)
        tags, scratch = np.zeros(CACHED_PATTERNS, np.uint64), Scratch(np.uint16)
        thresholds = np.empty((len(tags), simulator.neighbours, 2 * MODELS), np.uint16)

        def run(order: Order, sharing: range) -> None:
            patches = scratch.take(block.size + len(order.halo_pixels), whole_vectors(len(sharing), LANES))
            walk = order.rank, site.sides, order.slots, order.phases, order.offsets
            grow_patches(*walk, table, key, site.frame.top, site.frame.left, sharing.start, tags, thresholds, patches)
            pixels = patches, known.ravel(), site.classified, probabilities, self.priority, _MULTIPLIERS
            regions = nodes, NODE_SPACING, block.top, block.left
            lanes = sharing.start, len(sharing), sharing.start - site.batch.start
            draw_classes(*pixels, factors, *regions, key, *lanes, site.realizations)

        return run

    def keeping(self, points: np.ndarray) -> "Calibrated":
        kriging = self.predictor.interpolator
        fewer = {name: getattr(kriging, name)[points] for name in ("pixels", "classes", "sides")}
        kriging = replace(kriging, expected=kriging.expected[:, points], **fewer)
        return replace(self, predictor=replace(self.predictor, interpolator=kriging))


@lru_cache(maxsize=1)
def _patch_table(sills: tuple[float, ...], size_sd: float, reach: int) -> np.ndarray:
    distance = np.hypot(*np.mgrid[-2 * reach : 2 * reach + 1, -2 * reach : 2 * reach + 1])
    stretches = np.exp(size_sd * ndtri((np.array([3, 4, 0, 7, 2, 5, 1, 6]) + 0.5) / MODELS))
    table = correlation(np.array(sills), distance[..., None] / stretches, PATCH_SCALES)
    table[2 * reach, 2 * reach] = 1 + 1e-6
    return table
