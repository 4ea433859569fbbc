"""The `density` job."""

import dask
import numpy as np
import pandas as pd

from landtally.chunked.blocks import Blocks
from landtally.chunked.graph import Graph
from landtally.chunked.overview import Overview
from landtally.chunked.raster import Raster
from landtally.chunked.sums import Sums
from landtally.chunked.tally import count_classes
from landtally.chunked.zones import Zones
from landtally.io.cogs import write_cogs
from landtally.io.tables import write_table
from landtally.methods.change.api import density
from landtally.methods.change.options import DensityOptions
from landtally.reports.maps import class_map
from landtally.reports.page import Page, Section
from landtally.reports.tables import readable
from landtally.values.errors import warn
from landtally.values.legend import Legend
from landtally.values.option_lists import class_positions

from .describe import grid_sentence, nodata_sentence
from .options.sampling import DensityJob
from .run import Run

OUTPUTS = ("density.tif", "density.csv")
_COLOURS = "#fde725 #addc30 #5ec962 #28ae80 #21918c #2c728e #3b528b #472d7b #440154".split()  # noqa: SIM905


def run(job: DensityJob, run: Run) -> Page:
    array = run.open_main(job.map)
    raster = Raster.from_xarray(array)
    run.stage("Counting")
    found = count_classes(raster, Zones.on(raster.grid), job.chunk_size)
    class_positions(job.classes, found.codes, raster.legend, "--classes")
    if found.codes.tolist() == [0, 1] and not job.classes:
        warn(f"{raster.name} holds only 0 and 1, and each gets its own density. If it is a mask, give --classes 1.")
    run.stage("Mapping density")
    write_cogs({run.staged / "density.tif": density(array, **run.options(DensityOptions))})

    run.stage("Drawing the report")
    written, most = Raster.from_xarray(run.reopen("density.tif")), job.window**2
    table = _histogram(written)
    write_table(table, run.staged / "density.csv")
    shown, facts = (
        readable(table.assign(share=table["pixels"] / table["pixels"].sum())),
        nodata_sentence(raster, int(found.pixels.sum())),
    )
    run.summary += [facts, shown]
    run.results.update(valid_pixels=int(found.pixels.sum()), mask_pixels=int(table["pixels"].sum()))
    small = Overview.of(raster.grid.window).read(written)
    steps = min(len(_COLOURS), most)
    ends = np.arange(steps + 1) * most // steps
    names = {i: str(ends[i]) if most == steps else f"{ends[i - 1] + 1} to {ends[i]}" for i in range(1, steps + 1)}
    key = Legend(names, dict(zip(names, _COLOURS, strict=False)))
    picture = class_map(small.copy(data=np.searchsorted(ends, small.values)), key, "Density")
    mask = f"are among the classes {', '.join(job.classes)}" if job.classes else "have its class"
    return Page(
        f"Density of {raster.name}",
        f"A pixel's density is how many pixels of its {job.window} × {job.window} window, itself included, {mask}. "
        "It is 0 outside the mask and on nodata.",
        [
            Section("Pixels by density", table=shown),
            Section("Map", f"{grid_sentence(raster.grid)} {facts}", [picture], legend=key),
        ],
    )


def _histogram(densities: Raster) -> pd.DataFrame:
    """Not a tally of classes, since a wide window has more densities than a map may have classes."""
    graph = Graph()
    parts = [graph.add("count", i, _count, graph.read(densities, window)) for i, window in Blocks.of(densities.grid)]
    (found,) = dask.compute(graph.delayed(graph.reduce("merge", parts, Sums.merge)))
    return pd.DataFrame({"density": found.keys, "pixels": found.values})


def _count(values: np.ndarray) -> Sums:
    counts = np.bincount(values[values > 0])
    return Sums(np.flatnonzero(counts), counts[counts > 0])
