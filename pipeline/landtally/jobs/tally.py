"""The `tally` job."""

from typing import Any

import xarray as xr

from landtally.chunked.raster import Raster
from landtally.chunked.tally import tally
from landtally.chunked.zones import WHOLE_MAP
from landtally.io.tables import write_table
from landtally.reports.areas import amount, class_words
from landtally.reports.maps import map_section
from landtally.reports.page import Page, Section
from landtally.reports.tables import readable
from landtally.values.options import TallyOptions

from .describe import grid_sentence, nodata_sentence
from .options.maps import TallyJob
from .run import Run

OUTPUTS = ("areas.csv",)


def run(job: TallyJob, run: Run) -> Page:
    return count_and_describe(run.open_main(job.map), run.open_other(job.zones), run)


def count_and_describe(array: xr.DataArray, zones: Any, run: Run) -> Page:
    run.stage("Counting")
    raster = Raster.from_xarray(array)
    table = tally(array, zones=zones, **run.options(TallyOptions))
    whole = table[table["zone"] == WHOLE_MAP].drop(columns="zone")
    facts = nodata_sentence(raster, int(whole["pixels"].sum()))
    sizes = whole["area_ha" if whole["area_ha"].notna().any() else "pixels"]
    shown = readable(whole.assign(share=sizes / sizes.sum()))
    run.summary += [facts, shown]
    run.results["valid_pixels"] = int(whole["pixels"].sum())
    if run.output is None:
        return Page("", "", [])
    write_table(table, run.staged / "areas.csv")
    run.stage("Drawing the report")
    legend = raster.legend.covering(whole["class"])
    sections = [
        Section("Class areas", table=shown),
        map_section(array, legend, raster.name, f"{grid_sentence(raster.grid)} {facts}"),
    ]
    if zones is not None:
        sections.append(
            Section("Areas by zone", table=readable(table[(table["zone"] != WHOLE_MAP) & (table["pixels"] > 0)]))
        )
    top = whole.loc[sizes.idxmax()]
    lead = (
        f"The most extensive of {len(whole)} classes is {class_words(top['class'], top['name'])}, with "
        f"{f'{amount(sizes.max())} ha' if sizes.name == 'area_ha' else f'{sizes.max():,} pixels'}. These areas count "
        "the map's pixels. They carry the map's errors, and have no error bars."
    )
    return Page(f"Class areas of {raster.name}", lead, sections)
