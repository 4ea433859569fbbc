"""Picklable readers of raster windows. None keeps a file open."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from landtally.chunked.raster import Reader, is_nodata
from landtally.values.errors import InputError
from landtally.values.window import Window

# We tell users ourselves that a raster has no CRS. A filter per call would not be thread-safe.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)


def unreadable(path: str, error: Any) -> InputError:
    reason = str(error.__cause__ or error).strip().rstrip(".")
    return InputError(f"{path} cannot be read as a raster ({reason}). Check that it is whole, or fetch it again.")


@dataclass(frozen=True)
class FileReader:
    """One file that GDAL reads. Where it has a mask or alpha band, masked pixels get the value `masked`."""

    path: str
    indexes: tuple[int, ...]
    dtype: np.dtype
    masked: float | None = None

    @property
    def bands(self) -> int:
        return len(self.indexes)

    def read(self, window: Window) -> np.ndarray:
        try:
            with rasterio.open(self.path) as dataset:
                extent = (window[:2], window[2:])
                values = dataset.read(self.indexes, window=extent, out_dtype=self.dtype)
                if self.masked is not None:
                    values[:, dataset.read_masks(1, window=extent) == 0] = self.masked
        except RasterioError as error:
            raise unreadable(self.path, error) from None
        return values


@dataclass(frozen=True)
class Piece:
    """A reader's place in a larger raster."""

    reader: Reader
    nodata: float | None
    window: Window
    first_band: int = 0


@dataclass(frozen=True)
class Composite:
    """Several files as one raster: tiles side by side, or a file per band. Later pieces lie on top."""

    pieces: tuple[Piece, ...]
    bands: int
    dtype: np.dtype
    fill: float

    def read(self, window: Window) -> np.ndarray:
        values = np.full((self.bands, *window.shape), self.fill, self.dtype)
        for piece in self.pieces:
            part = piece.window.clipped(window)
            if part.size:
                found = piece.reader.read(part.within(piece.window))
                target = values[piece.first_band : piece.first_band + len(found), *part.within(window).slices]
                np.copyto(target, found, where=~is_nodata(found, piece.nodata), casting="unsafe")
        return values
