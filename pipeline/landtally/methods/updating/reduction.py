"""What is kept of the realizations: counts per pixel, and one area per zone, class and realization.

The paper's double sum of covariances over a zone's pixel pairs equals the covariance of those areas.
"""

from dataclasses import dataclass

import numpy as np

from landtally.chunked.classes import NO_CLASS
from landtally.chunked.sums import Sums
from landtally.chunked.tally import tally_indices
from landtally.chunked.zones import Runs
from landtally.values.window import Window
from landtally_kernels.tally import count_realizations, tally_agreement, tally_realizations

from .simulation import Simulator


@dataclass(frozen=True)
class Reduced:
    """Some or all realizations of one block. Areas are integers by (zone of the runs, class, realization)."""

    classified: np.ndarray
    counts: np.ndarray  # (class, row, column)
    areas: np.ndarray
    best: np.ndarray | None = None  # the MAP class, once all realizations are in
    agreeing: np.ndarray | None = None
    realizations: np.ndarray | None = None  # (pixel, realization), if they are to be kept


def reduce_batch(
    simulator: Simulator,
    values: np.ndarray,
    window: Window,
    block: Window,
    runs: Runs,
    batch: range,
    only: bool,
    keep: bool,
) -> Reduced:
    """Simulate and reduce. The `only` batch of a block knows the MAP map, and so can tally agreement with it too."""
    classified, realizations = simulator.run(values, window, block, batch)
    size = len(simulator.evidence.codes)
    counts = np.zeros((size, *block.shape), np.uint16)
    count_realizations(realizations, counts.reshape(size, -1))
    areas = np.zeros((len(runs.zones), size, realizations.shape[1]), np.int64)
    if len(realizations):
        tally_realizations(realizations, runs.table, areas)
    best = (_most_frequent(counts) if len(realizations) else classified) if only else None
    agreeing = None if best is None else _agreeing(realizations, best, runs, size)[..., : len(batch)]
    kept = realizations[:, : len(batch)] if keep else None
    return Reduced(classified, counts, areas[..., : len(batch)], best, agreeing, kept)


def merge_batches(parts: list[Reduced]) -> Reduced:
    counts = sum((part.counts for part in parts[1:]), parts[0].counts)
    areas = np.concatenate([part.areas for part in parts], axis=2)
    return Reduced(parts[0].classified, counts, areas, _most_frequent(counts))


def agreement_again(
    simulator: Simulator, values: np.ndarray, window: Window, block: Window, runs: Runs, batch: range, whole: Reduced
) -> np.ndarray:
    """Agreement with a MAP map that took several batches. Simulating again costs time, where keeping costs memory."""
    assert whole.best is not None
    _, realizations = simulator.run(values, window, block, batch)
    return _agreeing(realizations, whole.best, runs, len(whole.counts))[..., : len(batch)]


def zone_sums(whole: Reduced, runs: Runs, later_agreeing: list[np.ndarray]) -> Sums:
    """By (zone, class): each realization's area, then its agreeing area, then pixels and area of each of two maps."""
    assert whole.best is not None
    counted = [tally_indices(classes, runs, len(whole.counts)) for classes in (whole.best, whole.classified)]
    agreeing = later_agreeing if whole.agreeing is None else [whole.agreeing]
    return Sums(runs.zones, np.concatenate([whole.areas, *agreeing, *counted], axis=2))


def _most_frequent(counts: np.ndarray) -> np.ndarray:
    """The lowest class wins a tie."""
    best, highest = np.full(counts.shape[1:], NO_CLASS, np.uint8), np.zeros(counts.shape[1:], np.uint16)
    for k, count in enumerate(counts):
        best += (count > highest).view(np.uint8) * (np.uint8(k) - best)  # several times as fast as argmax
        np.maximum(highest, count, out=highest)
    return best


def _agreeing(realizations: np.ndarray, best: np.ndarray, runs: Runs, size: int) -> np.ndarray:
    areas = np.zeros((len(runs.zones), size, realizations.shape[1]), np.int64)
    if len(realizations):
        tally_agreement(realizations, best.ravel(), runs.table, areas)
    return areas
