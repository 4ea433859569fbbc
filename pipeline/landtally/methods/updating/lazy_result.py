"""The task graph of an update, and the lazy Dataset on top of it.

    simulate (block × batch) → merge (block) ┬→ the block's chunk of each map
                                             └→ zone sums (block) → a tree over blocks → areas

With several batches, each is simulated once more after the merge, for its agreement with the MAP map.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from dask.task_spec import List

from landtally.chunked.blocks import Blocks
from landtally.chunked.classes import NO_CLASS, code_table
from landtally.chunked.graph import Graph
from landtally.chunked.raster import Raster, on_grid
from landtally.chunked.sums import Sums
from landtally.chunked.zones import Zones
from landtally.values.legend import Legend

from .reduction import Reduced, agreement_again, merge_batches, reduce_batch, zone_sums
from .simulation import Simulator

BATCH = 256  # realizations that a task holds at once, a byte per pixel each


def lazy_result(
    raster: Raster, simulator: Simulator, zones: Zones, legend: Legend, blocks: Blocks, count: int, keep: bool
) -> xr.Dataset:
    sharing = min(simulator.realizations_per_order, BATCH)
    step = count if count <= BATCH else BATCH // sharing * sharing
    batches = [range(first, min(first + step, count)) for first in range(0, count, step)]
    only = len(batches) == 1
    graph = Graph()
    simulated, merged, sums = {}, {}, []
    for index, block in blocks:
        window = block.grown(simulator.halo).clipped(raster.grid.window)
        runs = zones.runs(graph, block)  # found anew in each task: cheaper than keeping it for them
        inputs = graph.constant(simulator), graph.read(raster, window), window, block, runs
        for i, batch in enumerate(batches):
            simulated[i, *index] = graph.add("simulate", (*index, i), reduce_batch, *inputs, batch, only, keep)
        parts = [simulated[i, *index] for i in range(len(batches))]
        merged[index] = parts[0] if only else graph.reduce("merge", parts, merge_batches, *index)
        again = [
            graph.add("agree", (*index, i), agreement_again, *inputs, batch, merged[index])
            for i, batch in enumerate([] if only else batches)
        ]
        sums.append(graph.add("sum", index, zone_sums, merged[index], runs, List(*again)))
    total = graph.reduce("total", sums, Sums.merge)

    codes, grid = simulator.evidence.codes, raster.grid
    table = code_table(codes, raster.nodata if simulator.evidence.kind == "classes" else None)
    as_classes: dict[str, Any] = {"nodata": table[NO_CLASS], "attrs": legend.to_attrs()}

    def layer(name: str, function: Callable[..., np.ndarray], argument: Any, dtype: Any, bands: int = 0) -> Any:
        pieces = {(0,) * (bands > 0) + i: graph.inline(function, whole, argument) for i, whole in merged.items()}
        return graph.array(name, pieces, ((bands,),) * (bands > 0) + blocks.chunks, dtype)

    def by_zone(name: str, columns: slice | int) -> tuple[tuple[str, ...], Any, dict[str, str]]:
        shape = (len(zones.names), len(codes), *([count] if isinstance(columns, slice) else []))
        piece = graph.inline(_areas, total, len(zones.names), columns, zones.areas.quantum)
        data = graph.array(name, {(0,) * len(shape): piece}, tuple((size,) for size in shape), float)
        return ("zone", "class", "realization")[: len(shape)], data, {"units": zones.areas.unit}

    pixels = graph.inline(_pixels, total, len(zones.names))
    variables = {
        "map": on_grid(layer("map", _best, table, table.dtype), grid, **as_classes),
        "confidence": on_grid(layer("confidence", _confidence, count, np.float32), grid),
        "frequency": on_grid(layer("frequency", _frequency, count, np.float32, len(codes)), grid, "class"),
        "area": by_zone("area", slice(0, count)),
        "agreeing_area": by_zone("agreeing", slice(count, 2 * count)),
        "mapped_area": by_zone("mapped", -3),
        "zone_pixels": ("zone", graph.array("pixels", {(0,): pixels}, ((len(zones.names),),), np.int64)),
    }
    if simulator.evidence.kind != "extent":
        variables["classified"] = on_grid(layer("classified", _classified, table, table.dtype), grid, **as_classes)
        variables["classified_area"] = by_zone("classified-area", -1)
    if keep:
        pieces = {index: graph.inline(_realizations, part, table) for index, part in simulated.items()}
        data = graph.array("realizations", pieces, (tuple(map(len, batches)), *blocks.chunks), table.dtype)
        variables["realizations"] = on_grid(data, grid, "realization", **as_classes)
    coords = {"class": codes, "zone": np.array(zones.names, object), "realization": np.arange(count)}
    result = xr.Dataset(variables, coords)
    # Stored as the counts they are: exact, and half the size.
    result["frequency"].encoding.update(dtype="uint16", scale_factor=1 / count, _FillValue=65535)
    return result


def _best(whole: Reduced, table: np.ndarray) -> np.ndarray:
    return table[whole.best]


def _classified(whole: Reduced, table: np.ndarray) -> np.ndarray:
    return table[whole.classified]


def _shares(counts: np.ndarray, whole: Reduced, count: int) -> np.ndarray:
    return counts / np.where(whole.classified == NO_CLASS, np.float32(np.nan), np.float32(count))


def _confidence(whole: Reduced, count: int) -> np.ndarray:
    return _shares(whole.counts.max(axis=0), whole, count)


def _frequency(whole: Reduced, count: int) -> np.ndarray:
    return _shares(whole.counts, whole, count)


def _realizations(part: Reduced, table: np.ndarray) -> np.ndarray:
    assert part.realizations is not None
    maps = np.full((part.realizations.shape[1], *part.classified.shape), table[NO_CLASS])
    if len(part.realizations):
        for target, indices in zip(maps, part.realizations.T, strict=True):
            target[:] = table[indices].reshape(target.shape)
    return maps


def _areas(total: Sums, zones: int, columns: slice | int, quantum: float) -> np.ndarray:
    return Sums(total.keys, total.values[..., columns]).dense(zones) * quantum


def _pixels(total: Sums, zones: int) -> np.ndarray:
    return Sums(total.keys, total.values[..., -4].sum(axis=1)).dense(zones)
