"""Each pixel's class probabilities, given the raster and the reference points around it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from landtally.values.window import Window
from landtally_kernels.interpolation import STEPS_PER_PIXEL, krige
from landtally_kernels.simd import CLASS_LANES

from ..calibration import Ridge
from ..simulation import whole_vectors
from .context import Places
from .correlation import SCALES, correlation

# Slopes on the layers of `Estimates.features`. By default the kriged residual estimate is taken as it is.
BLEND_RIDGE = Ridge(
    (5.0, 0.5, 0.0, 0.5, 0.0), common_sd=1.5, departure_sd=0.3, intercept_sd=0.5, at_mean=False, rising=True
)
_FLOOR = 0.005


class Kriged(NamedTuple):
    channels: np.ndarray  # (pixel, each class's residual and then each class's indicator)
    polls: np.ndarray  # (class, pixel)

    def part(self, pixels: slice) -> "Kriged":
        return Kriged(self.channels[pixels], self.polls[:, pixels])


@dataclass(frozen=True)
class Interpolator:
    """Simple kriging of the reference points' residuals and indicators."""

    pixels: np.ndarray  # (point, row and column)
    classes: np.ndarray
    expected: np.ndarray  # the context's probabilities, by (class, point)
    sides: np.ndarray
    sills: np.ndarray
    spacing: float
    shape: tuple[int, int]  # of the grid

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_index"}

    @cached_property
    def _index(self) -> tuple[np.ndarray, ...]:
        size = max(4, int(2 * self.spacing), int((self.shape[0] * self.shape[1] / 4e6) ** 0.5))
        buckets = np.array([size, self.shape[0] // size + 2, self.shape[1] // size + 2])
        numbers = self.pixels[:, 0].astype(np.int64) // size * buckets[2] + self.pixels[:, 1] // size
        order, classes = np.argsort(numbers, kind="stable"), len(self.expected)
        values = np.zeros((len(order), whole_vectors(2 * classes, CLASS_LANES)), np.float32)
        residuals = (self.classes == np.arange(classes)[:, None]) - self.expected
        values[:, :classes] = (residuals / _error_size(self.expected)).T[order]
        values[np.arange(len(order)), classes + self.classes[order].astype(int)] = 1
        starts = np.append(0, np.cumsum(np.bincount(numbers, minlength=buckets[1] * buckets[2])))
        longest = min(np.hypot(*self.shape), 12 * SCALES[self.sills > 0].max()) + 16
        table = correlation(self.sills, np.arange(int(longest * STEPS_PER_PIXEL)) / STEPS_PER_PIXEL)
        table[0] += 1e-3
        return (
            self.pixels[order],
            np.sqrt(self.expected.T[order], order="C"),
            values,
            self.classes[order],
            self.sides[order],
            starts,
            buckets,
            table,
        )

    def _krige(self, columns: list[Any], looks: np.ndarray, out: Kriged) -> None:
        pixels, their_looks, values, classes, sides, starts, buckets, table = self._index
        queries = np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.int32).reshape(-1, len(columns))
        krige(
            queries,
            looks,
            pixels,
            their_looks,
            values,
            classes,
            sides,
            starts,
            buckets,
            table,
            12 if self.spacing < 16 else 16,
            *out,
        )

    def _empty(self, count: int) -> Kriged:
        size = len(self.expected)
        return Kriged(
            np.zeros((count, whole_vectors(2 * size, CLASS_LANES)), np.float32), np.zeros((size, count), np.float32)
        )

    def at(self, places: Places, expected: np.ndarray, without_own: bool = False) -> Kriged:
        """`without_own` leaves out a reference point at the place itself."""
        out, rows, cols = self._empty(len(places)), places.rows, places.cols
        self._krige(
            [rows, cols, 1, 1, rows, cols, np.arange(len(rows)), 0, without_own, places.sides],
            np.sqrt(expected, order="C"),
            out,
        )
        return out

    def over(self, block: Window, expected: np.ndarray, wanted: np.ndarray, sides: np.ndarray) -> Kriged:
        """Wherever `wanted`. Tiles are cut from the whole grid, not from the block."""
        tile, width = 4 if self.spacing < 16 else 8, block.shape[1]
        tops, lefts = (np.arange(start // tile * tile, end, tile) for start, end in (block[:2], block[2:]))
        rows, cols = tops.clip(block.top) - block.top, lefts.clip(block.left) - block.left
        i, j = np.nonzero(np.logical_or.reduceat(np.logical_or.reduceat(wanted, rows), cols, axis=1))
        heights, widths = np.diff(rows, append=block.shape[0]), np.diff(cols, append=width)
        out, looks = self._empty(block.size), np.sqrt(expected)
        corner, centre = (rows[i] + block.top, cols[j] + block.left), (tops[i] + tile // 2, lefts[j] + tile // 2)
        self._krige([*corner, heights[i], widths[j], *centre, rows[i] * width + cols[j], width, False, 0], looks, out)
        rows, cols = np.nonzero(wanted & (sides & 1).view(bool))  # beside a barrier, each has its own neighbours
        corner = rows + block.top, cols + block.left
        out.polls[:, rows * width + cols] = 0
        self._krige([*corner, 1, 1, *corner, rows * width + cols, 0, False, sides[rows, cols]], looks, out)
        return out


def _error_size(expected: np.ndarray) -> np.ndarray:
    """About the standard deviation of a pixel's residuals, kept away from zero."""
    return np.sqrt(np.float32(1.05) - sum(expected * expected))


@dataclass(frozen=True)
class Estimates:
    """Several estimates of each class's probability, by (class, pixel)."""

    expected: np.ndarray  # from the context alone
    linear: np.ndarray  # that plus the kriged residuals: unbiased, but not always between 0 and 1
    from_points: np.ndarray  # the kriged reference classes, with the context for the weight they leave
    polls: np.ndarray  # the nearest points' votes
    borrowed: np.ndarray  # by pixel: the total weight of the points

    @classmethod
    def of(cls, expected: np.ndarray, kriged: Kriged) -> "Estimates":
        residuals, indicators = np.split(np.ascontiguousarray(kriged.channels[:, : 2 * len(expected)].T), 2)
        borrowed = sum(indicators[1:], indicators[0])
        return cls(
            expected,
            expected + residuals * _error_size(expected),
            indicators + (1 - borrowed) * expected,
            kriged.polls,
            borrowed,
        )

    def features(self, floors: np.ndarray) -> np.ndarray:
        """The blend's layers. Logs reach 1 for certainty, and 0 at the floor of a common class."""
        from_points = self.from_points.clip(0, 1)
        layers = np.stack([self.linear.clip(0, 1), self.expected, from_points, from_points, self.polls])
        logs = layers[:3]
        logs += floors[:, None]
        logs *= np.float32(1 / _FLOOR)
        np.log(logs, out=logs)
        logs *= np.float32(-1 / np.log(_FLOOR))
        return layers.reshape(-1, layers.shape[2])


def floors_for(shares: np.ndarray) -> np.ndarray:
    """What is added to probabilities before taking logs. One floor for all would spread rare classes over the map."""
    return np.minimum(_FLOOR, shares / 10).astype(np.float32)
