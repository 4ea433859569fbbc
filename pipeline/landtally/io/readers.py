"""Picklable readers of raster windows.

None keeps a file open, though a large VRT is slow to parse. While any VRT is open, GDAL remembers a tile that it once
failed to open, and from then on gives nodata for it without an error.
"""

import contextlib
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.session import DummySession

from landtally.chunked.raster import Reader, is_nodata
from landtally.chunked.thumbnails import MOST_READ_WHOLE
from landtally.values.errors import InputError
from landtally.values.window import Window

from .paths import RETRIES, is_http, is_remote, suffix_of

# We tell users ourselves that a raster has no CRS. A filter per call would not be thread-safe.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)


@contextlib.contextmanager
def gdal_open(path: str) -> Iterator[Any]:
    """Remote files are retried, never cached between openings, and found at the S3 endpoint that boto would use."""
    options: dict[str, Any] = {}
    if is_remote(path):
        options = {
            "GDAL_HTTP_MAX_RETRY": RETRIES,
            "GDAL_HTTP_RETRY_DELAY": 0.25,
            "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR" if suffix_of(path) in (".tif", ".tiff") else "TRUE",
            "CPL_VSIL_CURL_NON_CACHED": "/vsis3/:/vsicurl/",
        }
        if endpoint := os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"):
            scheme, _, host = endpoint.rstrip("/").rpartition("://")
            options |= {
                "AWS_S3_ENDPOINT": host,
                "AWS_HTTPS": "NO" if scheme == "http" else "YES",
                "AWS_VIRTUAL_HOSTING": "FALSE",
            }
        options = {name: value for name, value in options.items() if name not in os.environ}
        path = f"/vsicurl/{path}" if is_http(path) else path.replace("s3://", "/vsis3/", 1)
    with rasterio.Env(session=DummySession(), **options), rasterio.open(path) as dataset:
        yield dataset


def unreadable(path: str, error: Any) -> InputError:
    reason = str(error.__cause__ or error).strip().rstrip(".")
    return InputError(f"{path} cannot be read as a raster ({reason}). Check that it is whole, or fetch it again.")


@dataclass(frozen=True)
class FileReader:
    """One file that GDAL reads. Where it has a mask or alpha band, masked pixels get the value `masked`."""

    path: str = field(repr=False)  # a URL may hold a secret, and workers log the arguments of a failed task
    indexes: tuple[int, ...]
    dtype: np.dtype
    masked: float | None = None

    @property
    def bands(self) -> int:
        return len(self.indexes)

    def read(self, window: Window) -> np.ndarray:
        return self._read(window, window.shape)

    def read_overview(self, window: Window, shape: tuple[int, int]) -> np.ndarray | None:
        with gdal_open(self.path) as dataset:
            coarsest = max(dataset.overviews(1), default=1)
        return self._read(window, shape) if window.size / coarsest**2 <= MOST_READ_WHOLE else None

    def _read(self, window: Window, shape: tuple[int, int]) -> np.ndarray:
        try:
            with gdal_open(self.path) as dataset:
                extent = (window[:2], window[2:])
                values = dataset.read(self.indexes, window=extent, out_shape=shape, out_dtype=self.dtype)
                if self.masked is not None:
                    values[:, dataset.read_masks(1, window=extent, out_shape=shape) == 0] = self.masked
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

    @cached_property
    def _edges(self) -> np.ndarray:
        return np.array([piece.window for piece in self.pieces]).T

    def read(self, window: Window) -> np.ndarray:
        values = np.full((self.bands, *window.shape), self.fill, self.dtype)
        top, bottom, left, right = self._edges
        touched = (top < window.bottom) & (bottom > window.top) & (left < window.right) & (right > window.left)
        for piece in (self.pieces[i] for i in np.flatnonzero(touched)):
            part = piece.window.clipped(window)
            if part.size:
                found = piece.reader.read(part.within(piece.window))
                target = values[piece.first_band : piece.first_band + len(found), *part.within(window).slices]
                np.copyto(target, found, where=~is_nodata(found, piece.nodata), casting="unsafe")
        return values
