"""Sequential indicator simulation of all the realizations that share one visiting order."""

from typing import Any

import numpy as np

from .arrays import F32_2, F64_1, F64_3, I32_2, I64_2, U8_1, U8_2, Key, OutF32_3, OutU8_2, OutU64_1
from .compiling import helper, kernel
from .kriging import accumulate_probabilities, pick_classes, solve_weights
from .order import (
    OPEN,
    look_up_pattern,
    neighbours_of,
    row_schedule,
    start_row,
)
from .random import pixel_bits, uniform_lanes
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

    schedule, marks = np.empty((len(phases) * height, 2), np.int64), np.empty(width, np.uint32)
    for turn in range(row_schedule(phases, height, schedule)):
        phase, row = schedule[turn, 0], schedule[turn, 1]
        for i in range(start_row(rank, slots, phases, offsets, phase, row, columns, marks)):
            pixel = row * width + columns[i]
            count = neighbours_of(flat_rank, flat_sides, phases, offsets, phase, pixel, marks[columns[i]], found)
            entry, unsolved = look_up_pattern(flat_slots, pixel, offsets, found, count, lanes, starts, tags)
            if unsolved:
                solve_weights(direct, cross, variance, offsets, found, count, work, weights, entry)
            slot = flat_slots[pixel]
            bits = pixel_bits(key, row0 + row, col0 + columns[i])
            for lane in range(0, lanes, LANES):
                total = accumulate_probabilities(state, starts, lane, count, weights, entry, soft, slot, cumulative)
                threshold = uniform_lanes(bits, first_realization + lane) * total
                store(state, slot * lanes + lane, pick_classes(cumulative, threshold))


@helper
def store_some(realizations: Any, at: int, classes: Any, count: int) -> None:
    """Store the first `count` lanes. The others are rewritten as they were, so the array needs a spare last row."""
    wanted = load_lanes(_LANE_NUMBERS, 0) < min(count, LANES)
    store(realizations, at, where(wanted, classes, load_lanes(realizations, at)))


@kernel
def copy_realizations(state: U8_2, count: int, start: int, realizations: OutU8_2) -> None:
    """realizations[pixel, start : start + count] = state[pixel, :count], for all but the spare last row."""
    for pixel in range(len(realizations) - 1):
        for lane in range(0, count, LANES):
            classes = load_lanes(state, pixel * state.shape[1] + lane)
            store_some(realizations, pixel * realizations.shape[1] + start + lane, classes, count - lane)
