"""The report of an update."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from landtally.chunked.zones import WHOLE_MAP
from landtally.methods.updating.variograms import Variogram, VariogramFile
from landtally.values.legend import Legend

from .maps import class_map, share_map
from .page import MOST_ROWS, Page, Picture, Section
from .plots import BLUE, ORANGE, as_picture, new_figure
from .tables import readable

_MOST_PANELS = 24


def update_page(result: xr.Dataset, areas: pd.DataFrame, facts: str) -> Page:
    legend = Legend.from_attrs(result["map"].attrs).covering(result["class"].values)
    whole = areas["zone"] == WHOLE_MAP
    maps = [class_map(result["map"], legend, "Most probable (MAP)"), share_map(result["confidence"], "Confidence")]
    if "classified" in result:
        maps.insert(0, class_map(result["classified"], legend, "Classified (input)"))
    sections = [
        Section(
            "Areas",
            f"The area is the mean over the simulated maps, and {result.attrs['level']:.0%} of them lie between the "
            "lower and upper bounds. Counting the MAP map's pixels shrinks rare classes, so report the area instead.",
            table=readable(areas[whole].drop(columns="zone")),
        ),
        Section(
            "Maps",
            f"Confidence is the share of simulated maps that give a pixel its MAP class. {facts}",
            maps,
            legend=legend,
        ),
    ]
    if not whole.all():
        sections.append(Section("Areas by zone", table=readable(areas[~whole].head(MOST_ROWS + 1))))
    sections += [
        Section(
            "Variogram fits",
            "Each as a share of its sill. Dots are measured, larger where more data stand behind them; lines are the "
            "models, along the major and minor axes if they are anisotropic.",
            [_variogram_fits(result, legend)],
        ),
        Section(
            "Method",
            "Sequential indicator simulation with collocated cokriging (Magnussen and de Bruin 2003). The intervals "
            "show the spread of the simulated maps with the fitted models taken as exact, so they hold the true area "
            "less often than stated, above all in large zones.",
        ),
    ]
    lead = (
        f"From {result.sizes['realization']:,} simulated maps, each true to {result.attrs['reference_points']:,} "
        "reference pixels."
    )
    return Page("Updated land-cover map", lead, sections)


def _variogram_fits(result: xr.Dataset, legend: Legend) -> Picture:
    models = list(VariogramFile.model_validate_json(result.attrs["variograms"]).classes.values())
    measured = json.loads(result.attrs["correlograms"])
    shown = np.sort(np.argsort(-result["mapped_area"].values[0], kind="stable")[:_MOST_PANELS])
    rows = -(-len(shown) // 4)
    height = 2.1 * rows + 0.7
    figure = new_figure(11, height)
    figure.subplots_adjust(0.05, 0.75 / height, 0.99, 1 - 0.3 / height, wspace=0.2, hspace=0.45)
    lags, handles = np.geomspace(0.8, 128, 50), {}
    for panel, k in enumerate(shown):
        axes = figure.add_subplot(rows, 4, panel + 1)
        for kind, colour in (("direct", BLUE), ("cross", ORANGE)):
            data = {name: np.array(values) for name, values in measured[kind].items()}
            if data["support"].size and (seen := data["support"][:, k] > 0).any():
                x, size = np.log2(np.hypot(data["down"], data["across"])), 3 + 2 * np.log1p(data["support"][:, k])
                axes.scatter(x[seen], 1 - data["values"][seen, k], size[seen], colour, alpha=0.6, linewidths=0)
            for curve in _curves(models[k], kind, lags):
                (handles[kind],) = axes.plot(np.log2(lags), curve, color=colour, linewidth=1.2)
        axes.set(xlim=(-0.4, 7.1), ylim=(0, 1.25), yticks=[0, 0.5, 1])
        axes.set_xticks([0, 2, 4, 6], ["1", "4", "16", "64"])
        axes.set_title(legend.name(result["class"].values[k])[:32], fontsize=10, y=1, parse_math=False)
    labels = {"direct": "class with itself", "cross": "class with the soft data"}
    figure.legend(handles.values(), [labels[kind] for kind in handles], loc="lower right", ncols=2, frameon=False)
    figure.supxlabel("Distance in pixels", fontsize=10, y=0.1 / height)
    return as_picture(figure, "Variograms" if len(shown) == len(models) else f"The {len(shown)} largest classes")


def _curves(model: Variogram, kind: str, lags: np.ndarray) -> list[np.ndarray]:
    sills = model.sills if kind == "direct" else model.cross_sills
    if sills.sum() <= 0:
        return []
    angles = {np.radians(part.azimuth + turn) for part in model.structures if part.ratio < 1 for turn in (0, 90)} or {0}
    return [1 - model.correlations(-lags * np.cos(a), lags * np.sin(a)) @ sills / sills.sum() for a in sorted(angles)]
