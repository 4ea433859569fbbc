"""The `classify` job."""

import json

import numpy as np

from landtally.chunked.raster import Raster
from landtally.chunked.tally import count_classes
from landtally.chunked.zones import Zones
from landtally.io.cogs import write_cogs
from landtally.methods.classification.api import classify
from landtally.methods.classification.options import ClassifyOptions
from landtally.reports.maps import class_map
from landtally.reports.page import Page, Section
from landtally.reports.tables import class_rows, readable
from landtally.values.legend import Legend

from .describe import grid_sentence, nodata_sentence
from .options.maps import ClassifyJob
from .run import Run

OUTPUTS = ("map.tif", "probabilities.tif")


def run(job: ClassifyJob, run: Run) -> Page:
    image = run.open_main(job.image)
    run.stage("Fitting the classifier")
    result = classify(image, run.open_other(job.training), **run.options(ClassifyOptions))
    run.stage("Classifying")
    write_cogs({run.staged / f"{name}.tif": result[name] for name in ("map", "probabilities")})

    run.stage("Drawing the report")
    written = run.reopen("map.tif")
    raster, codes = Raster.from_xarray(written), result["class"].values
    zones = Zones.on(raster.grid)
    found = count_classes(raster, zones, job.chunk_size)
    pixels, area = np.zeros(len(codes), np.int64), np.zeros(len(codes))
    pixels[np.isin(codes, found.codes)], area[np.isin(codes, found.codes)] = found.pixels[0], found.area[0]
    legend, training = Legend.from_attrs(result["map"].attrs), json.loads(result.attrs["training"])
    table = class_rows(codes, legend).assign(
        pixels=pixels,
        area_ha=area if zones.areas.unit == "ha" else np.nan,
        training_pixels=training["pixels"],
        training_accuracy=np.divide(training["right"], training["pixels"]),
    )
    facts = nodata_sentence(Raster.from_xarray(image), int(pixels.sum()))
    if job.components:
        facts += f" The {job.components} components keep {result.attrs['explained_variance']:.1%} of the variance."
    run.summary += [facts, readable(table)]
    run.results.update(valid_pixels=int(pixels.sum()), explained_variance=result.attrs["explained_variance"])
    return Page(
        "Maximum likelihood classification",
        "Areas count the classified pixels. Accuracy on the training data flatters the map; reference points and "
        "landtally update give areas with error bars.",
        [
            Section("Classes", table=readable(table)),
            Section(
                "Map",
                f"{grid_sentence(raster.grid)} {facts}",
                [class_map(written, legend, "Classified")],
                legend=legend,
            ),
        ],
    )
