"""Zones, and the runs of pixels by which everything is tallied in them. Zone 0 is always the whole map."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr
from dask.task_spec import Task

from landtally.values.columns import find_column, is_blank, source_of
from landtally.values.errors import InputError
from landtally.values.grid import Grid
from landtally.values.limits import MAX_ZONES
from landtally.values.options import ZoneOptions
from landtally.values.pixel_areas import PixelAreas
from landtally.values.window import Window
from landtally_kernels.tally import ZONE, find_runs

from .align import AlignedCodes, Codes, place
from .blocks import Blocks
from .graph import Graph
from .raster import Raster

if TYPE_CHECKING:
    from .polygons import PixelPolygons

WHOLE_MAP = "all"
_NAME_COLUMNS = ("zone", "zone name", "name", "zone id", "id", "code")


class Runs(NamedTuple):
    """A block's runs (see `landtally_kernels.tally`), whose zone column indexes `zones`."""

    zones: np.ndarray
    table: np.ndarray


@dataclass(frozen=True)
class Zones:
    names: tuple[str, ...]
    areas: PixelAreas
    _layers: Callable[[Graph, Window], Task] | None = None
    _fragments: np.ndarray | None = None  # zone, row, column and area of zones smaller than a pixel

    @classmethod
    def on(cls, grid: Grid, zones: Any = None, options: ZoneOptions | None = None) -> "Zones":
        """From polygons (a GeoDataFrame), an integer raster, or nothing."""
        areas, options = PixelAreas.of(grid), options or ZoneOptions()
        if zones is None:
            return cls((WHOLE_MAP,), areas)
        if isinstance(zones, xr.DataArray):
            return _from_raster(Raster.from_xarray(zones), grid, areas, options.resample)
        if hasattr(zones, "geometry"):
            return _from_polygons(zones, grid, areas, options.zone_column)
        raise InputError(f"Zones must be a GeoDataFrame or an integer DataArray, not {type(zones).__name__}.")

    def runs(self, graph: Graph, window: Window) -> Task:
        """An argument that becomes the window's `Runs`."""
        layers = self._layers(graph, window) if self._layers else ()
        return graph.inline(_find_runs, layers, graph.constant(self._fragments), graph.constant(self.areas), window)


def _find_runs(layers: list[np.ndarray], fragments: np.ndarray | None, areas: PixelAreas, window: Window) -> Runs:
    """Layers number the zones from 0 and have -1 for none."""
    strips = areas.strips(window)
    tables = [find_runs(np.zeros(window.shape, np.int32), strips, window.left, areas.strip)]
    for layer in layers:
        tables.append(find_runs(layer, strips, window.left, areas.strip))
        tables[-1][:, ZONE] += 1
    if fragments is not None:
        zone, row, col, area = fragments.T
        inside = (row >= window.top) & (row < window.bottom) & (col >= window.left) & (col < window.right)
        start = (row - window.top) * window.shape[1] + col - window.left
        tables.append(np.column_stack([zone + 1, start, start + 1, area, np.zeros_like(zone)])[inside])
    table = np.concatenate(tables)
    zones, table[:, ZONE] = np.unique(table[:, ZONE], return_inverse=True)
    return Runs(zones, table)


def _from_raster(raster: Raster, grid: Grid, areas: PixelAreas, resample: bool) -> Zones:
    aligned = AlignedCodes(raster, grid, place(raster, grid, resample))
    graph = Graph()
    parts = [graph.add("zones", index, _present, aligned.read(graph, window)) for index, window in Blocks.of(grid)]
    (codes,) = dask.compute(graph.delayed(graph.reduce("union", parts, _union)))
    if not len(codes):
        raise InputError(f"{raster.name} has no zone on the map. Check its extent and its nodata value.")
    names = [raster.legend.name(code) for code in codes]
    if len({WHOLE_MAP, *names}) <= len(names):
        names = [str(code) for code in codes]
    return Zones(
        (WHOLE_MAP, *names),
        areas,
        lambda graph, window: graph.inline(_numbered, aligned.read(graph, window), graph.constant(codes)),
    )


def _present(found: Codes) -> np.ndarray:
    codes, positions = found
    return codes[np.bincount(positions.ravel() + 1, minlength=len(codes) + 1)[1:] > 0]


def _union(parts: list[np.ndarray]) -> np.ndarray:
    codes = np.unique(np.concatenate(parts))
    _check_count(len(codes))
    return codes


def _numbered(found: Codes, codes: np.ndarray) -> list[np.ndarray]:
    return [np.append(np.searchsorted(codes, found[0]), -1).astype(np.int32)[found[1]]]


def _check_count(count: int) -> None:
    if count > MAX_ZONES:
        raise InputError(f"There are at least {count:,} zones, and the limit is {MAX_ZONES:,}. Merge or split the set.")


def _from_polygons(features: Any, grid: Grid, areas: PixelAreas, column: str | None) -> Zones:
    import shapely

    from .polygons import PixelPolygons, covered_fractions, to_pixels

    _check_count(len(features))
    source = source_of(features)
    if not len(features) or np.isin(shapely.get_dimensions(features.geometry.values), (0, 1)).any():
        raise InputError(f"{source} is empty or holds points or lines. Zones must be polygons.")
    numbers, names = pd.factorize(np.array(_zone_names(features, column), dtype=object))
    if WHOLE_MAP in names:
        raise InputError(f"{source} has a zone called {WHOLE_MAP!r}, which stands for the whole map. Rename it.")
    shapes = to_pixels(features.geometry, features.crs, grid)
    if len(names) < len(shapes):
        shapes = np.array([shapely.union_all(group.values) for _, group in pd.Series(shapes).groupby(numbers)])
    if not shapely.intersects(shapes, shapely.box(0, 0, grid.width, grid.height)).any():
        raise InputError(f"No polygon of {source} lies on the map. Check that both have the right CRS.")

    small = np.flatnonzero((shapely.area(shapes) < 1) & ~shapely.is_empty(shapes))
    fragments = [
        (zone, row, col, round(share * int(areas.at(np.array(row), np.array(col)))))
        for zone in small
        for row, col, share in covered_fractions(shapes[zone])
    ]
    shapes[small] = shapely.Polygon()
    polygons = PixelPolygons.of(shapes)
    return Zones(
        (WHOLE_MAP, *names),
        areas,
        lambda graph, window: graph.inline(_burn, graph.constant(polygons), window),
        np.array(fragments, np.int64) if fragments else None,
    )


def _burn(polygons: "PixelPolygons", window: Window) -> list[np.ndarray]:
    return polygons.burn(window)


def _zone_names(features: pd.DataFrame, given: str | None) -> list[str]:
    """From the column given, or else one that tells all the polygons apart, or else their numbers from 1."""
    if given is not None:
        column = find_column(features, (), given, "--zone-column")
        if is_blank(features[column]).any():
            raise InputError(f"Some polygons of {source_of(features)} have no {column!r}. Name them, or remove them.")
    else:
        usual = [find_column(features, [name]) for name in _NAME_COLUMNS]
        texts = [name for name in features.columns if pd.api.types.is_string_dtype(features[name])]
        complete = [name for name in (*usual, *texts) if name is not None and not is_blank(features[name]).any()]
        column = next((name for name in complete if name == usual[0] or features[name].is_unique), None)
    if column is None:
        return [str(number + 1) for number in range(len(features))]
    return [str(int(name) if isinstance(name, float) and name.is_integer() else name) for name in features[column]]
