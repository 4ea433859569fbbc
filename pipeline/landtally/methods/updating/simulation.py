"""Simulating a batch of realizations over one block. Everything here runs inside a task."""

import itertools
from dataclasses import dataclass

import numpy as np

from landtally.chunked.classes import NO_CLASS
from landtally.values.window import Window
from landtally_kernels.order import NEVER, OPEN
from landtally_kernels.simd import CLASS_LANES, LANES
from landtally_kernels.simulate import copy_realizations, simulate

from .calibration import Calibration
from .evidence import Evidence
from .variograms import Variogram
from .visiting import Lattices, draw_key, plan_order

_CACHED_PATTERNS = 2**14
_JITTER = 1e-6  # of the sill, added at lag zero, so that no system is singular
_PIXELS_AT_ONCE = 2**14  # for NumPy's passes to stay in cache


@dataclass(frozen=True)
class Covariances:
    """Tables for `landtally_kernels.kriging`."""

    direct: np.ndarray
    cross: np.ndarray
    soft_variance: np.ndarray

    @classmethod
    def of(cls, variograms: list[Variogram], reach: int) -> "Covariances":
        down, across = np.mgrid[-2 * reach : 2 * reach + 1, -2 * reach : 2 * reach + 1]
        padded = _whole_vectors(len(variograms), CLASS_LANES)
        direct, cross = np.zeros((2, *down.shape, padded))
        direct[2 * reach, 2 * reach] = 1  # keeps the unused lanes finite
        soft_variance = np.zeros(padded)
        for k, variogram in enumerate(variograms):
            correlations = variogram.correlations(down, across)
            direct[..., k] = (correlations * variogram.sills).sum(axis=-1)
            direct[2 * reach, 2 * reach, k] *= 1 + _JITTER
            cross[..., k] = (correlations * variogram.cross_sills).sum(axis=-1)
            soft_variance[k] = variogram.soft_variance
        return cls(direct, cross, soft_variance)


