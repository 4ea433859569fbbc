"""The Six Cities design over many seeds: python benchmarks/sampling_checks.py BEFORE AFTER 22,23,24 [SEEDS]

Are pixels drawn as often as their stated probabilities say, and do a simulated survey's intervals hold the truth?
"""

import sys
import warnings

import dask
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from landtally import InputWarning, open_raster
from landtally.methods.sampling.estimates import survey_estimates
from landtally.methods.sampling.six_cities import field_sample
from measure import print_table


def frequencies(strata, table, seen, seeds):
    """With the stated chance p, a pixel's count is binomial, so the mean of (count − np)² / np(1 − p) is 1."""
    for number, row in enumerate(table.itertuples(), start=1):
        cells = []
        for counts, chance in zip(seen, (row.candidate_probability, row.stated), strict=True):
            found = counts[strata == number]
            dispersion = np.mean((found - seeds * chance) ** 2) / (seeds * chance * (1 - chance))
            spread = np.sqrt((2 + (1 - 6 * chance * (1 - chance)) / (seeds * chance * (1 - chance))) / len(found))
            cells += [f"{found.mean() / seeds / chance:.3f}", f"{dispersion:.2f} ± {spread:.2f}"]
        yield row.stratum, f"{row.pixels:,}", *cells


def main(before, after, urban, seeds=1000):
    seeds, rng = int(seeds), np.random.default_rng(0)
    maps = open_raster(before).load(), open_raster(after).load()
    first = field_sample(*maps, urban=urban)
    strata = first.strata_map.values
    # Households: a smooth surface plus a step for each mask, with a variance twice as high in the low band.
    surface = gaussian_filter(rng.normal(size=strata.shape), 10)
    means = surface / surface.std() + (strata + 1) // 2 * 0.5
    deviations = np.where(strata % 2, 2**0.5, 1.0)
    seen, covered = np.zeros((2, *strata.shape)), []
    for seed in range(seeds):
        sample = field_sample(*maps, urban=urban, seed=seed)
        for counts, table in zip(seen, (sample.candidates, sample.points), strict=True):
            counts[table["row"], table["col"]] += 1
        homes = sample.points.loc[sample.points.index.repeat(6)]
        at = homes["row"], homes["col"]
        results = pd.DataFrame({"id": homes["id"], "answer": rng.normal(means[at], deviations[at])})
        found = survey_estimates(sample.points, results)
        truths = (found.estimates.iloc[0], means[strata > 0].mean()), (found.variability.iloc[0], 2)
        covered.append([row["lower"] <= truth <= row["upper"] for row, truth in truths])
    stated = first.candidates.groupby("stratum")["inclusion_probability"].first()
    table = first.strata.assign(stated=first.strata["stratum"].map(stated))
    headings = ["Stratum", "Pixels", "Candidate: drawn / stated", "Dispersion", "Final: drawn / stated", "Dispersion"]
    print_table(headings, frequencies(strata, table, seen, seeds))
    shares = (f"{share:.1%}" for share in np.mean(covered, axis=0))
    print_table(["95% interval", "Holds the truth"], zip(("Mean", "Ratio of variances"), shares, strict=True))


if __name__ == "__main__":
    with dask.config.set(scheduler="synchronous"), warnings.catch_warnings(action="ignore", category=InputWarning):
        main(*sys.argv[1:])
