"""Bias and coverage of `monitor` over repeated samples of real maps: python benchmarks/monitor_coverage.py DATA_FOLDER

The fine map is the truth. The coarse map is its 3 × 3 majority, and a sample is a square of 6 × 6 coarse pixels.
Zones come from the coarse map alone; counties are Voronoi cells, and provinces groups of them.
A unit's departure from its zones is fixed, so the borders are drawn anew every 20 samples.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

import landtally
from landtally.methods.monitoring.api import monitor
from measure import print_table

CASES = {
    "cropland": ("maps/nlcd_2016_frederick_md.tif", (81, 82), "static"),
    "forest": ("fragstats/augusta_nlcd.tif", (41, 42, 43), "static"),
    "developed": ("nlcd_northampton/nlcd_2019.tiff", (21, 22, 23, 24), "dynamic"),
}
METHODS = {
    "direct": {"method": "direct"},
    "indirect, paper's error": {"variance": "paper"},
    "indirect, sampling error": {"uniform_zones": True},
    "indirect, fuller error": {},
    "composite": {"method": "composite"},
}
COARSE, PLOT, ZONES, COUNTIES, PROVINCES = 3, 6, 4, 60, 4
DRAWS_PER_LAYOUT = 20


def population(path, codes, kind, rng):
    """Every piece of every possible sample; a square may straddle counties and zones."""
    fine = np.isin(landtally.open_raster(path).values, codes)
    height, width = (size // (COARSE * PLOT) * PLOT for size in fine.shape)
    share = fine[: height * COARSE, : width * COARSE].reshape(height, COARSE, width, COARSE).mean(axis=(1, 3))
    gross = share > 0.5 if kind == "static" else np.ones(share.shape, bool)
    density = gaussian_filter((share > 0.5).astype(float), 8)[gross]
    places = np.argwhere(gross)
    seats, capitals = (rng.uniform(0, share.shape, (count, 2)) for count in (COUNTIES, PROVINCES))
    county = KDTree(seats).query(places)[1]
    pixels = pd.DataFrame(
        {
            "footprint": places[:, 0] // PLOT * width + places[:, 1] // PLOT,
            "unit": county.astype(str),
            "province": KDTree(capitals).query(seats)[1][county].astype(str),
            "zone": pd.qcut(density, ZONES, labels=False).astype(str),
            "y": places[:, 0] // PLOT,
            "x": places[:, 1] // PLOT,
            "gross_ha": 0.81,
            "excluded_ha": 0.81 * (1 - share[gross]),
        }
    )
    return pixels.groupby(list(pixels.columns[:6]), as_index=False).sum()


def trials(pieces, kind, size, rng):
    overlay = pieces.groupby(["unit", "province", "zone"], as_index=False)["gross_ha"].sum()
    net = pieces.assign(all="all", truth=pieces["gross_ha"] - pieces["excluded_ha"])
    truth = pd.concat({tier: net.groupby(tier)["truth"].sum() for tier in ("all", "province", "unit")})
    found = []
    for _ in range(DRAWS_PER_LAYOUT):
        samples = pieces[pieces["footprint"].isin(rng.choice(pieces["footprint"].unique(), size, replace=False))]
        for method, options in METHODS.items():
            areas = monitor(samples, overlay, kind=kind, parent_columns="province", **options).areas
            found.append(areas.assign(method=method))
    return pd.concat(found).join(truth, on=["tier", "zone"])


def score(table):
    table["error"] = (table["area_ha"] - table["truth"]) / table["truth"]
    table["covered"] = ((table["lower_ha"] <= table["truth"]) & (table["truth"] <= table["upper_ha"])).astype(float)
    table["covered"] = table["covered"].where(table["se_ha"].notna())
    for method, rows in table.groupby("method", sort=False):
        whole, provinces, counties = (rows[rows["tier"] == tier] for tier in ("all", "province", "unit"))
        yield (
            method,
            f"{whole['error'].mean():+.2%} ± {whole['error'].sem():.2%}",
            *(f"{part['covered'].mean():.1%}" for part in (whole, provinces, counties)),
            f"{counties['se_ha'].notna().mean():.0%}",
            f"{((counties['area_ha'] - counties['truth']) ** 2).mean() ** 0.5 / counties['truth'].mean():.1%}",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--size", type=int, default=150)
    given = parser.parse_args()
    warnings.simplefilter("ignore", landtally.InputWarning)
    headings = ["Case", "Model", "Bias of total", "Total", "Provinces", "Counties", "With an error", "County RMSE"]
    rows = []
    for case in given.cases:
        path, codes, kind = CASES[case]
        rng = np.random.default_rng(0)
        layouts = (population(given.data / path, codes, kind, rng) for _ in range(given.draws // DRAWS_PER_LAYOUT))
        table = pd.concat([trials(pieces, kind, given.size, rng) for pieces in layouts])
        rows += [(case, *row) for row in score(table)]
    print_table(headings, rows)


if __name__ == "__main__":
    main()
