"""The visiting order, the neighbours it gives a pixel, and the halo pixels a block depends on.

Each pixel has a rank: 0 for reference pixels, NEVER for nodata, else 1 + its phase. A pixel sees lower ranks only,
and only within its phase's reach, so it depends on a bounded halo. Phases run from the coarsest lattice to the
finest. Each halving of the spacing visits the centres of the coarser cells, then the midpoints of their edges,
each split at random into a few phases.

Windows are padded with nodata by the longest reach, so that searches need no bounds checks. The ranks are followed
in memory by a spare vector.
"""

from typing import Any

import numpy as np

from .arrays import I64_1, I64_2, U8_2, Key, OutU8_2
from .compiling import helper, kernel
from .random import pixel_bits
from .simd import LANES, as_bits, load_lanes, trailing_zeros

OPEN = 254  # in `known`: a pixel to simulate; lower values are reference classes
NEVER = 255  # in `known` and in ranks: nodata
TOP_PHASES, CENTRE_PHASES, EDGE_PHASES = 4, 2, 3

# Columns of the phase table: the lattice, the search, and the part of the window that can matter to the block.
SPACING, REACH, FIRST_OFFSET, END_OFFSET, TOP, BOTTOM, LEFT, RIGHT, FIRST_ROW, FIRST_COL, LEVEL = range(11)
# Columns of the offset table, nearest first within a phase. STEP is the offset in the flattened window.
DOWN, ACROSS, STEP, SIGNATURE = range(4)


@kernel
def rank_pixels(
    known: U8_2, phases: I64_2, key: Key, row0: int, col0: int, lattice_row: int, lattice_col: int, rank: OutU8_2
) -> None:
    """Rank a window whose corner is global pixel (row0, col0); all lattices pass through the lattice pixel."""
    for row in range(known.shape[0]):
        for col in range(known.shape[1]):
            rank[row, col] = 0 if known[row, col] < OPEN else NEVER
    first = 0
    while first < len(phases):
        level = phases[first]
        spacing = level[SPACING]
        for row in range(level[FIRST_ROW], level[BOTTOM], spacing):
            odd_row = (row - lattice_row) & spacing != 0
            for col in range(level[FIRST_COL], level[RIGHT], spacing):
                odd_col = (col - lattice_col) & spacing != 0
                if known[row, col] != OPEN or not (first == 0 or odd_row or odd_col):
                    continue
                if first == 0:
                    start, choices = 0, TOP_PHASES
                elif odd_row and odd_col:
                    start, choices = first, CENTRE_PHASES
                else:
                    start, choices = first + CENTRE_PHASES, EDGE_PHASES
                chance = np.int64(pixel_bits(key, row0 + row, col0 + col) >> np.uint64(32))
                rank[row, col] = 1 + start + ((chance * choices) >> 32)
        first += TOP_PHASES if first == 0 else CENTRE_PHASES + EDGE_PHASES


@helper
def in_phase(rank: Any, pixel: int, end: int, phase: int) -> int:
    """A bit for each of LANES pixels from a flat position, set if it is in the phase and comes before the end."""
    bits = as_bits(load_lanes(rank, pixel) == phase + 1)
    return bits if end - pixel >= LANES else bits & ((1 << (end - pixel)) - 1)


@helper
def find_neighbours(
    rank: Any, sides: Any, pixel: int, offsets: Any, first: int, end: int, wanted: int, found: Any
) -> int:
    """Put the nearest earlier pixels into `found`, as rows of `offsets`, and return how many there are.

    `rank` and `sides` are flat. An odd side value marks a pixel beside a barrier; the other bits name its side.
    """
    own_rank, own_side = rank[pixel], sides[pixel]
    count = 0
    for offset in range(first, end):
        other = np.uint64(pixel + offsets[np.uint64(offset), STEP])
        usable = rank[other] < own_rank
        if own_side & 1:
            usable &= (sides[other] | 1) == own_side
        found[np.uint64(count)] = offset
        count += usable
        if count == wanted:
            break
    return count


@kernel
def drop_unneeded(sides: U8_2, phases: I64_2, offsets: I64_2, neighbours: int, core: I64_1, rank: OutU8_2) -> None:
    """Rank as NEVER what the core (top, bottom, left, right) does not depend on, walking the order backwards."""
    top, bottom, left, right = core
    needed = np.zeros(rank.shape, np.bool_)
    needed[top:bottom, left:right] = True
    flat_rank, flat_sides, flat_needed = rank.ravel(), sides.ravel(), needed.ravel()
    found = np.empty(neighbours, np.int64)
    for phase in range(len(phases) - 1, -1, -1):
        step = phases[phase]
        reach, first, end = step[REACH], step[FIRST_OFFSET], step[END_OFFSET]
        for row in range(step[FIRST_ROW], step[BOTTOM], step[SPACING]):
            start, is_inner = row * rank.shape[1], top + reach <= row < bottom - reach
            for col in range(step[LEFT], step[RIGHT], LANES):
                if is_inner and left + reach <= col and col + LANES <= right - reach:
                    continue
                bits = in_phase(rank, start + col, start + step[RIGHT], phase)
                while bits:
                    pixel, bits = start + col + trailing_zeros(bits), bits & (bits - 1)
                    if flat_needed[pixel]:
                        count = find_neighbours(flat_rank, flat_sides, pixel, offsets, first, end, neighbours, found)
                        for j in range(count):
                            flat_needed[pixel + offsets[found[j], STEP]] = True
    for pixel in range(rank.size):
        flat_rank[pixel] = flat_rank[pixel] if flat_needed[pixel] else NEVER
