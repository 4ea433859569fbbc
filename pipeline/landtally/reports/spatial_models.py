"""Plots of the spatial models behind an update."""

import json

import numpy as np
import xarray as xr

from landtally.methods.updating.calibrated.correlation import correlation
from landtally.methods.updating.cokriging.variograms import Variogram, VariogramFile
from landtally.values.legend import Legend

from .page import Picture
from .plots import BLUE, ORANGE, as_picture, new_figure

_MOST_PANELS = 24


def residual_variogram(result: xr.Dataset) -> Picture:
    fit = {name: np.array(values) for name, values in json.loads(result.attrs["correlation"]).items()}
    figure = new_figure(6.5, 3.2)
    axes = figure.add_axes((0.11, 0.16, 0.87, 0.8))
    lags, measured = (
        np.geomspace(1, max(128, fit["distance"].max(initial=0)), 60),
        1 - fit["residual"] / fit["likeness"],
    )
    axes.errorbar(
        np.log2(fit["distance"]),
        measured,
        fit["residual_se"] / fit["likeness"],
        fmt="o",
        color=BLUE,
        markersize=4,
        linewidth=1,
    )
    axes.plot(np.log2(lags), 1 - correlation(fit["sills"], lags, fit["scales"]), color=ORANGE)
    ticks = np.arange(0, np.log2(lags[-1]) + 0.1, 2)
    axes.set_xticks(ticks, [f"{2**tick:,.0f}" for tick in ticks])
    axes.set(ylim=(0, 1.25), xlabel="Distance in pixels", ylabel="Share of the sill")
    return as_picture(figure, "Variogram of the map's errors")


def variogram_fits(result: xr.Dataset, legend: Legend) -> Picture:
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
