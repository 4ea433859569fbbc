"""Simulating errors as patches, while every pixel keeps exactly its own class probabilities.

In visiting order, each pixel of each realization joins the patch of a neighbour, with the neighbour's kriging
weight as the chance, or else starts a new one. The chance that two pixels share a patch then follows the kriging
recursion, and so the covariance model. All pixels of a patch draw their class with the same random numbers.
"""

from typing import Any

import numpy as np

from .arrays import (
    F32_2,
    F32_3,
    F32_4,
    F64_3,
    I32_2,
    I64_1,
    I64_2,
    U8_1,
    U8_2,
    U16_2,
    U32_1,
    Key,
    OutU8_2,
    OutU16_2,
    OutU16_3,
    OutU64_1,
)
from .compiling import helper, kernel
from .kriging import solve_weights
from .order import (
    OPEN,
    look_up_pattern,
    neighbours_of,
    row_schedule,
    start_row,
)
from .random import pixel_bits, random_lanes
from .simd import CLASS_LANES, LANES, convert, load_classes, load_lanes, repeat_lanes, store, tile_lanes, where
from .simulate import store_some

MODELS = CLASS_LANES  # realization r follows covariance model r % MODELS; one solve serves them all
SEGMENT = 32  # columns over which a row's regional factor is held constant


@helper
def _set_thresholds(weights: Any, count: int, thresholds: Any, entry: int) -> None:
    """Running sums of the chances to join each neighbour, in 65,536ths. Negative weights go; their total stays."""
    for model in range(MODELS):
        total = positive = running = 0.0
        for j in range(count):
            total += weights[0, j, model]
            positive += max(weights[0, j, model], 0.0)
        scale = 65535.0 * min(max(total, 0.0), 1.0) / max(positive, 1e-30)
        for j in range(count):
            running += max(weights[0, j, model], 0.0) * scale
            thresholds[entry, j, model] = thresholds[entry, j, model + MODELS] = np.uint16(running)


@kernel
def grow_patches(
    rank: U8_2,
    sides: U8_2,
    slots: I32_2,
    phases: I64_2,
    offsets: I64_2,
    covariances: F64_3,
    key: Key,
    row0: int,
    col0: int,
    first_realization: int,
    tags: OutU64_1,
    thresholds: OutU16_3,
    patches: OutU16_2,
) -> None:
    """Fill patches[slot, realization] with random patch numbers. `tags` and `thresholds` cache neighbour patterns."""
    height, width = rank.shape
    neighbours, lanes = thresholds.shape[1], patches.shape[1]
    flat_rank, flat_sides, flat_slots = rank.ravel(), sides.ravel(), slots.ravel()
    columns = np.empty(width + 1, np.int64)
    found, starts = np.empty(neighbours, np.int64), np.empty(neighbours, np.int64)
    work, weights = (
        np.empty((neighbours + 1, neighbours + 1, MODELS)),
        np.empty((1, neighbours + 1, MODELS), np.float32),
    )
    no_cross, no_variance = np.zeros(covariances.shape), np.zeros(MODELS)

    schedule, marks = np.empty((len(phases) * height, 2), np.int64), np.empty(width, np.uint32)
    for turn in range(row_schedule(phases, height, schedule)):
        phase, row = schedule[turn, 0], schedule[turn, 1]
        for i in range(start_row(rank, slots, phases, offsets, phase, row, columns, marks)):
            pixel = row * width + columns[i]
            count = neighbours_of(flat_rank, flat_sides, phases, offsets, phase, pixel, marks[columns[i]], found)
            entry, unsolved = look_up_pattern(flat_slots, pixel, offsets, found, count, lanes, starts, tags)
            if unsolved:
                solve_weights(covariances, no_cross, no_variance, offsets, found, count, work, weights, 0)
                _set_thresholds(weights, count, thresholds, entry)
            own = flat_slots[pixel] * lanes
            bits = pixel_bits(key, row0 + row, col0 + columns[i])
            for lane in range(0, lanes, LANES):
                chance = random_lanes(bits, first_realization + lane)
                choice, patch = (
                    convert(chance >> 16, np.uint16),
                    convert(chance ^ (chance * 0x9E3779B1 >> 16), np.uint16),
                )
                for j in range(count - 1, -1, -1):
                    at = (entry * neighbours + j) * 2 * MODELS + first_realization % MODELS
                    patch = where(
                        choice < tile_lanes(load_classes(thresholds, at)), load_lanes(patches, starts[j] + lane), patch
                    )
                store(patches, own + lane, patch)


