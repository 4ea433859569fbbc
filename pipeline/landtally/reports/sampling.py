"""The tables and plots of the sampling reports."""

import numpy as np
import pandas as pd

from .page import Picture
from .plots import BLUE, as_picture, new_figure
from .tables import readable

_MOST_PLOTTED = 25
_IN_FULL = ("probability", "rate", "mean", "se", "lower", "upper", "unweighted", "low", "high", "ratio", "value")


def shown(table: pd.DataFrame) -> pd.DataFrame:
    """As `readable`, with four significant digits for probabilities and estimates, whose sizes vary widely."""
    table = table.loc[:, ~(table.isna() | (table == "")).all()].copy()
    if {"name", "stratum"} <= set(table) and (table["name"] == table["stratum"].astype(str)).all():
        table = table.drop(columns="name")
    for name in table.columns:
        if name in ("id", "stratum"):
            table[name] = table[name].astype(str)
        elif name in ("lon", "lat", "utm_easting", "utm_northing"):
            table[name] = table[name].map(("{:.6f}" if len(name) == 3 else "{:.0f}").format)
        elif name.endswith(_IN_FULL) and name != "relative_se" and table[name].dtype.kind == "f":
            table[name] = table[name].map(_significant)
    return readable(table, ["relative_se"]).rename(
        columns=lambda name: name.replace("Utm", "UTM").replace(" se", " SE")
    )


def _significant(value: float) -> str:
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else np.format_float_positional(value, 4, fractional=False, trim="-")


def ratio_plot(variability: pd.DataFrame) -> list[Picture]:
    from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

    table = variability[np.isfinite(variability["upper"].astype(float))].head(_MOST_PLOTTED)
    if table.empty:
        return []
    figure = new_figure(8, 1 + 0.3 * len(table))
    figure.set_layout_engine("constrained")
    axes, rows = figure.subplots(), np.arange(len(table))
    axes.axvline(1, color="0.6", linewidth=1)
    axes.hlines(rows, table["lower"], table["upper"], BLUE)
    axes.plot(table["ratio"], rows, "o", color=BLUE)
    names = [
        f"{variable}: {category}".removesuffix(": ")[:40]
        for variable, category in table[["variable", "category"]].to_numpy()
    ]
    axes.set_yticks(rows, names, parse_math=False)
    axes.set(xscale="log", xlabel="Variance within a point: low band / high band", ylim=(len(table) - 0.5, -0.5))
    axes.xaxis.set(
        major_locator=LogLocator(2), major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter()
    )
    return [as_picture(figure, "Variability by density band")]
