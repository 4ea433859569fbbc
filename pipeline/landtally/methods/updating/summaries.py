"""Areas, intervals and covariances from the result of `update`."""

from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from landtally.chunked.tally import warn_about_zones, zone_class_rows
from landtally.values.errors import InputError
from landtally.values.legend import Legend

Reading = Literal["extent", "agreement"]
READINGS: dict[Reading, str] = {"extent": "area", "agreement": "agreeing_area"}


def area_table(result: xr.Dataset, *, level: float | None = None) -> pd.DataFrame:
    """The area of each class in each zone, with its standard error and interval.

    `area_ha` is the mean over realizations and `se_ha` their standard deviation. `lower_ha` and `upper_ha` are
    quantiles that hold `level` between them, by default the run's. `mapped_ha` counts the MAP map's pixels, which
    shrinks rare classes, and `classified_ha` the input map's. With no CRS these columns are empty, and the same
    figures follow in pixels.
    """
    level = result.attrs["level"] if level is None else level
    if not 0 < level < 1:
        raise InputError(f"level cannot be {level}. Give a probability between 0 and 1, such as 0.95.")
    totals = result[[name for name in ("area", "mapped_area", "classified_area") if name in result]].compute()
    areas, unit = totals["area"].values, totals["area"].attrs["units"]
    mean = areas.mean(axis=2)
    # With these plotting positions, one more realization falls inside with just the stated probability.
    lower, upper = np.quantile(areas, [(1 - level) / 2, (1 + level) / 2], axis=2, method="weibull")
    columns = {
        "area": mean,
        "se": (areas - areas[..., :1]).std(axis=2),
        "lower": np.minimum(lower, mean),
        "upper": np.maximum(upper, mean),
        "mapped": totals["mapped_area"].values,
        "classified": totals["classified_area"].values if "classified_area" in totals else np.full(mean.shape, np.nan),
    }
    zones, codes = result["zone"].values, result["class"].values
    warn_about_zones(zones, mean.sum(axis=1), unit)
    legend = Legend.from_attrs(result["map"].attrs)
    table = zone_class_rows(zones, codes, [legend.name(code) for code in codes])
    table = table.assign(**{f"{name}_ha": np.nan for name in columns})
    return table.assign(**{f"{name}_{unit}": values.ravel() for name, values in columns.items()})


def covariance(result: xr.Dataset, *, reading: Reading = "extent", between_zones: bool = False) -> xr.DataArray:
    """Error covariances of class areas: (zone, class, class_2), or (zone, class, zone_2, class_2) between zones.

    The "extent" reading is the covariance of the area that realizations give each class. The "agreement" reading
    counts only the pixels where a realization also agrees with the MAP map. As in the paper, the divisor is the
    number of realizations. Select zones from `result` first to keep the between-zone array small.
    """
    if reading not in READINGS:
        raise InputError(f"reading cannot be {reading!r}. Give 'extent' or 'agreement'.")
    areas = result[READINGS[reading]].reset_coords(drop=True)
    centred = areas - areas.isel(realization=0, drop=True)  # so that a fixed area has exactly no variance
    centred = centred - centred.mean("realization")
    other = centred.rename({"class": "class_2", **({"zone": "zone_2"} if between_zones else {})})
    found = xr.dot(centred, other, dim="realization") / areas.sizes["realization"]
    return found.rename("covariance").drop_attrs().assign_attrs(units=f"{areas.attrs['units']}2", reading=reading)


def covariance_table(result: xr.Dataset, between_zones: bool) -> pd.DataFrame:
    """Both readings in long form."""
    parts = {
        reading: covariance(result, reading=reading, between_zones=between_zones).to_series() for reading in READINGS
    }
    unit = result["area"].attrs["units"]
    return pd.concat(parts, names=["reading"]).rename(f"covariance_{unit}2").reset_index()