@helper
def _regional_factors(nodes: Any, down: float, across: float, start: int, out: Any) -> None:
    """Quadratic B-spline interpolation, whose variance hardly depends on where between the nodes it is taken."""
    row, col = int(down), int(across)
    down, across = down - row, across - col
    by_row = ((1 - down) ** 2 / 2, 0.5 + down - down**2, down**2 / 2)
    by_col = ((1 - across) ** 2 / 2, 0.5 + across - across**2, across**2 / 2)
    _, width, classes, stride = nodes.shape
    for k in range(classes):
        for lane in range(0, out.shape[1], LANES):
            total = repeat_lanes(np.float32(0))
            for i in range(3):
                for j in range(3):
                    at = (((row + i) * width + col + j) * classes + k) * stride + start + lane
                    total = total + load_lanes(nodes, at) * (by_row[i] * by_col[j])
            store(out, k * out.shape[1] + lane, total)


@kernel
def draw_classes(
    patches: U16_2,
    known: U8_1,
    strata: U8_2,
    probabilities: F32_2,
    priority: I64_1,
    multipliers: U32_1,
    factors: F32_3,
    nodes: F32_4,
    node_spacing: int,
    row0: int,
    col0: int,
    key: Key,
    first_realization: int,
    count: int,
    start: int,
    realizations: OutU8_2,
) -> None:
    """Fill realizations[pixel, start : start + count] for a block whose corner is global pixel (row0, col0).

    A realization's class weights are probabilities[class, pixel] × factors[stratum, class] × the regional factor,
    interpolated from nodes[row, column, class]; the last axis of both is the realization, as in `realizations`.
    Classes are tried in order of rising priority, each replacing the last with its share of the weight so far.
    A patch's numbers are a point of a rank-1 lattice, shifted at random: 16 bits then cover the cube evenly.
    """
    height, width = strata.shape
    classes, lanes, stride = len(priority), patches.shape[1], factors.shape[2]
    regional, shifts = np.empty((classes, lanes), np.float32), np.empty((classes, lanes), np.uint32)
    for k in range(classes):
        for lane in range(0, lanes, LANES):
            store(shifts, k * lanes + lane, random_lanes(pixel_bits(key, -1, k), first_realization + lane))
    for row in range(height):
        down = (row0 + row) % node_spacing / node_spacing + ((row0 + row) // node_spacing - row0 // node_spacing)
        for col in range(width):
            if col == 0 or (col0 + col) % SEGMENT == 0:
                segment = (col0 + col) // SEGMENT * SEGMENT
                across = segment % node_spacing / node_spacing + (segment // node_spacing - col0 // node_spacing)
                _regional_factors(nodes, down, across, start, regional)
            pixel = row * width + col
            for lane in range(0, count, LANES):
                picked = repeat_lanes(known[pixel])
                if known[pixel] == OPEN:
                    patch = convert(load_lanes(patches, pixel * lanes + lane), np.uint32)
                    total = repeat_lanes(np.float32(0))
                    for rank in range(np.uint64(classes)):
                        k = priority[rank]
                        factor = load_lanes(factors, (strata[row, col] * classes + k) * stride + start + lane)
                        weight = (
                            factor
                            * load_lanes(regional, k * lanes + lane)
                            * probabilities[np.uint64(k), np.uint64(pixel)]
                        )
                        total = total + weight
                        chance = patch * multipliers[rank] + load_lanes(shifts, k * lanes + lane)
                        replaces = convert(chance >> 8, np.float32) * total < weight * 2.0**24
                        picked = where(replaces, repeat_lanes(np.uint8(k)), picked)
                store_some(realizations, pixel * realizations.shape[1] + start + lane, picked, count - lane)
