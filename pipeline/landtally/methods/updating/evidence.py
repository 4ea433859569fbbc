"""What a soft raster says about each class: it holds probabilities, or a class map, or only an extent."""

from dataclasses import dataclass, replace
from typing import Literal

import dask.array as da
import numpy as np
from affine import Affine
from pyproj import CRS

from landtally.chunked.classes import NO_CLASS, check_class_count, class_indices
from landtally.chunked.points import Points
from landtally.chunked.raster import DEFAULT_CHUNK, Raster, is_nodata
from landtally.chunked.tally import count_classes
from landtally.chunked.zones import Zones
from landtally.values.errors import InputError, warn
from landtally.values.grid import Grid, transformer
from landtally.values.legend import Legend

# Added before taking logs. It is the rounding of whole per cents, so such files give nearly the same result.
_FLOOR = np.float32(0.005)
_MOST_PIXELS = 10**10


@dataclass(frozen=True)
class Evidence:
    kind: Literal["probabilities", "classes", "extent"]
    mapped: np.ndarray  # the raster's class codes: by band, or sorted
    codes: np.ndarray  # sorted codes of all classes, the reference's included
    nodata: float | None

    @classmethod
    def of(cls, raster: Raster, chunk_size: int | None) -> tuple["Evidence", Legend]:
        if raster.bands == 1:
            codes = count_classes(raster, Zones.on(raster.grid), chunk_size).codes
            return cls("classes", codes, codes, raster.nodata), raster.legend
        check_class_count(raster.bands, raster.name)
        codes, legend = raster.legend.encode(raster.band_names or range(1, raster.bands + 1))
        if len(set(codes)) < len(codes):
            raise InputError(f"Two bands of {raster.name} stand for one class. Name each band by its class code.")
        return cls("probabilities", codes, np.sort(codes), raster.nodata), legend

    @classmethod
    def extent_of(cls, raster: Raster) -> "Evidence":
        return cls("extent", np.empty(0, np.int64), np.empty(0, np.int64), raster.nodata)

    def including(self, codes: np.ndarray) -> "Evidence":
        return replace(self, codes=np.union1d(self.codes, codes))

    def is_valid(self, values: np.ndarray) -> np.ndarray:
        """`values` has bands first, here and below."""
        # 0 or 255 may be both the nodata value and a probability, so every band must have it.
        valid = np.asarray(~is_nodata(values, self.nodata).all(axis=0))
        if self.kind == "probabilities":
            total = values.sum(axis=0, dtype=np.float32)
            valid &= (total > 0) & (total < np.inf)
        return valid

    def classify(self, values: np.ndarray) -> np.ndarray:
        """The index of the raster's own class, or NO_CLASS. A bare extent has 0 throughout."""
        if self.kind == "classes":
            return class_indices(values[0], self.codes, self.nodata)
        classes = np.zeros(values.shape[1:], np.uint8)
        if self.kind == "probabilities":
            highest = np.full(classes.shape, 0, values.dtype)
            for band in np.argsort(self.mapped):
                higher = (values[band] > highest).view(np.uint8)
                classes += higher * (np.uint8(np.searchsorted(self.codes, self.mapped[band])) - classes)
                np.maximum(highest, values[band], out=highest)
        return np.where(self.is_valid(values), classes, np.uint8(NO_CLASS))

    def features(self, values: np.ndarray) -> np.ndarray:
        """Support for each class, classes first: from 0 for none to 1 for certainty, linear in log-probability."""
        features = np.zeros((len(self.codes), *values.shape[1:]), np.float32)
        if self.kind == "classes":
            classes = self.classify(values)
            for k in np.searchsorted(self.codes, self.mapped):
                features[k] = classes == k
        elif self.kind == "probabilities":
            shares = np.fmax(values, 0, dtype=np.float32, order="C")
            total = sum(shares[1:], shares[0])  # in a fixed order, which `np.sum` does not promise
            with np.errstate(invalid="ignore", over="ignore"):
                shares /= np.maximum(total, np.float32(1e-30)) * _FLOOR
            shares += 1
            np.log(shares, out=shares)
            shares *= np.float32(1 / np.log1p(1 / _FLOOR))
            features[np.searchsorted(self.codes, self.mapped)] = shares
        return features

    def check(self, values: np.ndarray, raster: Raster) -> None:
        """Refuse several bands that are not probabilities, judging by valid pixels."""
        if self.kind != "probabilities":
            return
        totals = values.sum(axis=0, dtype=float)
        if values.min() < -1e-6 or not any(
            np.mean(np.abs(totals / full - 1) < 0.1) > 0.9 for full in (1, 100, 255, 1e3, 1e4)
        ):
            raise InputError(
                f"The {raster.bands} bands of {raster.name} are not class probabilities: at the reference points they "
                f"sum to between {totals.min():.4g} and {totals.max():.4g}, not 1, 100 or 255. If it is an image, run "
                "`landtally classify` on it first."
            )
        if not raster.band_names:
            warn(f"The bands of {raster.name} have no names, so they are taken as classes 1 to {raster.bands}.")


def extent_around(points: Points, pixel_size: float) -> Raster:
    """A blank raster with pixel centres on multiples of the size. Degrees are projected; the size is then metres."""
    placed = np.isfinite(points.x) & np.isfinite(points.y)
    if not placed.any():
        raise InputError(f"No point of {points.source} has coordinates. Check --x-column and --y-column.")
    x, y, crs = points.x[placed], points.y[placed], points.crs
    if crs is not None and crs.is_geographic:
        if np.abs(y).max() > 90:
            raise InputError(f"{points.source} has latitudes beyond 90°. Exchange the columns, or give --points-crs.")
        centre = {"lon_0": round(float(np.median(x)), 2), "lat_0": round(float(np.median(y)), 2)}
        local = CRS.from_dict({"proj": "laea", "datum": "WGS84", **centre})
        (x, y), crs = transformer(crs, local).transform(x, y), local
    left, right, bottom, top = (int(np.floor(v / pixel_size + 0.5)) for v in (x.min(), x.max(), y.min(), y.max()))
    height, width = top - bottom + 3, right - left + 3
    if height * width > _MOST_PIXELS:
        raise InputError(
            f"Pixels of {pixel_size} make a grid of {height:,} × {width:,}; the limit is {_MOST_PIXELS:,} pixels. "
            "Give a larger --pixel-size."
        )
    transform = Affine(pixel_size, 0, (left - 1.5) * pixel_size, 0, -pixel_size, (top + 1.5) * pixel_size)
    blank = da.zeros((1, height, width), dtype=np.uint8, chunks=DEFAULT_CHUNK)
    return Raster(Grid(height, width, transform, crs), blank, name="The grid")
