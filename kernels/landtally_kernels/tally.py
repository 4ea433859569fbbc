"""Counting classes along runs of pixels.

A run is a stretch of one row that lies in one zone and has one pixel area. Areas are integers, so their sums do
not depend on how the map was cut into blocks.
"""

import numpy as np

from .arrays import I32_2, I64_2, U8_1, U8_2, OutI64_2, OutI64_3, OutU16_2
from .compiling import kernel
from .simd import LANES, convert, count_true, load_lanes, repeat_lanes, store, where

# Columns of a run table. START and END index the flattened block. WHOLE is 0 where only part of a pixel counts.
ZONE, START, END, AREA, WHOLE = range(5)


@kernel
def find_runs(labels: I32_2, areas: I64_2, first_col: int, strip: int) -> np.ndarray:
    """Runs of equal non-negative labels. areas[row, i] holds for the block's i-th strip of `strip` global columns."""
    height, width = labels.shape
    runs = np.empty((height * areas.shape[1], 5), np.int64)
    count = 0
    for row in range(height):
        start = 0
        while start < width:
            index = (first_col + start) // strip
            limit = min(width, (index + 1) * strip - first_col)
            end = start + 1
            while end < limit and labels[row, end] == labels[row, start]:
                end += 1
            if labels[row, start] >= 0:
                if count == len(runs):
                    runs = np.concatenate((runs, runs))
                runs[count, ZONE], runs[count, WHOLE] = labels[row, start], 1
                runs[count, START], runs[count, END] = row * width + start, row * width + end
                runs[count, AREA] = areas[row, index - first_col // strip]
                count += 1
            start = end
    return runs[:count]


@kernel
def tally_classes(classes: U8_1, runs: I64_2, pixels: OutI64_2, areas: OutI64_2) -> None:
    """Add to pixels[zone, class] and areas[zone, class]. Classes past the last column are nodata."""
    for run in range(len(runs)):
        zone, start, end = runs[run, ZONE], runs[run, START], runs[run, END]
        while start < end:
            # Land cover comes in patches: counting a stretch at once avoids a chain of updates to one cell.
            value, stop = classes[start], start + 1
            while stop + LANES <= end and count_true(load_lanes(classes, stop) == value) == LANES:
                stop += LANES
            while stop < end and classes[stop] == value:
                stop += 1
            if value < pixels.shape[1]:
                pixels[zone, value] += (stop - start) * runs[run, WHOLE]
                areas[zone, value] += (stop - start) * runs[run, AREA]
            start = stop


@kernel
def count_realizations(realizations: U8_2, counts: OutU16_2) -> None:
    """counts[class, pixel] = how many of realizations[pixel] are that class."""
    lanes = realizations.shape[1]
    for pixel in range(len(realizations)):
        for k in range(len(counts)):
            count = 0
            for lane in range(0, lanes, LANES):
                count += count_true(load_lanes(realizations, pixel * lanes + lane) == k)
            counts[k, pixel] = count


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
