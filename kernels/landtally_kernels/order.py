"""The visiting order, the neighbours it gives a pixel, and the halo pixels a block depends on.

Each pixel has a rank: 0 for reference pixels, NEVER for nodata, else 1 + its phase. A pixel sees lower ranks only,
and only within its phase's reach, so it depends on a bounded halo. Phases run from the coarsest lattice to the
finest. Each halving of the spacing visits the centres of the coarser cells, then the midpoints of their edges,
each split at random into a few phases.

Windows are padded with nodata by the longest reach, so that searches need no bounds checks.
"""

from typing import Any

import numpy as np

from .arrays import I64_1, I64_2, U8_2, Key, OutI32_2, OutI64_1, OutU8_2
from .compiling import helper, kernel
from .random import pixel_bits, scramble
from .simd import LANES, load_lanes, repeat_lanes, store, trailing_zeros, where

OPEN = 254  # in `known`: a pixel to simulate; lower values are reference classes
NEVER = 255  # in `known` and in ranks: nodata
TOP_PHASES, CENTRE_PHASES, EDGE_PHASES = 4, 2, 3
_MARKED = 28  # nearest pixels that are tested a vector at a time

# Columns of the phase table: the lattice, the search, and the part of the window that can matter to the block.
SPACING, REACH, FIRST_OFFSET, END_OFFSET, TOP, BOTTOM, LEFT, RIGHT, FIRST_ROW, FIRST_COL = range(10)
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
def columns_to_visit(rank: Any, slots: Any, row: int, start: int, end: int, step: int, phase: int, out: Any) -> int:
    """List the columns of a row that are in the phase and needed. No branches: they could not be predicted."""
    count = 0
    for col in range(start, end, step):
        at = np.uint64(col)
        out[np.uint64(count)] = col
        count += (rank[row, at] == phase + 1) & (slots[row, at] >= 0)
    return count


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


@helper
def row_schedule(phases: Any, height: int, schedule: Any) -> int:
    """List (phase, row) in an order that respects the phases, and return how many there are.

    All phases move down the window together, each a reach behind the last, so that rows are used while in cache.
    """
    count = lag = 0
    for phase in range(len(phases)):
        lag += phases[phase, REACH]
    for front in range(height + lag):
        row = front
        for phase in range(len(phases)):
            row -= phases[phase, REACH]
            first_row = phases[phase, FIRST_ROW]
            if first_row <= row < phases[phase, BOTTOM] and not (row - first_row) & (phases[phase, SPACING] - 1):
                schedule[count, 0], schedule[count, 1] = phase, row
                count += 1
    return count


@helper
def start_row(rank: Any, slots: Any, phases: Any, offsets: Any, phase: int, row: int, columns: Any, marks: Any) -> int:
    """List the row's columns to visit, and return how many there are.

    On the finest lattice, also set bit i of marks[column] if the i-th nearest pixel is ranked before the phase.
    Doing that a vector of pixels at a time settles most searches without a branch.
    """
    left, right, first = phases[phase, FIRST_COL], phases[phase, RIGHT], phases[phase, FIRST_OFFSET]
    if _is_marked(phases, phase):
        for start in range(left, right, LANES):
            at = min(start, right - LANES)  # the last vector overlaps the one before, to stay inside the row
            found = repeat_lanes(np.uint32(0))
            for i in range(min(_MARKED, phases[phase, END_OFFSET] - first)):
                earlier = load_lanes(rank, row * rank.shape[1] + at + offsets[first + i, STEP]) <= phase
                found = where(earlier, found + (1 << i), found)
            store(marks, at, found)
    return columns_to_visit(rank, slots, row, left, right, phases[phase, SPACING], phase, columns)


@helper
def _is_marked(phases: Any, phase: int) -> bool:
    return (phases[phase, SPACING] == 1) & (phases[phase, RIGHT] - phases[phase, FIRST_COL] >= LANES)


@helper
def neighbours_of(
    rank: Any, sides: Any, phases: Any, offsets: Any, phase: int, pixel: int, mark: Any, found: Any
) -> int:
    """As `find_neighbours`, for as many as `found` holds, from the pixel's mark if that has enough."""
    first = phases[phase, FIRST_OFFSET]
    if _is_marked(phases, phase) & (sides[np.uint64(pixel)] & 1 == 0):
        bits = before = np.int64(mark)
        for j in range(np.uint64(len(found))):
            found[j] = first + trailing_zeros(bits)
            bits, before = bits & (bits - 1), bits
        if before:
            return len(found)
    return find_neighbours(rank, sides, pixel, offsets, first, phases[phase, END_OFFSET], len(found), found)


@helper
def look_up_pattern(
    slots: Any, pixel: int, offsets: Any, found: Any, count: int, lanes: int, starts: Any, tags: Any
) -> Any:
    """Note where each neighbour's lanes start. Returns the pattern's cache entry, and whether it must be solved."""
    tag = np.uint64(1)
    for j in range(np.uint64(count)):
        offset = np.uint64(found[j])
        starts[j] = slots[np.uint64(pixel + offsets[offset, STEP])] * lanes
        tag = tag * np.uint64(33) + np.uint64(offsets[offset, SIGNATURE])
    entry = scramble(tag) & np.uint64(len(tags) - 1)
    unsolved = tags[entry] != tag
    tags[entry] = tag
    return np.int64(entry), unsolved


@kernel
def trace_halo(
    rank: U8_2,
    sides: U8_2,
    phases: I64_2,
    offsets: I64_2,
    neighbours: int,
    core: I64_1,
    slots: OutI32_2,
    halo_pixels: OutI64_1,
) -> int:
    """Give a slot to each pixel that the core (top, bottom, left, right) depends on, walking the order backwards.

    Core pixels come first, row by row. Returns the number of halo pixels, whose flat positions are listed in order.
    """
    top, bottom, left, right = core
    width = rank.shape[1]
    slots[:] = -1
    for row in range(top, bottom):
        for col in range(left, right):
            slots[row, col] = (row - top) * (right - left) + col - left
    core_size = (bottom - top) * (right - left)
    flat_rank, flat_sides, flat_slots = rank.ravel(), sides.ravel(), slots.ravel()
    columns, found = np.empty(width + 1, np.int64), np.empty(neighbours, np.int64)
    count = 0
    for phase in range(len(phases) - 1, -1, -1):
        step = phases[phase]
        reach = step[REACH]
        for row in range(step[FIRST_ROW], step[BOTTOM], step[SPACING]):
            inner_row = top + reach <= row < bottom - reach
            for i in range(
                columns_to_visit(rank, slots, row, step[FIRST_COL], step[RIGHT], step[SPACING], phase, columns)
            ):
                if inner_row and left + reach <= columns[i] < right - reach:
                    continue
                pixel = row * width + columns[i]
                first, end = step[FIRST_OFFSET], step[END_OFFSET]
                for j in range(find_neighbours(flat_rank, flat_sides, pixel, offsets, first, end, neighbours, found)):
                    other = pixel + offsets[found[j], STEP]
                    if flat_slots[other] < 0:
                        flat_slots[other] = core_size + count
                        halo_pixels[count] = other
                        count += 1
    return count
