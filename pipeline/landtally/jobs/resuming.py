"""Writing an update to its store a wave of blocks at a time, so that a killed run can go on where it stopped.

Each block writes its own chunks and then its zone sums and previews, whose file marks it as done. The scheduler never
holds more than one wave.
"""

import contextlib
import hashlib
import io
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from dask.task_spec import List

from landtally.chunked.classes import NO_CLASS
from landtally.chunked.client import thread_count
from landtally.chunked.graph import Graph, flattened
from landtally.chunked.sums import Sums
from landtally.chunked.thumbnails import Patch
from landtally.io.paths import file_system, is_remote, name_of
from landtally.io.zarr_stores import lay_out, write_part
from landtally.methods.updating.previews import Previews
from landtally.methods.updating.reduction import Reduced
from landtally.methods.updating.result import Layer, Plan, realization_maps, zone_totals
from landtally.values.errors import InputError
from landtally.values.window import Window

_BLOCKS_PER_THREAD, _LARGEST_WAVE = 128, 20_000  # in tasks


class _Kept(NamedTuple):
    """What the client needs of some blocks."""

    sums: Sums
    patches: list[Patch]

    @staticmethod
    def merge(parts: list["_Kept"]) -> "_Kept":
        return _Kept(Sums.merge([part.sums for part in parts]), flattened([part.patches for part in parts]))


def write_resumably(
    plan: Plan, store: str, progress: str, report: Callable[[int, int], None]
) -> tuple[int, dict[str, xr.DataArray]]:
    """Returns the number of blocks found finished, and thumbnails. `report` gets the blocks done and in all."""
    outline, previews = plan.outline(), Previews.of(plan)
    model = outline["model"].values
    files, marks = file_system(progress)
    # The inputs' fingerprint chose the folder; this covers the sizes, and a fit that rounds differently.
    own = hashlib.sha256(model.tobytes() + repr((plan.blocks, previews.thumbnail)).encode()).hexdigest()[:16]
    done = {name_of(path) for path in files.find(f"{marks}/{own}")}
    if not done:
        for path in (marks, file_system(store)[1]):
            with contextlib.suppress(FileNotFoundError):
                files.rm(path, recursive=True)
        lay_out(outline, store)

    indices = [index for index, _ in plan.blocks]
    total: list[_Kept] = []
    finished = sum(_mark(index) in done for index in indices)
    size = max(1, min(_BLOCKS_PER_THREAD * thread_count(), _LARGEST_WAVE // (4 + 2 * len(plan.batches))))
    for start in range(0, len(indices), size):
        report(start, len(indices))
        graph = Graph()
        wave = [
            _add(graph, plan, previews, i, store, f"{progress}/{own}/{_mark(i)}", _mark(i) in done)
            for i in indices[start : start + size]
        ]
        total = [_Kept.merge([*total, graph.total(wave, _Kept.merge)])]
    for name, (take, _, _) in zone_totals(plan.zones, plan.simulator, plan.count).items():
        write_part(store, name, ..., take(total[0].sums))
    write_part(store, "model", ..., model)
    return finished, previews.joined(total[0].patches, outline)


def _mark(index: tuple[int, int]) -> str:
    return "{}.{}.npz".format(*index)


def _add(
    graph: Graph, plan: Plan, previews: Previews, index: tuple[int, int], store: str, mark: str, is_done: bool
) -> Any:
    if is_done:
        return graph.add("load", index, _load_mark, mark)
    tasks, block = plan.add_block(graph, index), plan.blocks.window(*index)
    writes = [graph.add("write", index, _write_layers, store, plan.layers(as_stored=True), tasks.whole, block)]
    for batch, part in zip(plan.batches, tasks.batches, strict=True) if plan.keep else ():
        writes.append(
            graph.add("keep", (*index, batch.start), _write_realizations, store, plan.codes, part, block, batch)
        )
    patch = graph.add("preview", index, Previews.patch, graph.constant(previews), tasks.whole, block)
    return graph.add("mark", index, _save_mark, mark, tasks.sums, patch, List(*writes))


def _write_layers(store: str, layers: dict[str, Layer], whole: Reduced, block: Window) -> None:
    if (whole.classified != NO_CLASS).any():
        for name, layer in layers.items():
            try:
                write_part(store, name, (..., *block.slices), layer.make(whole))
            except FileNotFoundError:
                raise InputError(f"A worker cannot see {store}. Give -o a folder on a shared disk, or on S3.") from None


def _write_realizations(store: str, codes: np.ndarray, part: Reduced, block: Window, batch: range) -> None:
    write_part(store, "realizations", (slice(batch.start, batch.stop), *block.slices), realization_maps(codes, part))


def _save_mark(mark: str, sums: Sums, patch: Patch, _written: list[None]) -> _Kept:
    files, path = file_system(mark)
    content = io.BytesIO()
    np.savez_compressed(content, keys=sums.keys, values=sums.values, corner=patch[:2], patch=patch[2])
    if is_remote(mark):
        files.pipe_file(path, content.getvalue())
    else:  # whole or not at all
        files.pipe_file(draft := f"{path}.{uuid.uuid4().hex}", content.getvalue())
        files.mv(draft, path)
    return _Kept(sums, [patch])


def _load_mark(mark: str) -> _Kept:
    files, path = file_system(mark)
    saved = np.load(io.BytesIO(files.cat_file(path)))
    top, left = saved["corner"]
    return _Kept(Sums(saved["keys"], saved["values"]), [(top, left, saved["patch"])])
