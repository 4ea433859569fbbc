"""Counting pairs of classes: of neighbouring pixels, or of one pixel on two maps."""

import numpy as np

from .arrays import I64_2, U8_1, OutI64_2, OutI64_3
from .compiling import helper, kernel
from .recode import is_uniform
from .simd import LANES
from .tally import AREA, END, START

# Columns of a table of rectangles. The last three say where a rectangle's counts go: those of its pixels, of their
# pairs with the pixel to the right, and of their pairs with the pixel below. -1 means there is no such neighbour.
TOP, BOTTOM, LEFT, RIGHT, OWN, ACROSS, DOWN = range(7)


@kernel
def count_adjacencies(
    classes: U8_1, width: int, rectangles: I64_2, pixels: OutI64_2, across: OutI64_3, down: OutI64_3
) -> None:
    """Add to pixels[piece, class], and to across and down[piece, class, neighbour's class]."""
    count = pixels.shape[1]
    beside, under = np.zeros(count * count, np.int64), np.zeros(count * count, np.int64)
    for i in range(len(rectangles)):
        top, bottom, left, right, own, to_across, to_down = rectangles[i]
        one, below = int(to_across >= 0), width * int(to_down >= 0)
        if (bottom - top) * (right - left) < count * count:  # too few pixels to repay emptying the two tables
            for row in range(top, bottom):
                for at in range(row * width + left, row * width + right):
                    pixels[own, classes[at]] += 1
                    across[max(to_across, 0), classes[at], classes[at + one]] += one
                    down[max(to_down, 0), classes[at], classes[at + below]] += int(to_down >= 0)
            continue
        for row in range(top, bottom):
            _count_row(classes, row * width + left, row * width + right, one, below, count, beside, under)
        for first in range(count):
            for second in range(count):
                cell = first * count + second
                pixels[own, first] += beside[cell]
                across[max(to_across, 0), first, second] += beside[cell] * one
                down[max(to_down, 0), first, second] += under[cell] * int(to_down >= 0)
                beside[cell] = under[cell] = 0


@helper
def _count_row(
    classes: np.ndarray, start: int, end: int, one: int, below: int, count: int, beside: np.ndarray, under: np.ndarray
) -> None:
    for first in range(start, end, LANES):
        value = classes[first]
        if (
            first + LANES <= end
            and classes[first + one] == value
            and is_uniform(classes, first + one)
            and is_uniform(classes, first + below)
        ):
            beside[value * count + value] += LANES
            under[value * count + classes[first + below]] += LANES
            continue
        # Unsigned indices spare numba's check for negative ones.
        for at in range(first, min(first + LANES, end)):
            cell = classes[np.uint64(at)] * count
            beside[np.uint64(cell + classes[np.uint64(at + one)])] += 1
            under[np.uint64(cell + classes[np.uint64(at + below)])] += 1


@kernel
def rectangle_runs(rectangles: I64_2, width: int, areas: I64_2, first_col: int, strip: int) -> np.ndarray:
    """Rectangles as a table of runs (see `tally`), with OWN as the zone."""
    total = 0
    for i in range(len(rectangles)):
        top, bottom, left, right = rectangles[i, :4]
        total += (bottom - top) * ((first_col + right - 1) // strip - (first_col + left) // strip + 1)
    runs, count = np.ones((total, 5), np.int64), 0
    for i in range(len(rectangles)):
        top, bottom, left, right, own = rectangles[i, :5]
        for index in range((first_col + left) // strip, (first_col + right - 1) // strip + 1):
            start, end = max(left, index * strip - first_col), min(right, (index + 1) * strip - first_col)
            for row in range(top, bottom):
                runs[count, 0], runs[count, START], runs[count, END] = own, row * width + start, row * width + end
                runs[count, AREA] = areas[row, index - first_col // strip]
                count += 1
    return runs


@kernel
def tally_transitions(before: U8_1, after: U8_1, runs: I64_2, pixels: OutI64_2, areas: OutI64_2) -> None:
    """Add to pixels and areas[class before, class after]."""
    for run in range(len(runs)):
        end, area = runs[run, END], runs[run, AREA]
        for first in range(runs[run, START], end, LANES):
            if first + LANES <= end and is_uniform(before, first) and is_uniform(after, first):
                pixels[before[first], after[first]] += LANES
                areas[before[first], after[first]] += LANES * area
                continue
            for at in range(first, min(first + LANES, end)):
                pixels[before[at], after[at]] += 1
                areas[before[at], after[at]] += area
