"""`change` and `density`."""

from typing import Any

import numpy as np
import xarray as xr

from landtally.chunked.blocks import Blocks
from landtally.chunked.classes import require_one_band
from landtally.chunked.density import block_density, density_type
from landtally.chunked.graph import Graph
from landtally.chunked.indexed import ClassMap, Indexed, index_block, places
from landtally.chunked.raster import Raster, can_hold, on_grid
from landtally.chunked.transitions import count_transitions
from landtally.values.errors import InputError
from landtally.values.legend import Legend
from landtally.values.options import takes
from landtally.values.window import Window

from .options import ChangeOptions, DensityOptions

UNCHANGED = 0


@takes(ChangeOptions)
def change(before: xr.DataArray, after: xr.DataArray, **options: Any) -> xr.Dataset:
    """The transitions between two class maps with one legend. The maps are counted now; the change map is lazy.

    Returns a Dataset of `pixels`, `area_ha` and `code` by (from, to), and `change` (y, x). The change map is 0 where
    the class is the same, the transition's `code` where it is not, and nodata where either map is.
    """
    chosen = ChangeOptions.parse(options)
    first, second = Raster.from_xarray(before), Raster.from_xarray(after)
    maps = ClassMap.on(first), ClassMap.on(second, first.grid, chosen.resample)
    found = count_transitions(*maps, chosen.chunk_size)
    pixels, legend = found.pixels[:-1, :-1], second.legend.updated(first.legend).covering(found.codes)
    changed = (pixels > 0) & ~np.eye(len(pixels), dtype=bool)
    numbers = np.where(changed, np.cumsum(changed).reshape(changed.shape), UNCHANGED)
    dtype = np.min_scalar_type(numbers.max() + 1)
    table = np.pad(numbers, (0, 1), constant_values=np.iinfo(dtype).max).astype(dtype)

    graph, blocks = Graph(), Blocks.of(first.grid, chosen.chunk_size)
    shared = graph.constant(found.codes), graph.constant(table)
    pieces = {
        index: graph.inline(_change_block, maps[0].read(graph, window), maps[1].read(graph, window), *shared)
        for index, window in blocks
    }
    names = list(legend.names.values())
    labels = {int(numbers[i, j]): f"{names[i]} → {names[j]}" for i, j in np.argwhere(changed)}
    key = Legend({UNCHANGED: "No change", **labels}, {UNCHANGED: "#e6e6e6"})
    variables = {
        "change": on_grid(
            graph.array("change", pieces, blocks.chunks, dtype), first.grid, nodata=table[-1, -1], attrs=key.to_attrs()
        ),
        "pixels": (("from", "to"), pixels, legend.to_attrs()),
        "area_ha": (("from", "to"), found.area[:-1, :-1]),
        "code": (("from", "to"), numbers),
    }
    return xr.Dataset(variables, {"from": found.codes, "to": found.codes})


def _change_block(before: Indexed, after: Indexed, codes: np.ndarray, table: np.ndarray) -> np.ndarray:
    return before.paired(after, table[np.ix_(places(before.codes, codes), places(after.codes, codes))])


@takes(DensityOptions)
def density(class_map: xr.DataArray, **options: Any) -> xr.DataArray:
    """For each pixel in a mask, how many pixels of its window, itself included, are in the same mask; else 0. Lazy.

    Each class is its own mask, unless `classes` names those that form the one mask. A boolean array is one mask.
    Nodata, and what lies beyond the map's edge, is in no mask.
    """
    chosen = DensityOptions.parse(options)
    raster = Raster.from_xarray(class_map)
    require_one_band(raster)
    mask = [raster.legend.code_of(label) for label in chosen.classes]
    if None in mask:
        raise InputError(
            f"--classes names {chosen.classes[mask.index(None)]!r}, which is not in the legend of {raster.name}. "
            "Give codes, or a --legend."
        )
    nodata = 0 if class_map.dtype == bool else raster.nodata
    graph, blocks, pieces = Graph(), Blocks.of(raster.grid, chosen.chunk_size), {}
    for index, window in blocks:
        outer = window.grown(chosen.window // 2).clipped(raster.grid.window)
        values = graph.read(raster, outer)
        pieces[index] = graph.inline(
            _density_block, values, window.within(outer), chosen.window, np.array(mask), nodata, raster.name
        )
    result = graph.array("density", pieces, blocks.chunks, density_type(chosen.window))
    return on_grid(result, raster.grid, nodata=0).rename("density")


def _density_block(
    values: np.ndarray, inner: Window, window: int, mask: np.ndarray, nodata: float | None, name: str
) -> np.ndarray:
    if values.dtype == np.uint8 and not len(mask):  # bytes are compared as they are
        skipped = int(nodata) if nodata is not None and can_hold(values.dtype, nodata) else -1
        return block_density(values[0], inner, window, skipped)
    block = index_block(values, nodata, name)
    if len(mask):
        return block_density(block.recoded(np.isin(block.codes, mask).astype(np.uint8), 0), inner, window, 0)
    return block_density(block.indices, inner, window, len(block.codes))
