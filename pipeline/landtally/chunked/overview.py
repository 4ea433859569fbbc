"""Every n-th pixel of a raster of any size, for pictures. The tasks can ride along with another pass."""

from dataclasses import dataclass, replace
from typing import Any

import dask
import numpy as np
import xarray as xr
from affine import Affine

from landtally.values.grid import Grid
from landtally.values.window import Window

from .blocks import Blocks
from .graph import Graph
from .raster import Raster, on_grid

Patch = tuple[int, int, np.ndarray]  # first row and column in the overview, and values by (band, row, column)


@dataclass(frozen=True)
class Overview:
    extent: Window
    step: int

    @classmethod
    def of(cls, extent: Window, side: int = 700) -> "Overview":
        return cls(extent, -(-max(extent.shape) // side))

    def patch(self, values: np.ndarray, window: Window) -> Patch:
        """From values that start at the window's corner."""
        top, bottom, left, right = window.within(self.extent)
        part = values[:, -top % self.step : bottom - top : self.step, -left % self.step : right - left : self.step]
        return -(-top // self.step), -(-left // self.step), part.copy()

    def joined(self, patches: list[Patch], raster: Raster) -> xr.DataArray:
        height, width = (-(-size // self.step) for size in self.extent.shape)
        values = np.empty((raster.bands, height, width), raster.dtype)
        for top, left, part in patches:
            values[:, top : top + part.shape[1], left : left + part.shape[2]] = part
        scale = Affine.scale(self.extent.shape[1] / width, self.extent.shape[0] / height)
        transform = raster.grid.transform @ Affine.translation(self.extent.left, self.extent.top) @ scale
        grid = Grid(height, width, transform, raster.grid.crs)
        data = values[0] if raster.bands == 1 else values
        return on_grid(data, grid, "band", raster.nodata, raster.legend.to_attrs())

    def read(self, raster: Raster) -> xr.DataArray:
        graph = Graph()
        windows = [window.clipped(self.extent) for _, window in Blocks.of(raster.grid)]
        parts = [
            graph.add("overview", (i,), _patches, self, graph.read(raster, window), window)
            for i, window in enumerate(windows)
            if window.size
        ]
        (patches,) = dask.compute(graph.delayed(graph.reduce("join", parts, _join)))
        return self.joined(patches, raster)


def as_stored(overview: xr.DataArray) -> Raster:
    """An overview on the grid of its `values`, whose rows run south to north if the map has no georeference."""
    raster = Raster.from_xarray(overview)
    return replace(raster, grid=replace(raster.grid, transform=overview.rio.transform()))


def _patches(overview: Overview, values: np.ndarray, window: Window) -> list[Patch]:
    return [overview.patch(values, window)]


def _join(parts: list[list[Any]]) -> list[Any]:
    return [patch for part in parts for patch in part]
