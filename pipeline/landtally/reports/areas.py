"""Estimated class areas in words and as a plot, the same for every estimator."""

import numpy as np
import pandas as pd

from .page import Picture
from .plots import BLUE, ORANGE, as_picture, label_rows, row_axes

_MOST_DRAWN = 25


def amount(value: float) -> str:
    return f"{value:,.{0 if abs(value) >= 100 else 2}f}"


def class_words(code: object, name: str) -> str:
    """A class without a name is "class 41", and not a bare number."""
    return f"class {name}" if name and name.replace(" ", "") == str(code) else name


def largest_sentence(whole: pd.DataFrame, level: float) -> str:
    """`whole` is the rows of an areas table for one zone."""
    unit = _unit(whole)
    row = whole.loc[whole[f"area_{unit}"].fillna(0).idxmax()]
    area, lower, upper = (row[f"{name}_{unit}"] for name in ("area", "lower", "upper"))
    interval = "" if pd.isna(lower) else f" ({level:.0%} interval {amount(lower)} to {amount(upper)})"
    name = class_words(row["class"], row["name"])
    return f"The most extensive of {len(whole)} classes is {name}, with {amount(area)} {unit}{interval}."


def area_plot(whole: pd.DataFrame, level: float, counted: str) -> Picture:
    """`counted` is the stem of the column that counts the input map's pixels."""
    unit = _unit(whole)
    shown = whole.nlargest(_MOST_DRAWN, f"area_{unit}")
    axes, rows = row_axes(len(shown)), np.arange(len(shown))
    axes.barh(rows, shown[f"area_{unit}"], 0.7, color=BLUE, alpha=0.35, label="Estimate")
    axes.hlines(rows, shown[f"lower_{unit}"], shown[f"upper_{unit}"], BLUE, lw=2.5, label=f"{level:.0%} interval")
    if (pixels := shown[f"{counted}_{unit}"]).notna().any():
        axes.plot(pixels, rows, "D", color=ORANGE, markersize=4, label="Input map, counted")
    label_rows(axes, shown["name"])
    axes.set(xlabel=f"Area ({unit})")
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.locator_params(axis="x", nbins=5)
    axes.figure.legend(loc="outside right center", frameon=False)
    return as_picture(axes.figure, "Class areas" if len(shown) == len(whole) else f"The {len(shown)} largest classes")


def _unit(areas: pd.DataFrame) -> str:
    return "pixels" if "area_pixels" in areas else "ha"
