"""Drawing pixels by random numbers that depend only on a key and the global position."""

import numpy as np

from .arrays import I64_1, U8_2, Key
from .compiling import helper, kernel
from .random import pixel_bits, scramble

TICKETS = 2**62  # a pixel's ticket is below this


@kernel
def low_tickets(strata: U8_2, top: int, left: int, key: Key, limits: I64_1) -> np.ndarray:
    """Rows of (stratum, ticket, global row, global column) for pixels with a ticket under their stratum's limit."""
    found, count = np.empty((max(16, strata.shape[1]), 4), np.int64), 0
    for row in range(len(strata)):
        if count + strata.shape[1] > len(found):
            found = np.concatenate((found, found))
        for col in range(strata.shape[1]):
            limit = limits[strata[row, col]]
            if limit > 0:
                ticket = np.int64(pixel_bits(key, top + row, left + col) >> np.uint64(2))
                if ticket < limit:
                    found[count, 0], found[count, 1] = strata[row, col], ticket
                    found[count, 2], found[count, 3] = top + row, left + col
                    count += 1
    return found[:count].copy()


@helper
def _square_ticket(key: int, level: int, row: int, col: int) -> np.uint64:
    """Squares of side 2**level are visited, among the four of their parent, in the order of these tickets."""
    return pixel_bits(scramble(key + np.uint64(level)), row >> level, col >> level)


@kernel
def square_tickets(key: Key, level: int, rows: I64_1, cols: I64_1) -> np.ndarray:
    tickets = np.empty(len(rows), np.uint64)
    for i in range(len(rows)):
        tickets[i] = _square_ticket(key, level, rows[i], cols[i])
    return tickets


@kernel
def pixel_at_rank(
    strata: U8_2, top: int, left: int, key: Key, stratum: int, level: int, row: int, col: int, rank: int
) -> tuple[int, int]:
    """The stratum's pixel of that rank, in the random quadrant order of the square of side 2**level at (row, col)."""
    tickets, wanted = np.empty(4, np.uint64), np.uint8(stratum)
    for finer in range(level - 1, -1, -1):
        side = 1 << finer
        for quadrant in range(4):
            tickets[quadrant] = _square_ticket(key, finer, row + quadrant // 2 * side, col + quadrant % 2 * side)
        for _ in range(4):
            quadrant = int(tickets.argmin())
            tickets[quadrant] = np.uint64(0xFFFFFFFFFFFFFFFF)
            first_row, first_col = row + quadrant // 2 * side, col + quadrant % 2 * side
            count = 0
            for i in range(first_row - top, min(first_row - top + side, len(strata))):
                for j in range(first_col - left, min(first_col - left + side, strata.shape[1])):
                    count += strata[np.uint64(i), np.uint64(j)] == wanted
            if rank < count:
                row, col = first_row, first_col
                break
            rank -= count
    return row, col
