"""Counting classes along runs of pixels.

A run is a stretch of one row that lies in one zone and has one pixel area. Areas are integers, so their sums do
not depend on how the map was cut into blocks.
"""

import numpy as np

from .arrays import I64_2, U8_1, U8_2, U16_2, OutI64_2, OutI64_3, OutU8_1, OutU16_2
from .compiling import helper, kernel
from .simd import LANES, as_bits, convert, count_true, load_lanes, repeat_lanes, store, trailing_zeros, where

# Columns of a run table. START and END index the flattened block. WHOLE is 0 where only part of a pixel counts.
ZONE, START, END, AREA, WHOLE = range(5)

_LANE_NUMBERS = np.arange(LANES, dtype=np.uint8)
_MOST_COMPARED = 100  # past this many classes, counting pixel by pixel is quicker
_SHORTEST_COMPARED = 16
_PIECE = 2048  # pixels; stays in the nearest cache while each class is counted


@kernel
def find_changes(raw: U8_2, itemsize: int) -> np.ndarray:
    """Flat positions of the values that begin a row or differ from the one before, from rows of their bytes."""
    height, length = raw.shape
    flat = raw.reshape(-1)
    starts, count, shift = np.empty(raw.size // itemsize, np.int32), 0, int(np.log2(itemsize))
    for row in range(height):
        at, end = row * length, (row + 1) * length
        while at < end:
            starts[count] = at >> shift
            count += 1
            at = ((at >> shift) + 1) << shift
            while at + LANES <= end and count_true(load_lanes(flat, at) == load_lanes(flat, at - itemsize)) == LANES:
                at += LANES
            if at + LANES <= end:
                at += trailing_zeros(~as_bits(load_lanes(flat, at) == load_lanes(flat, at - itemsize)))
            else:
                while at < end and flat[at] == flat[at - itemsize]:
                    at += 1
    return starts[:count]


@kernel
def tally_classes(classes: U8_1, runs: I64_2, pixels: OutI64_2, areas: OutI64_2) -> None:
    """Add to pixels[zone, class] and areas[zone, class]. Classes past the last column are nodata."""
    met, is_met, known = np.empty(256, np.uint8), np.zeros(256, np.bool_), 0
    for run in range(len(runs)):
        zone, whole, area = runs[run, ZONE], runs[run, WHOLE], runs[run, AREA]
        for start in range(runs[run, START], runs[run, END], _PIECE):
            end = min(start + _PIECE, runs[run, END])
            left, compared = end - start, False
            if left >= _SHORTEST_COMPARED and end + LANES <= len(classes):
                if _count(classes, start, end, classes[start]) == left:
                    _add(pixels, areas, zone, classes[start], left * whole, left * area)
                    continue
                # Comparing vectors with each class met so far has no branch to mispredict at patch edges.
                compared = known <= _MOST_COMPARED
                for i in range(known if compared else 0):
                    count = _count(classes, start, end, met[i])
                    _add(pixels, areas, zone, met[i], count * whole, count * area)
                    left -= count
                    if not left:
                        break
            if left:
                for value in classes[start:end]:
                    if not (compared and is_met[value]):
                        _add(pixels, areas, zone, value, whole, area)
                for value in classes[start : end if compared else start]:
                    if not is_met[value]:
                        met[known], is_met[value] = value, True
                        known += 1


@helper
def _count(classes: np.ndarray, start: int, end: int, value: int) -> int:
    """Reads up to a vector past the end."""
    count = 0
    while start + LANES < end:
        count += count_true(load_lanes(classes, start) == value)
        start += LANES
    numbers = load_lanes(_LANE_NUMBERS, 0)
    return count + count_true(where(load_lanes(classes, start) == value, numbers, LANES) < end - start)


@helper
def _add(pixels: np.ndarray, areas: np.ndarray, zone: int, value: int, count: int, area: int) -> None:
    if value < pixels.shape[1]:
        pixels[np.uint64(zone), value] += count
        areas[np.uint64(zone), value] += area


@kernel
def count_realizations(realizations: U8_2, first: int, counts: OutU16_2) -> None:
    """counts[class, first + pixel] = how many of realizations[pixel] are that class."""
    lanes = realizations.shape[1]
    for pixel in range(len(realizations)):
        for k in range(len(counts)):
            count = 0
            for lane in range(0, lanes, LANES):
                count += count_true(load_lanes(realizations, pixel * lanes + lane) == k)
            counts[k, np.uint64(first + pixel)] = count


@kernel
def most_frequent(counts: U16_2, first: int, best: OutU8_1) -> None:
    """best[pixel] = the class with the highest counts[class, first + pixel], if any. The lowest wins a tie."""
    highest = np.zeros(len(best), np.uint16)
    for k in range(len(counts)):
        count = counts[k, first:]
        for pixel in range(len(best)):
            best[pixel] = k if count[pixel] > highest[pixel] else best[pixel]
            highest[pixel] = max(highest[pixel], count[pixel])


@kernel
def tally_realizations(realizations: U8_2, runs: I64_2, areas: OutI64_3) -> None:
    """Add each realization's class areas to areas[zone, class, realization]."""
    classes, lanes = areas.shape[1:]
    for run in range(len(runs)):
        for start in range(runs[run, START], runs[run, END], 128):  # few enough for byte counters and the cache
            for k in range(classes):
                for lane in range(0, lanes, LANES):
                    count = repeat_lanes(np.uint8(0))
                    for pixel in range(start, min(start + 128, runs[run, END])):
                        count = where(load_lanes(realizations, pixel * lanes + lane) == k, count + 1, count)
                    at = (runs[run, ZONE] * classes + k) * lanes + lane
                    store(areas, at, load_lanes(areas, at) + convert(count, np.int64) * runs[run, AREA])


@kernel
def tally_agreement(realizations: U8_2, best: U8_1, runs: I64_2, areas: OutI64_3) -> None:
    """As `tally_realizations`, counting only where a realization has the class that `best` has."""
    classes, lanes = areas.shape[1:]
    counts = np.zeros((classes, lanes), np.uint8)
    for run in range(len(runs)):
        for start in range(runs[run, START], runs[run, END], 255):
            for pixel in range(start, min(start + 255, runs[run, END])):
                k = np.int64(best[pixel])
                if k < classes:
                    for lane in range(0, lanes, LANES):
                        count = load_lanes(counts, k * lanes + lane)
                        agrees = load_lanes(realizations, pixel * lanes + lane) == k
                        store(counts, k * lanes + lane, where(agrees, count + 1, count))
            for cell in range(0, classes * lanes, LANES):
                at = runs[run, ZONE] * classes * lanes + cell
                store(areas, at, load_lanes(areas, at) + convert(load_lanes(counts, cell), np.int64) * runs[run, AREA])
                store(counts, cell, repeat_lanes(np.uint8(0)))
