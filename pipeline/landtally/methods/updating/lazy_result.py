"""The task graph of an update, and the lazy Dataset on top of it.

    simulate (block × batch) → merge (block) ┬→ the block's chunk of each map
                                             └→ zone sums (block) → a tree over blocks → areas

With several batches, each is simulated once more after the merge, for its agreement with the MAP map.
"""

from collections.abc import Callable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import List, TaskRef

from landtally.chunked.blocks import Blocks
from landtally.chunked.classes import NO_CLASS, code_table
from landtally.chunked.graph import Graph
from landtally.chunked.raster import Raster, on_grid
from landtally.chunked.sums import Sums
from landtally.chunked.zones import Zones
from landtally.values.errors import InputError
from landtally.values.legend import Legend
from landtally.values.limits import MAX_ZONE_TOTALS
from landtally.values.window import Window

from .reduction import Reduced, agreement_again, merge_batches, reduce_batch, zone_sums
from .simulation import Simulator
from .storage import pack

BATCH = 256  # realizations that a task holds at once, a byte per pixel each


def check_totals(zones: int, classes: int, realizations: int) -> None:
    if zones * classes * realizations > MAX_ZONE_TOTALS:
        raise InputError(
            f"{zones:,} zones × {classes} classes × {realizations:,} realizations is past the limit of "
            f"{MAX_ZONE_TOTALS:,} totals. Use fewer zones or realizations."
        )


def batches_of(count: int, per_order: int) -> list[range]:
    sharing = min(per_order, BATCH)
    step = count if count <= BATCH else BATCH // sharing * sharing
    return [range(first, min(first + step, count)) for first in range(0, count, step)]


def simulation_tasks(
    graph: Graph,
    raster: Raster,
    simulator: Simulator,
    zones: Zones,
    blocks: Mapping[Any, Window],
    count: int,
    keep: bool,
) -> tuple[dict[Any, TaskRef], dict[Any, TaskRef], TaskRef]:
    """Each batch by (batch, *block index), each whole block by its index, and the zone sums of them all."""
    batches = batches_of(count, simulator.realizations_per_order)
    only = len(batches) == 1
    simulated, merged, sums = {}, {}, []
    for index, block in blocks.items():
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
    return simulated, merged, graph.reduce("total", sums, Sums.merge)


def zone_variables(graph: Graph, total: TaskRef, zones: Zones, simulator: Simulator, count: int) -> dict[str, Any]:
    columns: dict[str, slice | int] = {
        "area": slice(0, count),
        "agreeing_area": slice(count, 2 * count),
        "mapped_area": -3,
    }
    if simulator.evidence.kind != "extent":
        columns["classified_area"] = -1
    variables: dict[str, Any] = {}
    for name, chosen in columns.items():
        shape = (len(zones.names), len(simulator.evidence.codes), *([count] if isinstance(chosen, slice) else []))
        piece = graph.inline(_areas, total, len(zones.names), chosen, zones.areas.quantum)
        data = graph.array(name, {(0,) * len(shape): piece}, tuple((size,) for size in shape), float)
        variables[name] = ("zone", "class", "realization")[: len(shape)], data, {"units": zones.areas.unit}
    pixels = graph.array(
        "pixels", {(0,): graph.inline(_pixels, total, len(zones.names))}, ((len(zones.names),),), np.int64
    )
    return variables | {"zone_pixels": ("zone", pixels)}


def lazy_result(
    raster: Raster, simulator: Simulator, zones: Zones, legend: Legend, blocks: Blocks, count: int, keep: bool
) -> xr.Dataset:
    graph = Graph()
    simulated, merged, total = simulation_tasks(graph, raster, simulator, zones, dict(iter(blocks)), count, keep)
    codes, grid = simulator.evidence.codes, raster.grid
    table = code_table(codes, raster.nodata if simulator.evidence.kind == "classes" else None)
    as_classes: dict[str, Any] = {"nodata": table[NO_CLASS], "attrs": legend.to_attrs()}

    def layer(name: str, function: Callable[..., np.ndarray], argument: Any, dtype: Any, bands: int = 0) -> Any:
        pieces = {(0,) * (bands > 0) + i: graph.inline(function, whole, argument) for i, whole in merged.items()}
        return graph.array(name, pieces, ((bands,),) * (bands > 0) + blocks.chunks, dtype)

    variables = {
        "map": on_grid(layer("map", _best, table, table.dtype), grid, **as_classes),
        "confidence": on_grid(layer("confidence", _confidence, count, np.float32), grid),
        "frequency": on_grid(layer("frequency", _frequency, count, np.float32, len(codes)), grid, "class"),
        **zone_variables(graph, total, zones, simulator, count),
        "model": ("model_byte", da.from_array(pack(simulator), 2**26, name=False)),
    }
    if simulator.evidence.kind != "extent":
        variables["classified"] = on_grid(layer("classified", _classified, table, table.dtype), grid, **as_classes)
    if keep:
        pieces = {index: graph.inline(_realizations, part, table) for index, part in simulated.items()}
        data = graph.array(
            "realizations",
            pieces,
            (tuple(map(len, batches_of(count, simulator.realizations_per_order))), *blocks.chunks),
            table.dtype,
        )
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
