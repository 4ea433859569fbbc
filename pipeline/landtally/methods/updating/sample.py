"""The labelled pixels that models are fitted to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from landtally.chunked.classes import check_class_count
from landtally.chunked.gather import gather
from landtally.chunked.points import Labels, Points, locate_points, one_per_pixel, report_dropped
from landtally.chunked.raster import Raster
from landtally.chunked.training import training_labels
from landtally.values.errors import some_of, warn
from landtally.values.legend import Legend, fold

from .empirical import STAR
from .evidence import Evidence
from .options import UpdateOptions

_STAR_VALUES = 30_000  # star centres × classes


@dataclass(frozen=True)
class Stars:
    """The raster around some labelled pixels: values by (band, STAR offset, centre)."""

    centres: Labels
    values: np.ndarray
    valid: np.ndarray

    def of_classes(self, codes: np.ndarray) -> "Stars":
        """Only the centres that are on valid pixels and have one of these classes."""
        kept = self.valid[0] & np.isin(self.centres.codes, codes)
        return Stars(self.centres[kept], self.values[..., kept], self.valid[:, kept])


@dataclass(frozen=True)
class Sample:
    evidence: Evidence
    legend: Legend
    reference: Labels  # in reading order, one per pixel, all on valid pixels
    values: np.ndarray  # the raster there, by (band, point)
    training: Labels | None
    stars: list[Stars]  # around the reference, then around the training data

    def classes(self, labels: Labels) -> np.ndarray:
        return np.searchsorted(self.evidence.codes, labels.codes).astype(np.uint8)


def collect(
    raster: Raster, evidence: Evidence, legend: Legend, points: Points, training: Any, options: UpdateOptions
) -> Sample:
    """Place the reference and training data, and read the raster at and around them in one pass."""
    grid = raster.grid
    located, faults, legend = locate_points(points, grid, legend, evidence.mapped)
    placed = np.flatnonzero(faults == "")
    sets, trained = [located[placed]], None
    if training is not None:
        trained, legend = _training(training, raster, legend, evidence, options)
        sets.append(trained[grid.contains(trained.rows, trained.cols)])

    most = _STAR_VALUES // max(len(evidence.mapped), 6) * (evidence.kind != "extent")
    centres = [thinned(labels, most)[0] for labels in sets]
    rows = np.concatenate([sets[0].rows, *((c.rows + STAR[:, :1]).ravel() for c in centres)])
    cols = np.concatenate([sets[0].cols, *((c.cols + STAR[:, 1:]).ravel() for c in centres)])
    values = gather(raster, rows.clip(0, grid.height - 1), cols.clip(0, grid.width - 1), options.chunk_size)
    valid = evidence.is_valid(values) & grid.contains(rows, cols)

    stars, start = [], len(placed)
    for labels in centres:
        part, shape = slice(start, start + len(STAR) * len(labels)), (len(STAR), len(labels))
        stars.append(Stars(labels, values[:, part].reshape(raster.bands, *shape), valid[part].reshape(shape)))
        start = part.stop

    usable = valid[: len(placed)]
    faults[placed[~usable]] = "on nodata"
    report_dropped(points, faults, grid)
    reference, kept = one_per_pixel(sets[0][usable], points.source)
    at_points = values[:, np.flatnonzero(usable)[kept]]
    evidence.check(at_points, raster)
    evidence = evidence.including(reference.codes)
    stars = [around.of_classes(evidence.codes) for around in stars]
    trained = trained and trained[np.isin(trained.codes, evidence.codes)]
    check_class_count(len(evidence.codes), points.source)
    _warn_about_classes(evidence, reference, legend)
    return Sample(evidence, legend.covering(evidence.codes), reference, at_points, trained, stars)


def _training(
    training: Any, raster: Raster, legend: Legend, evidence: Evidence, options: UpdateOptions
) -> tuple[Labels, Legend]:
    """The column options were given for the reference; they apply here where the table has such columns."""
    headings = {fold(name) for name in getattr(training, "columns", ())}
    columns = options.model_dump(include={"class_column", "x_column", "y_column", "weight_column"})
    shared = options.model_copy(update={key: None for key, name in columns.items() if fold(name) not in headings})
    return training_labels(training, raster.grid, legend, evidence.mapped, shared, options.resample, off_map=True)


def thinned(labels: Labels, most: int) -> tuple[Labels, np.ndarray]:
    """About `most` labels, taken from the common classes first and reweighted, and their positions."""
    if len(labels) <= most or not most:
        kept = np.arange(min(len(labels), most))
        return labels[kept], kept
    _, classes, counts = np.unique(labels.codes, return_inverse=True, return_counts=True)
    quotas = np.minimum(counts, np.ceil(most * np.sqrt(counts) / np.sqrt(counts).sum())).astype(int)
    rng = np.random.default_rng(0)
    ordered = np.argsort(labels.keys, kind="stable")  # so that the order of the user's rows does not matter
    kept = np.concatenate([rng.choice(ordered[classes[ordered] == k], n, replace=False) for k, n in enumerate(quotas)])
    gain = np.bincount(classes, labels.weights) / np.bincount(classes[kept], labels.weights[kept])
    return replace(labels[kept], weights=labels.weights[kept] * gain[classes[kept]]), kept


def _warn_about_classes(evidence: Evidence, reference: Labels, legend: Legend) -> None:
    if len(unsampled := np.setdiff1d(evidence.mapped, reference.codes)):
        warn(
            "No reference point has these classes, so their areas are poorly known: "
            f"{some_of(map(legend.name, unsampled))}."
        )
    if len(evidence.mapped) and len(unmapped := np.setdiff1d(reference.codes, evidence.mapped)):
        warn(
            "These classes are in the reference but not on the map, and are added: "
            f"{some_of(map(legend.name, unmapped))}."
        )
