"""Sequential indicator simulation of all the realizations that share one visiting order."""

import numpy as np

from .arrays import F32_2, F64_1, F64_3, I32_2, I64_2, U8_1, U8_2, Key, OutF32_3, OutU8_2, OutU64_1
from .compiling import kernel
from .kriging import accumulate_probabilities, pick_classes, solve_weights
from .order import (
    BOTTOM,
    END_OFFSET,
    FIRST_COL,
    FIRST_OFFSET,
    FIRST_ROW,
    OPEN,
    REACH,
    RIGHT,
    SIGNATURE,
    SPACING,
    STEP,
    columns_to_visit,
    find_neighbours,
)
from .random import pixel_bits, scramble, uniform_lanes
from .simd import CLASS_LANES, LANES, load_lanes, repeat_lanes, store, where

_LANE_NUMBERS = np.arange(LANES, dtype=np.uint8)


@kernel
def simulate(
    rank: U8_2,
    sides: U8_2,
    slots: I32_2,
    phases: I64_2,
    offsets: I64_2,
    known: U8_1,
    soft: F32_2,
    direct: F64_3,
    cross: F64_3,
    variance: F64_1,
    key: Key,
    row0: int,
    col0: int,
    first_realization: int,
    tags: OutU64_1,
    weights: OutF32_3,
    state: OutU8_2,
) -> None:
    """Fill state[slot, realization] with class indices. `known` and `soft` are by slot too.

    `tags` and `weights` cache solved neighbour patterns between calls; their length is a power of two.
    """
    height, width = rank.shape
    neighbours, lanes = weights.shape[1] - 1, state.shape[1]
    flat_rank, flat_sides, flat_slots = rank.ravel(), sides.ravel(), slots.ravel()
    columns = np.empty(width + 1, np.int64)
    found, starts = np.empty(neighbours, np.int64), np.empty(neighbours, np.int64)
    work = np.empty((neighbours + 1, neighbours + 1, CLASS_LANES))
    cumulative = np.empty((soft.shape[1], LANES), np.float32)

    for slot in range(len(known)):
        if known[slot] != OPEN:
            for lane in range(0, lanes, LANES):
                store(state, slot * lanes + lane, repeat_lanes(known[slot]))

    # All phases move down the window together, each a reach behind the last, so that rows are used while in cache.
    for front in range(height + phases[:, REACH].sum()):
        row = front
        for phase in range(len(phases)):
            row -= phases[phase, REACH]
            spacing, first_row = phases[phase, SPACING], phases[phase, FIRST_ROW]
            if not first_row <= row < phases[phase, BOTTOM] or (row - first_row) & (spacing - 1):
                continue
            first, end = phases[phase, FIRST_OFFSET], phases[phase, END_OFFSET]
            left, right = phases[phase, FIRST_COL], phases[phase, RIGHT]
            for i in range(columns_to_visit(rank, slots, row, left, right, spacing, phase, columns)):
                pixel = row * width + columns[i]
                count = find_neighbours(flat_rank, flat_sides, pixel, offsets, first, end, neighbours, found)
                tag = np.uint64(1)
                for j in range(count):
                    offset = np.uint64(found[j])
                    starts[j] = flat_slots[np.uint64(pixel + offsets[offset, STEP])] * lanes
                    tag = tag * np.uint64(33) + np.uint64(offsets[offset, SIGNATURE])
                entry = np.int64(scramble(tag) & np.uint64(len(tags) - 1))
                if tags[entry] != tag:
                    solve_weights(direct, cross, variance, offsets, found, count, work, weights, entry)
                    tags[entry] = tag
                slot = flat_slots[pixel]
                bits = pixel_bits(key, row0 + row, col0 + columns[i])
                for lane in range(0, lanes, LANES):
                    total = accumulate_probabilities(state, starts, lane, count, weights, entry, soft, slot, cumulative)
                    threshold = uniform_lanes(bits, first_realization + lane) * total
                    store(state, slot * lanes + lane, pick_classes(cumulative, threshold))


@kernel
def copy_realizations(state: U8_2, count: int, start: int, realizations: OutU8_2) -> None:
    """realizations[:, start : start + count] = state[: len(realizations), :count]; both are whole vectors wide."""
    width = realizations.shape[1]
    for pixel in range(len(realizations)):
        for lane in range(0, count, LANES):
            wanted = min(count - lane, LANES)
            if pixel + 1 == len(realizations):  # a whole vector could run past the end of the array
                for i in range(lane, lane + wanted):
                    realizations[pixel, start + i] = state[pixel, i]
                continue
            at = pixel * width + start + lane
            fresh = load_lanes(state, pixel * state.shape[1] + lane)
            store(realizations, at, where(load_lanes(_LANE_NUMBERS, 0) < wanted, fresh, load_lanes(realizations, at)))
