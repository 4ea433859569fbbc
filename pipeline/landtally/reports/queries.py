"""Sections of the report of a query."""

import pandas as pd
import xarray as xr

from .page import Section
from .plots import BLUE, as_picture, new_figure

_MOST_LINES = 10


def value_section(table: pd.DataFrame, values: xr.DataArray) -> Section:
    figure = new_figure(6.5, 3)
    axes = figure.add_axes((0.1, 0.17, 0.87, 0.8))
    axes.hist(values.values[0], bins=20, color=BLUE)
    axes.set(xlabel="Total value", ylabel="Realizations")
    axes.xaxis.set_major_formatter("{x:,.12g}")
    axes.locator_params(axis="x", nbins=5)
    pattern = "{:,.0f}" if table["value"].abs().max() >= 1000 else "{:,.3f}"
    shown = table.set_index("zone").map(pattern.format).reset_index()
    shown.columns = pd.Index(["Zone", "Value", "SE", "Lower", "Upper"])
    text = "The values per hectare are taken as exact; the spread comes from the areas."
    return Section("Total value", text, [as_picture(figure, "The whole map")], shown)


def correlation_section(table: pd.DataFrame) -> Section:
    figure = new_figure(8.5, 3.6)
    axes = figure.add_axes((0.09, 0.15, 0.62, 0.8))
    largest = table.groupby("class", sort=False)["pairs"].sum().nlargest(_MOST_LINES).index
    lines, names = [], []
    for code, rows in table[table["class"].isin(largest)].groupby("class", sort=False):
        style = {"color": "black", "linewidth": 2.5} if code == "all" else {"linewidth": 1}
        lines += axes.plot(rows["distance"], rows["correlation"], **style)
        names.append(str(rows["name"].iloc[0])[:24])
    axes.set(xlabel="Distance in pixels", ylabel="Correlation")
    for text in figure.legend(lines, names, loc="center right", frameon=False).get_texts():
        text.set_parse_math(False)
    explanation = "How much two pixels' disagreements with the MAP map go together, by the first pixel's MAP class."
    return Section("Error correlation", explanation, [as_picture(figure, "Against distance")])