@dataclass(frozen=True)
class Simulator:
    """All that a task needs besides the raster's values."""

    evidence: Evidence
    calibration: Calibration
    covariances: Covariances
    lattices: Lattices
    reference_rows: np.ndarray  # sorted
    reference_cols: np.ndarray
    reference_classes: np.ndarray
    barriers: tuple[int, ...]  # class indices
    neighbours: int
    realizations_per_order: int
    seed: int

    @property
    def halo(self) -> int:
        return self.lattices.halo + 1  # finding barrier edges takes one pixel more

    def run(self, values: np.ndarray, window: Window, block: Window, batch: range) -> tuple[np.ndarray, np.ndarray]:
        """The block's classified map, and class indices by (pixel, realization), padded with NO_CLASS to whole vectors.

        `values` covers `window`: the block and its halo, as far as the map goes.
        """
        classified = self.evidence.classify(values)
        own_classes = classified[block.within(window).slices].copy()
        if (own_classes == NO_CLASS).all():
            return own_classes, np.empty((0, _whole_vectors(len(batch), LANES)), np.uint8)
        frame = window.grown(self.lattices.reach)
        known = np.pad(self._known(classified, window), self.lattices.reach, constant_values=NEVER)
        sides = np.pad(barrier_sides(classified, self.barriers), self.lattices.reach)
        core_known = known[block.within(frame).slices].ravel()

        slot_space = _SlotSpace(block.size, len(self.evidence.codes))
        self._soft_data(values[:, *block.within(window).slices], slot_space.soft[: block.size])
        tags = np.zeros(_CACHED_PATTERNS, np.uint64)
        weights = np.empty((len(tags), self.neighbours + 1, len(self.covariances.soft_variance)), np.float32)
        realizations = _aligned(block.size, _whole_vectors(len(batch), LANES))
        realizations[:, -LANES:] = NO_CLASS

        for number, members in itertools.groupby(batch, lambda r: r // self.realizations_per_order):
            sharing = list(members)
            order = plan_order(self.lattices, known, sides, frame, block, self.neighbours, self.seed, number)
            soft, state = slot_space.reserve(len(order.halo_pixels), _whole_vectors(len(sharing), LANES))
            rows, cols = np.divmod(order.halo_pixels, frame.shape[1])
            self._soft_data(values[:, rows - self.lattices.reach, cols - self.lattices.reach, None], soft[block.size :])
            simulate(
                order.rank,
                sides,
                order.slots,
                order.phases,
                order.offsets,
                np.concatenate([core_known, known.ravel()[order.halo_pixels]]),
                soft,
                self.covariances.direct,
                self.covariances.cross,
                self.covariances.soft_variance,
                draw_key(self.seed),
                frame.top,
                frame.left,
                sharing[0],
                tags,
                weights,
                state,
            )
            copy_realizations(state, len(sharing), sharing[0] - batch.start, realizations)
        return own_classes, realizations

    def _known(self, classified: np.ndarray, window: Window) -> np.ndarray:
        known = np.where(classified == NO_CLASS, np.uint8(NEVER), np.uint8(OPEN))
        near = slice(*np.searchsorted(self.reference_rows, [window.top, window.bottom]))
        rows, cols = self.reference_rows[near], self.reference_cols[near]
        inside = (cols >= window.left) & (cols < window.right)
        known[rows[inside] - window.top, cols[inside] - window.left] = self.reference_classes[near][inside]
        return known

    def _soft_data(self, values: np.ndarray, out: np.ndarray) -> None:
        _, height, width = values.shape
        step = max(1, _PIXELS_AT_ONCE // width)
        for top in range(0, height, step):
            features = self.evidence.features(values[:, top : top + step])
            out[top * width : (top + step) * width] = self.calibration.probabilities(
                features.reshape(len(features), -1)
            )


def barrier_sides(classified: np.ndarray, barriers: tuple[int, ...]) -> np.ndarray:
    """Twice the number of a pixel's side (0 for no barrier class), plus 1 if it is within a pixel of an edge.

    A Roberts filter marks 2 × 2 squares that an edge crosses; a pixel is in such a square when its 3 × 3 window
    holds another side.
    """
    if not barriers:
        return np.zeros(classified.shape, np.uint8)
    numbers = np.zeros(256, np.uint8)
    numbers[list(barriers)] = 2 * np.arange(1, len(barriers) + 1)
    sides = numbers[classified]
    around, valid = np.pad(sides, 1), np.pad(classified != NO_CLASS, 1)
    near_edge = np.zeros(sides.shape, bool)
    for down, across in np.ndindex(3, 3):
        shifted = slice(down, down + sides.shape[0]), slice(across, across + sides.shape[1])
        near_edge |= (around[shifted] != sides) & valid[shifted]
    return sides | near_edge


class _SlotSpace:
    """Soft data and simulated classes for the block's pixels and a halo that differs by order, allocated rarely."""

    def __init__(self, core: int, classes: int) -> None:
        self.core = core
        self.soft = np.empty((core + core // 8, classes), np.float32)
        self.state = np.empty(0, np.uint8)

    def reserve(self, halo: int, lanes: int) -> tuple[np.ndarray, np.ndarray]:
        slots = self.core + halo
        if slots > len(self.soft):
            self.soft = np.concatenate([self.soft[: self.core], np.empty((2 * halo, self.soft.shape[1]), np.float32)])
        if slots * lanes > len(self.state):
            self.state = _aligned(len(self.soft), lanes).ravel()
        return self.soft[:slots], self.state[: slots * lanes].reshape(slots, lanes)


def _whole_vectors(count: int, width: int) -> int:
    return -(-count // width) * width


def _aligned(rows: int, lanes: int) -> np.ndarray:
    """Bytes that start on a cache line, so that no vector straddles two."""
    memory = np.empty(rows * lanes + LANES, np.uint8)
    start = -memory.ctypes.data % LANES
    return memory[start : start + rows * lanes].reshape(rows, lanes)
