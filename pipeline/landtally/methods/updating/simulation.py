"""Simulating a batch of realizations over one block, by either method. Everything here runs inside a task."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from landtally.chunked.classes import NO_CLASS
from landtally.chunked.evidence import Evidence
from landtally.values.window import Window
from landtally_kernels.order import NEVER, OPEN
from landtally_kernels.simd import LANES

from .visiting import Lattices, Order, plan_order

CACHED_PATTERNS = 2**14


@dataclass(frozen=True)
class Site:
    """A block and what lies around it, as a method's engine gets them."""

    values: np.ndarray  # the raster over `window`: the block and its halo, as far as the map goes
    window: Window
    block: Window
    frame: Window  # the window, padded with nodata
    classified: np.ndarray  # over the block
    known: np.ndarray  # over the frame, as are the sides
    sides: np.ndarray
    batch: range
    realizations: np.ndarray  # to fill, by (pixel, realization), with a spare last row

    def in_block(self, over_frame: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(over_frame[self.block.within(self.frame).slices])


class Engine(Protocol):
    fixes_reference: ClassVar[bool]  # reference pixels stand outside the visiting order, as data for their neighbours

    def start(self, simulator: "Simulator", site: Site) -> Callable[[Order, range], None]:
        """Prepare a block. The function returned simulates the realizations that share one order."""

    def keeping(self, points: np.ndarray) -> "Engine":
        """The same models with only some of the reference points, given as a mask."""


@dataclass(frozen=True)
class Simulator:
    """All that a task needs besides the raster's values."""

    evidence: Evidence
    engine: Engine
    lattices: Lattices
    reference_rows: np.ndarray  # sorted
    reference_cols: np.ndarray
    reference_classes: np.ndarray
    barriers: tuple[int, ...]  # class codes
    neighbours: int
    realizations_per_order: int
    seed: int

    @property
    def halo(self) -> int:
        return self.lattices.halo + 1  # finding barrier edges takes one pixel more

    def with_nodata(self, nodata: float | None) -> "Simulator":
        return replace(self, evidence=replace(self.evidence, nodata=nodata))

    def run(self, values: np.ndarray, window: Window, block: Window, batch: range) -> tuple[np.ndarray, np.ndarray]:
        """The block's classified map, and class indices by (pixel, realization), padded with NO_CLASS to whole vectors.

        `values` covers `window`: the block and its halo, as far as the map goes.
        """
        lanes = whole_vectors(len(batch), LANES)
        own_classes = self.evidence.classify(values[:, *block.within(window).slices])
        if (own_classes == NO_CLASS).all():
            return own_classes, np.empty((0, lanes), np.uint8)
        classified, padding = self.evidence.classify(values), self.lattices.reach
        known = np.pad(self._known(classified, window), padding, constant_values=NEVER)
        sides = np.pad(barrier_sides(classified, self.evidence.codes, self.barriers), padding)
        realizations = aligned(block.size + 1, lanes, np.uint8)
        realizations[:, -LANES:] = NO_CLASS
        site = Site(values, window, block, window.grown(padding), own_classes, known, sides, batch, realizations)
        simulate = self.engine.start(self, site)
        visited = known if self.engine.fixes_reference else np.maximum(known, OPEN)
        for number, members in itertools.groupby(batch, lambda r: r // self.realizations_per_order):
            sharing = list(members)
            order = plan_order(self.lattices, visited, sides, site.frame, block, self.neighbours, self.seed, number)
            simulate(order, range(sharing[0], sharing[-1] + 1))
        return own_classes, realizations[:-1]

    def _known(self, classified: np.ndarray, window: Window) -> np.ndarray:
        known = np.where(classified == NO_CLASS, np.uint8(NEVER), np.uint8(OPEN))
        near = slice(*np.searchsorted(self.reference_rows, [window.top, window.bottom]))
        rows, cols = self.reference_rows[near], self.reference_cols[near]
        inside = (cols >= window.left) & (cols < window.right)
        known[rows[inside] - window.top, cols[inside] - window.left] = self.reference_classes[near][inside]
        return known


def barrier_sides(classified: np.ndarray, codes: np.ndarray, barriers: tuple[int, ...]) -> np.ndarray:
    """Twice the number of a pixel's side (0 for no barrier class), plus 1 if it is within a pixel of an edge.

    A Roberts filter marks 2 × 2 squares that an edge crosses; a pixel is in such a square when its 3 × 3 window
    holds another side.
    """
    if not barriers:
        return np.zeros(classified.shape, np.uint8)
    numbers = np.zeros(256, np.uint8)
    numbers[np.searchsorted(codes, barriers)] = 2 * np.arange(1, len(barriers) + 1)
    sides = numbers[classified]
    around, valid = np.pad(sides, 1), np.pad(classified != NO_CLASS, 1)
    near_edge = np.zeros(sides.shape, bool)
    for down, across in np.ndindex(3, 3):
        shifted = slice(down, down + sides.shape[0]), slice(across, across + sides.shape[1])
        near_edge |= (around[shifted] != sides) & valid[shifted]
    return sides | near_edge


class Scratch:
    """Working memory whose size differs a little from order to order. Fresh pages are slow, so it is reused."""

    def __init__(self, dtype: Any) -> None:
        self.memory = np.empty(0, dtype)

    def take(self, rows: int, lanes: int) -> np.ndarray:
        if rows * lanes > len(self.memory):
            self.memory = aligned(rows + rows // 32, lanes, self.memory.dtype).ravel()
        return self.memory[: rows * lanes].reshape(rows, lanes)


def whole_vectors(count: int, width: int) -> int:
    return -(-count // width) * width


def aligned(rows: int, lanes: int, dtype: Any) -> np.ndarray:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = rows * lanes * np.dtype(dtype).itemsize
    memory = np.empty(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(rows, lanes)
