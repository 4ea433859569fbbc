"""Visiting orders: the tables that `landtally_kernels.order` walks, for one window and one seed."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from landtally.values.window import Window
from landtally_kernels import order as kernels

_DRAWS, _ORDERS = range(2)  # independent streams under one seed


def draw_key(seed: int) -> int:
    return int(np.random.SeedSequence([seed, _DRAWS]).generate_state(1, np.uint64)[0])


@dataclass(frozen=True)
class Lattices:
    """Nested lattices, from a top spacing (a power of two) down to every pixel."""

    top_spacing: int

    @property
    def phases(self) -> list[tuple[int, int]]:
        """The spacing and the reach of each phase. On open ground each reach holds at least 12 earlier pixels."""
        phases = [(self.top_spacing, 2 * self.top_spacing)] * kernels.TOP_PHASES
        spacing = self.top_spacing // 2
        while spacing:
            phases += [(spacing, 3 * spacing)] * kernels.CENTRE_PHASES + [(spacing, 2 * spacing)] * kernels.EDGE_PHASES
            spacing //= 2
        return phases

    @property
    def reach(self) -> int:
        return max(reach for _, reach in self.phases)

    @property
    def halo(self) -> int:
        """No pixel depends on anything further away than this."""
        return sum(reach for _, reach in self.phases)


@dataclass(frozen=True)
class Order:
    """One visiting order over a frame: a window of the map, padded with nodata."""

    rank: np.ndarray
    slots: np.ndarray
    phases: np.ndarray
    offsets: np.ndarray
    halo_pixels: np.ndarray


def plan_order(
    lattices: Lattices,
    known: np.ndarray,
    sides: np.ndarray,
    frame: Window,
    block: Window,
    neighbours: int,
    seed: int,
    number: int,
) -> Order:
    """Order `number` of a seed, and the halo pixels that the block needs under it."""
    rng = np.random.default_rng([seed, _ORDERS, number])
    key = int(rng.integers(2**63))
    lattice_row, lattice_col = (int(i) for i in rng.integers(lattices.top_spacing, size=2) - (frame.top, frame.left))
    turn = rng.uniform(0, np.pi)

    core, usable = block.within(frame), frame.grown(-lattices.reach).within(frame)
    reaches = sorted({reach for _, reach in lattices.phases})
    searches = [_search_offsets(reach, turn, frame.shape[1]) for reach in reaches]
    ends = np.cumsum([len(search) for search in searches])
    phases, margin = [], lattices.halo
    for spacing, reach in lattices.phases:
        margin -= reach
        part = core.grown(margin).clipped(usable)
        end = ends[reaches.index(reach)]
        first_row = part.top + (lattice_row - part.top) % spacing
        first_col = part.left + (lattice_col - part.left) % spacing
        phases.append((spacing, reach, end - (2 * reach + 1) ** 2 + 1, end, *part, first_row, first_col))
    table, offsets = np.array(phases, np.int64), np.concatenate(searches)

    rank, slots = np.empty(known.shape, np.uint8), np.empty(known.shape, np.int32)
    halo_pixels = np.empty(known.size, np.int64)
    kernels.rank_pixels(known, table, key, frame.top, frame.left, lattice_row, lattice_col, rank)
    count = kernels.trace_halo(rank, sides, table, offsets, neighbours, np.array(core, np.int64), slots, halo_pixels)
    return Order(rank, slots, table, offsets, halo_pixels[:count].copy())


def _search_offsets(reach: int, turn: float, width: int) -> np.ndarray:
    """Offsets, nearest first. Ties go in opposite pairs from a random direction, so none is favoured."""
    down, across, direction, signature = _square(reach)
    ranked = np.argsort(down**2 + across**2 + (direction + turn) % np.pi / 4, kind="stable")
    return np.column_stack([down, across, down * width + across, signature])[ranked]


@cache
def _square(reach: int) -> tuple[np.ndarray, ...]:
    down, across = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    down, across = down[(down != 0) | (across != 0)], across[(down != 0) | (across != 0)]
    flip = np.where((down < 0) | ((down == 0) & (across < 0)), -1, 1)
    # Signatures tell neighbour patterns apart in the weight cache; they need only be unrelated.
    signature = np.random.default_rng(reach).integers(2**63, size=len(down))
    return down, across, np.arctan2(down * flip, across * flip), signature
