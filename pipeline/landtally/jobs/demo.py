"""The `demo` job: the real pipeline, through real files, on a generated scene."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from landtally.io.cogs import write_cogs
from landtally.io.features import read_features
from landtally.io.tables import write_table
from landtally.io.zarr_stores import open_result
from landtally.methods.classification.api import classify
from landtally.methods.scenes.landscape import LEGEND, generate_scene, systematic_pixels
from landtally.reports.maps import class_map
from landtally.reports.page import Page, Section
from landtally.reports.tables import readable
from landtally.values.agreement import kappa
from landtally.values.grid import Grid

from . import update
from .options.maps import DemoJob
from .run import Run

OUTPUTS = (*update.OUTPUTS, "inputs")
_TRAINING_PIXELS, _REFERENCE_SHARE = 3000, 0.05


def run(job: DemoJob, run: Run) -> Page:
    run.stage("Generating a scene")
    rng, inputs = np.random.default_rng(job.seed), run.staged / "inputs"
    scene = generate_scene(job.size, rng)
    sampled = systematic_pixels(scene.truth.shape, _REFERENCE_SHARE, rng)
    inputs.mkdir()
    write_cogs({inputs / "image.tif": scene.image, inputs / "truth.tif": scene.truth})
    write_table(scene.points(*scene.random_pixels(_TRAINING_PIXELS, rng)), inputs / "training.csv")
    write_table(scene.points(*sampled), inputs / "reference.csv")
    _write_quarters(scene.grid, inputs / "zones.geojson")

    run.stage("Classifying")
    classified = classify(
        run.reopen("inputs/image.tif"), read_features(inputs / "training.csv"), chunk_size=job.chunk_size
    )
    write_cogs(
        {inputs / "classified.tif": classified["map"], inputs / "probabilities.tif": classified["probabilities"]}
    )
    reference, zones = read_features(inputs / "reference.csv"), read_features(inputs / "zones.geojson")
    page = update.update_and_write(run, run.reopen("inputs/probabilities.tif"), None, reference, zones)

    result, unseen = open_result(run.work.shared), np.ones(scene.truth.shape, bool)
    unseen[sampled] = False
    maps = {"before": result["classified"], "after": result["map"]}
    scores = {when: _score(array.values[unseen], scene.truth.values[unseen]) for when, array in maps.items()}
    table = readable(
        pd.DataFrame(scores.values()).assign(map=["Before (classified)", "After (MAP)"])[["map", "accuracy", "kappa"]]
    )
    caption = "Accuracy against the known truth, off the reference sample."
    run.summary += [caption, table]
    run.results.update(scores)
    check = Section("Against the truth", caption, [class_map(scene.truth, LEGEND, "Truth")], table, LEGEND)
    return replace(page, title="Demo: " + page.title.lower(), sections=[*page.sections[:2], check, *page.sections[2:]])


def _score(mapped: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    return {"accuracy": float(np.mean(mapped == truth)), "kappa": kappa(mapped, truth)}


def _write_quarters(grid: Grid, path: Path) -> None:
    assert grid.crs is not None
    features = []
    for (row, col), name in zip(
        np.ndindex(2, 2), ("North-west", "North-east", "South-west", "South-east"), strict=True
    ):
        rows, cols = (
            (row + np.array([0, 1, 1, 0, 0])) * grid.height // 2,
            (col + np.array([0, 0, 1, 1, 0])) * grid.width // 2,
        )
        ring = np.column_stack(grid.to_world(rows, cols)).tolist()
        features.append(
            {"type": "Feature", "properties": {"zone": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        )
    crs = {"type": "name", "properties": {"name": grid.crs.to_string()}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}), encoding="utf-8")
