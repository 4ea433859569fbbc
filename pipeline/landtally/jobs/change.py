"""The `change` job."""

import numpy as np
import pandas as pd
import xarray as xr

from landtally.chunked.overview import Overview
from landtally.chunked.raster import Raster
from landtally.io.cogs import write_cogs
from landtally.io.tables import write_table
from landtally.methods.change.api import UNCHANGED, change
from landtally.methods.change.options import ChangeOptions
from landtally.reports.maps import class_map
from landtally.reports.page import Page, Section
from landtally.reports.tables import class_rows, readable
from landtally.values.legend import Legend

from .describe import grid_sentence, nodata_sentence
from .options.sampling import ChangeJob
from .run import Run

OUTPUTS = ("transitions.csv", "change.tif")
_DRAWN = 9  # transitions with a colour of their own in the report
_WIDEST_MATRIX = 30


def run(job: ChangeJob, run: Run) -> Page:
    before, after = (run.open_main(path) for path in job.maps)
    run.stage("Counting transitions")
    result = change(before, after, **run.options(ChangeOptions))
    legend = Legend.from_attrs(result["pixels"].attrs)
    table = result[["pixels", "area_ha", "code"]].to_dataframe(["from", "to"]).reset_index().query("pixels > 0")
    table = table[["from", "to", "pixels", "area_ha", "code"]]
    table = table.assign(from_name=table["from"].map(legend.name), to_name=table["to"].map(legend.name))
    write_table(table, run.staged / "transitions.csv")
    run.stage("Mapping change")
    write_cogs({run.staged / "change.tif": result["change"]})

    run.stage("Drawing the report")
    raster, has_area = Raster.from_xarray(before), bool(table["area_ha"].notna().any())
    size, unit = ("area_ha", "ha") if has_area else ("pixels", "pixels")
    changes = table[table["code"] != UNCHANGED].sort_values(size, ascending=False, kind="stable")
    lead = (
        f"{changes[size].sum():,.{2 * has_area}f} {unit} changed class, {changes[size].sum() / table[size].sum():.2%} "
        "of the map."
    )
    facts = nodata_sentence(raster, int(table["pixels"].sum()))
    largest = readable(
        changes[["from_name", "to_name", "pixels", "area_ha"]].set_axis(["from", "to", "pixels", "area_ha"], axis=1)
    )
    run.summary += [facts, lead, *([largest.head(10)] if len(changes) else [])]
    run.results.update(valid_pixels=int(table["pixels"].sum()), changed_pixels=int(changes["pixels"].sum()))
    picture, key = _main_changes(run.reopen("change.tif"), changes)
    sections = [
        Section("Gains and losses", table=_balance(result[size], legend, unit)),
        Section("Map", f"{grid_sentence(raster.grid)} {facts}", [class_map(picture, key, "Change")], legend=key),
    ]
    if result.sizes["from"] <= _WIDEST_MATRIX:
        sections.append(
            Section(f"Transition matrix ({unit})", "Rows are the earlier class.", table=_matrix(result[size], legend))
        )
    if len(changes):
        sections.append(Section("Changes, largest first", table=largest))
    caution = (
        "These areas count pixels, and an error in either map shows as change. A reference sample gives error bars."
    )
    return Page("Land-cover change", f"{lead} {caution}", sections)


def _balance(sizes: xr.DataArray, legend: Legend, unit: str) -> pd.DataFrame:
    before, after, kept = sizes.values.sum(axis=1), sizes.values.sum(axis=0), np.diag(sizes.values)
    columns = {"before": before, "lost": before - kept, "gained": after - kept, "after": after, "net": after - before}
    return readable(class_rows(sizes["from"].values, legend).assign(**{f"{k}_{unit}": v for k, v in columns.items()}))


def _matrix(sizes: xr.DataArray, legend: Legend) -> pd.DataFrame:
    codes, decimals = sizes["from"].values, int(sizes.dtype.kind == "f" and sizes.max() < 1e5)
    cells = pd.DataFrame(sizes.values, columns=codes.astype(str)).map(
        lambda size: f"{size:,.{decimals}f}" if size else ""
    )
    return pd.concat([readable(class_rows(codes, legend)), cells], axis=1)


def _main_changes(written: xr.DataArray, changes: pd.DataFrame) -> tuple[xr.DataArray, Legend]:
    raster, drawn = Raster.from_xarray(written), changes["code"].head(_DRAWN).to_numpy()
    small = Overview.of(raster.grid.window).read(raster)
    table = np.full(np.iinfo(small.dtype).max + 1, len(drawn) + 1, small.dtype)
    table[[UNCHANGED, -1]], table[drawn] = (0, len(table) - 1), np.arange(1, len(drawn) + 1)
    names = [*map(raster.legend.name, drawn), *["Other change"] * (len(changes) > _DRAWN)]
    key = Legend(dict(enumerate(names, 1)), {_DRAWN + 1: "#444444"}).covering(range(1, len(names) + 1))
    key = key.updated(Legend({0: "No change"}, {0: "#e6e6e6"}))
    return small.copy(data=table[small.values]), key.covering(key.names)
