"""Predicted against observed area, and how much bias the correction removes.

python benchmarks/resolution_bias.py DATA_FOLDER

The correction sees the coarse map and its threshold, never the fine map. Its form was chosen on the `--design` maps.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import landtally
from landtally.methods.resolution.api import degrade, true_share
from landtally.methods.resolution.fields import random_field
from measure import print_table

SIZES, THRESHOLDS = (2, 4, 8, 16, 32), (0.2, 0.5, 0.8)
REPORTED = {
    "Frederick, forest": ("maps/nlcd_2016_frederick_md.tif", (41, 42, 43)),
    "Frederick, developed": ("maps/nlcd_2016_frederick_md.tif", (21, 22, 23, 24)),
    "Cropland Data Layer, corn": ("maps/usda_cdl_2021.tif", (1,)),
    "Cropland Data Layer, grass": ("maps/usda_cdl_2021.tif", (176,)),
}
DESIGN = {
    "Augusta, evergreen": ("fragstats/augusta_nlcd.tif", (42,)),
    "Augusta, developed": ("fragstats/augusta_nlcd.tif", (21, 22, 23, 24)),
    "Augusta, pasture": ("fragstats/augusta_nlcd.tif", (81,)),
    "Northampton, forest": ("nlcd_northampton/nlcd_2019.tiff", (41, 42, 43)),
    "Northampton, developed": ("nlcd_northampton/nlcd_2019.tiff", (21, 22, 23, 24)),
    "Northampton, wetland": ("nlcd_northampton/nlcd_2019.tiff", (90, 95)),
}


def as_map(mask):
    return xr.DataArray(mask.astype(np.uint8), dims=("y", "x"))


def fine_maps(data, design):
    for kind in ("clouds", "leads"):
        yield kind.capitalize(), random_field(kind, size=2048, seed=int(design)).values
    for name, (path, codes) in (DESIGN if design else REPORTED).items():
        mask = np.isin(landtally.open_raster(data / path).values, codes)
        yield name, mask[: len(mask) // 32 * 32, : mask.shape[1] // 32 * 32]


def corrections(fine, rng):
    for size in SIZES:
        shares = fine.reshape(len(fine) // size, size, -1, size).mean(axis=(1, 3))
        for threshold in THRESHOLDS:
            coarse = shares + rng.uniform(-1e-9, 1e-9, shares.shape) > threshold  # ties fall either way
            corrected = coarse.mean()
            if 0 < corrected < 1:
                corrected = true_share(as_map(coarse), threshold=threshold, subpixels=size)["share"][0]
            yield size, threshold, abs(coarse.mean() - fine.mean()), abs(corrected - fine.mean())


def removed(errors):
    return f"{1 - errors['after'].sum() / errors['before'].sum():.0%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--design", action="store_true")
    given = parser.parse_args()
    warnings.simplefilter("ignore", landtally.InputWarning)
    areas, misfits, scores = [], [], []
    for name, fine in fine_maps(given.data, given.design):
        fitted, paper = (degrade(as_map(fine), sizes=SIZES, covariance=kind) for kind in ("fitted", "exponential"))
        for threshold in THRESHOLDS:
            one = fitted.sel(threshold=threshold)
            cells = (f"{a:.3f} / {b:.3f}" for a, b in zip(one["predicted"].values, one["observed"].values, strict=True))
            areas.append((f"{name} ({fine.mean():.3f})" if threshold == THRESHOLDS[0] else "", threshold, *cells))
        misfits.append([f"{float(abs(one['predicted'] - one['observed']).mean()):.4f}" for one in (fitted, paper)])
        columns = ["size", "threshold", "before", "after"]
        scores.append(pd.DataFrame(corrections(fine, np.random.default_rng(0)), columns=columns).assign(name=name))
    print_table(["Map (true share)", "Threshold", *map(str, SIZES)], areas)
    rows = []
    for errors, misfit in zip([*scores, pd.concat(scores).assign(name="All")], [*misfits, ["", ""]], strict=True):
        parts = [*(part for _, part in errors.groupby("size")), errors[errors["threshold"] == 0.5], errors]
        rows.append((errors["name"].iloc[0], *misfit, *map(removed, parts)))
    print_table(["Map", "Misfit, fitted", "Misfit, exponential", *map(str, SIZES), "Threshold 0.5", "All"], rows)


if __name__ == "__main__":
    main()
