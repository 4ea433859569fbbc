"""The `coarsen` job."""

import pandas as pd

from landtally.chunked.raster import Raster
from landtally.chunked.tally import tally
from landtally.io.cogs import write_cogs
from landtally.io.tables import write_table
from landtally.methods.tiles.coarsening import coarsen
from landtally.methods.tiles.options import CoarsenOptions
from landtally.reports.maps import class_map
from landtally.reports.page import Page, Section
from landtally.reports.tables import readable
from landtally.values.errors import InputError

from .describe import grid_sentence, nodata_sentence
from .options.sampling import CoarsenJob
from .run import Run

OUTPUTS = ("map.tif", "shares.csv")


def run(job: CoarsenJob, run: Run) -> Page:
    fine = run.open_main(job.map)
    run.stage("Counting")
    before = tally(fine, chunk_size=job.chunk_size)
    raster = Raster.from_xarray(fine)
    legend = raster.legend.covering(before["class"])
    run.stage("Coarsening")
    write_cogs({run.staged / "map.tif": coarsen(fine, **run.options(CoarsenOptions))})
    coarse = run.reopen("map.tif")
    try:
        after = tally(coarse)
    except InputError:
        raise InputError(
            f"No coarse pixel has --min-valid {job.min_valid:g} of its pixels classed. Lower it."
        ) from None
    table = before[["class", "name"]].assign(
        fine_share=_shares(before).to_numpy(),
        coarse_share=_shares(after).reindex(before["class"], fill_value=0).to_numpy(),
    )
    write_table(table, run.staged / "shares.csv")
    shown, facts = readable(table, ["fine_share", "coarse_share"]), nodata_sentence(raster, int(before["pixels"].sum()))
    run.summary += [facts, shown]
    run.results["valid_pixels"] = int(before["pixels"].sum())
    run.stage("Drawing the report")
    maps = [class_map(fine, legend, "Fine"), class_map(coarse, legend, "Coarse")]
    return Page(
        f"{raster.name}, coarsened {job.factor} times",
        "Each coarse pixel has the commonest class of its fine pixels. That shrinks rare and scattered classes, so do "
        "not take areas from the coarse map.",
        [
            Section("Class shares", table=shown),
            Section("Maps", f"{facts} Coarse: {grid_sentence(Raster.from_xarray(coarse).grid)}", maps, legend=legend),
        ],
    )


def _shares(areas: pd.DataFrame) -> pd.Series:
    sizes = areas.set_index("class")["pixels" if areas["area_ha"].isna().all() else "area_ha"]
    return sizes / sizes.sum()
