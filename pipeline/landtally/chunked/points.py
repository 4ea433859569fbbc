"""Labelled points: from a user's table to pixels of a grid."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from landtally.values.columns import find_column, is_blank, missing_column, numbers, source_of
from landtally.values.errors import InputError, InputWarning, some_of, warn
from landtally.values.grid import LON_LAT, Grid, parse_crs
from landtally.values.legend import Legend, as_code
from landtally.values.options import PointOptions

from .labels import Labels

_X, _Y = ("x", "easting", "x coord", "point x"), ("y", "northing", "y coord", "point y")
_LON, _LAT = ("lon", "longitude", "long", "lng"), ("lat", "latitude")
_CLASS = ("class", "reference", "class code", "class id", "class name", "label", "land cover", "lc", "land use", "code")
_PARTNERS = ("class code", "class id", "code", "value", "id", "class name", "name", "label")
_PROBABILITY = "inclusion_probability"


class DroppedPoints(InputWarning):
    """Some points could not be used; `table` lists them."""

    table: pd.DataFrame


@dataclass(frozen=True)
class Points:
    """One entry per row of the user's table."""

    x: np.ndarray
    y: np.ndarray
    crs: CRS | None
    labels: pd.Series
    weights: np.ndarray
    source: str
    legend: Legend

    @classmethod
    def from_table(cls, table: Any, options: PointOptions) -> "Points":
        if not isinstance(table, pd.DataFrame):
            raise InputError(f"Points must be a DataFrame, not {type(table).__name__}. Read them with read_features.")
        if table.empty:
            raise InputError(f"{source_of(table)} holds no points. Check that it is the right file.")
        x, y, crs = _coordinates(table, options)
        crs = parse_crs(options.points_crs) if options.points_crs else crs
        labels, legend = class_labels(table, options)
        return cls(x, y, crs, labels, point_weights(table, options), source_of(table), legend)


def class_labels(table: pd.DataFrame, options: PointOptions) -> tuple[pd.Series, Legend]:
    """The column of classes, and the legend the table implies if it gives both their names and their codes."""
    column = find_column(table, _CLASS, options.class_column, "--class-column")
    questions = [name for name in table.columns if str(name).endswith("?")]  # as Collect Earth names its answers
    if column is None and len(questions) != 1:
        raise missing_column(table, "column called 'class'", "--class-column")
    labels = table[column or questions[0]]
    partners = (find_column(table.drop(columns=labels.name), [name]) for name in _PARTNERS)
    for partner in filter(None, partners):
        pairs = pd.DataFrame({"label": labels, "partner": table[partner]}).dropna().drop_duplicates()
        if len(pairs) < len(table) and pairs["label"].is_unique and pairs["partner"].is_unique:
            for codes, names in (pairs.to_numpy().T, pairs.to_numpy().T[::-1]):
                found = {as_code(code): str(name).strip() for code, name in zip(codes, names, strict=True)}
                if None not in found and all(as_code(name) is None for name in names):
                    return labels, Legend({code: name for code, name in found.items() if code is not None})
    return labels, Legend()


def encode_labels(
    labels: pd.Series, legend: Legend, implied: Legend, mapped: Any, source: str
) -> tuple[np.ndarray, Legend]:
    """Class codes for labels that are codes or names, and the legend with any new names."""
    legend = legend if legend.names else legend.updated(implied)
    positions, distinct = pd.factorize(labels)
    for label in distinct:
        if as_code(label) is None and isinstance(label, float):
            raise InputError(f"{source} has the class {label}, which is no whole number. Check --class-column.")
    codes, legend = legend.encode(distinct, mapped)
    if len(mapped) > 1 and len(codes) and not np.isin(codes, mapped).any():
        raise InputError(
            f"None of the classes in {source} ({some_of(distinct)}) is a class of the map "
            f"({some_of(legend.name(code) for code in mapped)}). Give a --legend that names the map's codes, or "
            "another --class-column."
        )
    return codes[positions], legend


