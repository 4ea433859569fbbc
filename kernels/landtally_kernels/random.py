"""Random numbers as pure functions of a key, a global pixel and a realization."""

from typing import Any

import numpy as np

from .compiling import helper
from .simd import LANES, convert, load_lanes

_LANE_NUMBERS = np.arange(LANES, dtype=np.uint32)


@helper
def scramble(value: Any) -> Any:
    """The SplitMix64 finaliser: a bijection on 64 bits."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@helper
def pixel_bits(key: Any, row: int, col: int) -> Any:
    return scramble(key + np.uint64((row << 32) + col) * np.uint64(0x9E3779B97F4A7C15))


@helper
def _scramble_lanes(lanes: Any) -> Any:
    lanes = (lanes ^ (lanes >> 16)) * 0x7FEB352D
    return (lanes ^ (lanes >> 15)) * 0x846CA68B


@helper
def uniform_lanes(bits: Any, first_realization: int) -> Any:
    """A number in [0, 1) for each of LANES successive realizations, from one pixel's bits."""
    lanes = (load_lanes(_LANE_NUMBERS, 0) + first_realization) ^ bits
    lanes = _scramble_lanes(_scramble_lanes(lanes) + (bits >> np.uint64(32)))
    return convert(lanes >> 8, np.float32) * 2.0**-24
