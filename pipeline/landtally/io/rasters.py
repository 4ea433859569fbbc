"""The one way to open a raster."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import dask.array as da
import numpy as np
import xarray as xr
from affine import Affine
from pyproj import CRS
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import RasterioError

from landtally.chunked.raster import Raster, can_hold
from landtally.values.errors import InputError, some_of
from landtally.values.grid import LON_LAT, Grid
from landtally.values.legend import Legend
from landtally.values.window import Window

from .legends import embedded_legend, read_legend
from .paths import PathLike, existing, expand, name_of, split_part
from .readers import Composite, FileReader, Piece, gdal_open, unreadable
from .zarr_stores import is_store, open_store

Nodata = float | Literal["none"] | None


def open_raster(
    source: PathLike | Sequence[PathLike],
    *,
    nodata: Nodata = None,
    legend: Legend | PathLike | None = None,
    chunk_size: int | None = None,
) -> xr.DataArray:
    """Open a raster lazily, with its values as stored: (y, x) for one band, else (band, y, x).

    Parameters
    ----------
    source
        Anything GDAL reads, or a Zarr store; "file.nc::name" picks a variable. Several files, or a pattern such as
        "tiles/*.tif", become bands if they share one grid and a mosaic if they lie side by side.
    nodata
        Overrides the file's nodata value; "none" means that it has none. NaN is always nodata.
    legend
        Names and colours, or a table of them, over those that come with the file.
    chunk_size
        Side of a Dask chunk in pixels.
    """
    paths = [
        path for entry in ([source] if isinstance(source, str | os.PathLike) else source) for path in expand(entry)
    ]
    if not paths:
        raise InputError("No raster was given. Name at least one file.")
    rasters = [_open_one(path, nodata) for path in paths]
    raster = rasters[0] if len(rasters) == 1 else _combine(rasters)
    if legend is not None:
        raster = replace(
            raster, legend=raster.legend.updated(legend if isinstance(legend, Legend) else read_legend(legend))
        )
    return raster.to_xarray(chunk_size)


def _open_one(path: str, nodata: Nodata) -> Raster:
    file, variable = split_part(path)
    location = existing(file)
    if is_store(location):
        raster = Raster.from_xarray(_variable(open_store(location, decode=False), variable, file))
        raster = replace(raster, nodata=_in_force(raster.nodata, nodata))
    else:
        try:
            raster = _open_with_gdal(location, variable, nodata)
        except RasterioError as error:
            raise unreadable(file, error) from None
    return replace(raster, name=name_of(file))


def _in_force(declared: float | None, override: Nodata) -> float | None:
    return declared if override is None else None if override == "none" else float(override)


def _variable(dataset: xr.Dataset, variable: str | None, file: str) -> xr.DataArray:
    names = [str(name) for name, array in dataset.data_vars.items() if array.ndim >= 2 and "bnds" not in str(name)]
    return dataset[_choose(names, variable, file)]


def _choose(names: list[str], variable: str | None, file: str) -> str:
    wanted = variable or (names[0] if len(names) == 1 else "map")
    if wanted not in names:
        raise InputError(f"{file} has the variables {some_of(names)}. Name one as {file}::VARIABLE.")
    return wanted


def _open_with_gdal(path: str, variable: str | None, override: Nodata) -> Raster:
    with gdal_open(path) as dataset:
        if not dataset.count:
            parts = {name.rpartition(":")[2].lstrip("/"): name for name in dataset.subdatasets if "bnds" not in name}
            return _open_with_gdal(parts[_choose(list(parts), variable, name_of(path))], None, override)
        # GDAL calls the fourth of four byte bands alpha unasked, so only believe it of a one-band map.
        has_alpha = dataset.count == 2 and dataset.colorinterp[1] == ColorInterp.alpha
        indexes = (1,) if has_alpha else dataset.indexes
        dtype, nodata, masked = np.result_type(*dataset.dtypes), _in_force(dataset.nodata, override), None
        if has_alpha or dataset.mask_flag_enums[0] == [MaskFlags.per_dataset]:
            dtype, masked = _with_fill(dtype, nodata)
            nodata = masked
        grid = Grid(dataset.height, dataset.width, dataset.transform, _crs_of(dataset))
        names = dataset.descriptions[: len(indexes)]
        return Raster(
            grid,
            FileReader(path, tuple(indexes), dtype, masked),
            nodata,
            embedded_legend(dataset, path),
            names if all(names) else (),
        ).north_up()


def _crs_of(dataset: Any) -> CRS | None:
    if dataset.crs:
        return CRS.from_wkt(dataset.crs.to_wkt(version="WKT2_2019"))
    # NetCDF files in degrees seldom name a CRS.
    return LON_LAT if "degrees_east" in dataset.tags().values() else None


def _with_fill(dtype: np.dtype, nodata: float | None) -> tuple[np.dtype, float]:
    """A type and a value for pixels that have none; the type widens if it has no value to spare."""
    if nodata is not None and can_hold(dtype, nodata):
        return dtype, nodata
    if dtype.kind == "f":
        return dtype, np.nan
    wider = np.dtype(f"i{min(8, 2 * dtype.itemsize)}")
    return wider, np.iinfo(wider).min


def _combine(rasters: list[Raster]) -> Raster:
    first = rasters[0]
    windows = []
    for raster in rasters:
        window = first.grid.placement(raster.grid)
        if window is None or isinstance(raster.source, da.Array):
            reason = first.grid.difference(raster.grid) if window is None else "Zarr stores are opened one at a time"
            raise InputError(
                f"{raster.name} does not fit with {first.name}: {reason}. Bring the files to one grid first, for "
                "example with gdalwarp."
            )
        windows.append(window)
    tops, bottoms, lefts, rights = zip(*windows, strict=True)
    whole = Window(min(tops), max(bottoms), min(lefts), max(rights))
    stacked = len(set(windows)) == 1
    if not stacked:
        _check_tiles(rasters, windows)
    starts = np.cumsum([0, *(raster.bands for raster in rasters)]).tolist()
    pieces = tuple(
        Piece(raster.source, raster.nodata, window.within(whole), start if stacked else 0)
        for raster, window, start in zip(rasters, windows, starts, strict=False)
    )
    dtype, fills = np.result_type(*(raster.dtype for raster in rasters)), {raster.nodata for raster in rasters}
    nodata = None
    if fills != {None} or sum(window.size for window in windows) < whole.size:
        dtype, nodata = _with_fill(dtype, first.nodata if len(fills) == 1 else None)
    grid = Grid(*whole.shape, first.grid.transform @ Affine.translation(whole.left, whole.top), first.grid.crs)
    names = first.band_names
    if stacked:
        names = tuple(name for raster in rasters for name in raster.band_names)
    reader = Composite(pieces, starts[-1] if stacked else first.bands, dtype, nodata or 0)
    names = names if len(names) == reader.bands == len(set(names)) else ()
    return Raster(grid, reader, nodata, first.legend, names, f"{first.name} and {len(rasters) - 1} more")


def _check_tiles(rasters: list[Raster], windows: list[Window]) -> None:
    first = rasters[0]
    for raster, window in zip(rasters[1:], windows[1:], strict=True):
        if raster.bands != first.bands:
            raise InputError(f"{raster.name} and {first.name} differ in their number of bands. Tiles must all agree.")
        if window.clipped(windows[0]).size > 0.5 * max(window.size, windows[0].size) and window != windows[0]:
            raise InputError(
                f"{raster.name} is neither a band nor a neighbouring tile of {first.name}: "
                f"{first.grid.difference(raster.grid)}. Bring the files to one grid first, for example with gdalwarp."
            )