def locate_points(points: Points, grid: Grid, legend: Legend, mapped: Any) -> tuple[Labels, np.ndarray, Legend]:
    """Every point as a pixel, with the reason why it cannot be used, or "" if it can so far."""
    if points.crs is not None and grid.crs is None:
        warn(f"The raster has no CRS, so the coordinates in {points.source} are taken to be in the raster's own.")
    rows, cols = grid.locate(points.x, points.y, points.crs)
    blank = is_blank(points.labels)
    codes = np.zeros(len(rows), np.int64)
    codes[~blank], legend = encode_labels(points.labels[~blank], legend, points.legend, mapped, points.source)
    faults = np.full(len(rows), "", object)
    faults[~grid.contains(rows, cols)] = "outside the map"
    faults[~(np.isfinite(points.x) & np.isfinite(points.y))] = "without coordinates"
    faults[blank] = "without a class"
    return Labels(rows, cols, codes, points.weights), faults, legend


def report_dropped(points: Points, faults: np.ndarray, grid: Grid) -> None:
    """Warn of the points that cannot be used, or refuse if most are lost."""
    lost = np.flatnonzero(faults != "")
    if not len(lost):
        return
    reasons = pd.Series(faults[lost]).value_counts()
    summary = f"{len(lost):,} of the {len(faults):,} points in {points.source} cannot be used: "
    summary += ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
    if len(lost) > len(faults) / 2:
        raise InputError(f"{summary}. {_likely_cause(points, str(reasons.index[0]), grid)}")
    warning = DroppedPoints(f"{summary} (rows {some_of(lost + 1)} of the data).")
    warning.table = pd.DataFrame(
        {
            "source": points.source,
            "row": lost + 1,
            "x": points.x[lost],
            "y": points.y[lost],
            "class": points.labels.to_numpy()[lost],
            "reason": faults[lost],
        }
    )
    warnings.warn(warning, stacklevel=2)


def _coordinates(table: Any, options: PointOptions) -> tuple[np.ndarray, np.ndarray, CRS | None]:
    if hasattr(table, "crs") and options.x_column is None:
        kinds = set(table.geom_type.dropna()) - {"Point", "MultiPoint"}
        if kinds or (table.count_geometries() > 1).any():
            raise InputError(f"{source_of(table)} holds more than single points. Give one point per reference pixel.")
        x, y = table.geometry.bounds.to_numpy()[:, :2].T
        return x, y, table.crs
    x_name = find_column(table, _X, options.x_column, "--x-column")
    y_name = find_column(table, _Y, options.y_column, "--y-column")
    lon_name, lat_name = find_column(table, _LON), find_column(table, _LAT)
    if x_name is None or y_name is None:
        x_name, y_name = lon_name, lat_name
    if x_name is None or y_name is None:
        raise missing_column(table, "columns x and y, or lon and lat", "--x-column and --y-column")
    in_degrees = (x_name, y_name) == (lon_name, lat_name)
    return numbers(table, x_name), numbers(table, y_name), LON_LAT if in_degrees else None


def weight_column(table: pd.DataFrame, options: PointOptions) -> str | None:
    return find_column(table, ["weight", "sample_weight", _PROBABILITY], options.weight_column, "--weight-column")


def point_weights(table: pd.DataFrame, options: PointOptions) -> np.ndarray:
    probability, column = find_column(table, [_PROBABILITY]), weight_column(table, options)
    if column is None:
        return np.ones(len(table))
    values = numbers(table, column)
    bad = np.flatnonzero(~(np.isfinite(values) & (values > 0)) | ((values > 1) & (column == probability)))
    if len(bad):
        raise InputError(
            f"In column {column!r} of {source_of(table)}, row {bad[0] + 1} of the data has {values[bad[0]]}. "
            "Give every point a weight above 0, or an inclusion probability above 0 and at most 1."
        )
    return 1 / values if column == probability else values


def _likely_cause(points: Points, reason: str, grid: Grid) -> str:
    if reason == "on nodata":
        return "Check the raster's nodata value; --nodata overrides it."
    if reason != "outside the map":
        return "Fill in those rows or remove them, or name other columns."

    def fits(x: np.ndarray, y: np.ndarray, crs: CRS | None) -> bool:
        return bool(grid.contains(*grid.locate(x, y, crs)).mean() > 0.5)

    if fits(points.y, points.x, points.crs):
        return "x and y seem to be swapped: exchange the columns, or give --x-column and --y-column."
    if grid.crs is not None and fits(points.x, points.y, LON_LAT):
        return "They seem to be in degrees: call the columns lon and lat, or give --points-crs EPSG:4326."
    west, south, east, north = grid.bounds
    return (
        f"The map spans x {west:.10g} to {east:.10g} and y {south:.10g} to {north:.10g}. "
        "If the points are in another CRS, give --points-crs; otherwise keep only those on the map."
    )
