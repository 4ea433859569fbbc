"""`update`: from soft data and reference points to a lazy Dataset."""

import json
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from landtally.chunked.blocks import Blocks
from landtally.chunked.points import Points
from landtally.chunked.raster import Raster
from landtally.chunked.zones import Zones
from landtally.values.errors import InputError, some_of, warn
from landtally.values.legend import Legend
from landtally.values.limits import MAX_ZONE_TOTALS
from landtally.values.options import takes

from .cokriging import CokrigingModel, fit_cokriging
from .empirical import Correlogram
from .evidence import Evidence, extent_around
from .lazy_result import lazy_result
from .options import UpdateOptions
from .sample import Sample, collect
from .simulation import Covariances, Simulator
from .variograms import VariogramFile
from .visiting import Lattices

_TOP_SPACINGS = (8, 16, 32)
_MOST_BARRIERS = 127


@takes(UpdateOptions)
def update(
    soft: xr.DataArray | None,
    reference: Any,
    *,
    training: Any = None,
    zones: Any = None,
    variograms: dict[str, Any] | None = None,
    like: xr.DataArray | None = None,
    **options: Any,
) -> xr.Dataset:
    """Update a classified map with reference points, by sequential indicator simulation.

    The models are fitted now, which reads the blocks that hold points, and a class map once in full to find its
    classes. The simulation runs when the result is computed or written; do that once, for all the variables needed.

    Parameters
    ----------
    soft
        A class map (y, x), or probabilities (class, y, x) labelled by class code. None for points alone, with
        `like` or `pixel_size`.
    reference
        A DataFrame of x, y (or lon, lat) and class, or a GeoDataFrame of points. They are fixed in every realization.
    training
        Contiguous labels (a raster, polygons or points), on the map or beside it. They only fit the variograms.
    zones
        A GeoDataFrame of polygons or an integer raster.
    variograms
        Models to use instead of fitted ones, as in a run's variograms.json.
    like
        With no soft data: a raster that gives the grid, and whose nodata is left out.

    Returns
    -------
    A lazy Dataset: `map`, `confidence`, `frequency` and `classified` by pixel; `area` and `agreeing_area` by zone,
    class and realization; `mapped_area` and `classified_area` by zone and class. See `area_table` and `covariance`.
    """
    chosen = UpdateOptions.parse(options)
    points = Points.from_table(reference, chosen)
    raster, evidence, legend = _soft_source(soft, like, points, chosen)
    zoning = Zones.on(raster.grid, zones, chosen)
    sample = collect(raster, evidence, legend, points, training, chosen)
    size = len(sample.evidence.codes)
    if len(zoning.names) * size * chosen.realizations > MAX_ZONE_TOTALS:
        raise InputError(
            f"{len(zoning.names):,} zones × {size} classes × {chosen.realizations:,} realizations is past the limit of "
            f"{MAX_ZONE_TOTALS:,} totals. Use fewer zones or realizations."
        )
    barriers = _barriers(chosen.barrier, sample)
    spacing = float(np.sqrt(raster.grid.window.size / len(sample.reference)))
    with threadpool_limits(1):  # BLAS rounds differently with more threads
        model = fit_cokriging(sample, variograms, spacing, chosen)
    lattices = _lattices(model, spacing, sample.evidence.kind == "extent")
    simulator = Simulator(
        sample.evidence,
        model.calibration,
        Covariances.of(model.variograms, lattices.reach),
        lattices,
        sample.reference.rows.astype(np.int32),
        sample.reference.cols.astype(np.int32),
        sample.classes(sample.reference),
        barriers,
        chosen.neighbours,
        chosen.realizations_per_order,
        chosen.seed,
    )
    large = raster.grid.window.size > 1500**2 and size <= 24
    blocks = Blocks.of(raster.grid, chosen.chunk_size or (1024 if large else 512 if size <= 100 else 256))
    result = lazy_result(
        raster, simulator, zoning, sample.legend, blocks, chosen.realizations, chosen.keep_realizations
    )
    return result.assign_attrs(_description(model, sample, chosen))


def _soft_source(soft: Any, like: Any, points: Points, options: UpdateOptions) -> tuple[Raster, Evidence, Legend]:
    if sum(source is not None for source in (soft, like, options.pixel_size)) != 1:
        raise InputError(
            "Give one of these: a class map or probabilities; or, for points alone, --like or --pixel-size."
        )
    if soft is not None:
        raster = Raster.from_xarray(soft)
        return raster, *Evidence.of(raster, options.chunk_size)
    raster = Raster.from_xarray(like) if options.pixel_size is None else extent_around(points, options.pixel_size)
    return raster, Evidence.extent_of(raster), raster.legend


def _barriers(labels: tuple[str, ...], sample: Sample) -> tuple[int, ...]:
    mapped = sample.evidence.mapped.tolist()
    codes = {sample.legend.code_of(label, mapped) for label in labels}
    if not codes <= set(mapped) or len(codes) > _MOST_BARRIERS:
        names = some_of(map(sample.legend.name, mapped), 20) or "there is no map"
        raise InputError(f"--barrier {some_of(labels)}: give up to {_MOST_BARRIERS} classes of the map ({names}).")
    return tuple(k for k, code in enumerate(sample.evidence.codes) if code in codes)


def _lattices(model: CokrigingModel, spacing: float, points_only: bool) -> Lattices:
    """Coarser lattices carry correlation further but widen the halo. Past the points' spacing they add nothing."""
    longest = max(variogram.effective_range() for variogram in model.variograms)
    wanted = min(longest / 2, spacing)
    lattices = Lattices(next((top for top in _TOP_SPACINGS if top >= wanted), _TOP_SPACINGS[-1]))
    if points_only and wanted > lattices.reach:
        warn(
            f"The points lie about {spacing:.0f} pixels apart but inform only {lattices.reach} around them. Use "
            "larger pixels."
        )
    return lattices


def _description(model: CokrigingModel, sample: Sample, options: UpdateOptions) -> dict[str, Any]:
    """Attributes are numbers and text, so that any format can store them."""
    variograms = VariogramFile(classes=dict(zip(map(str, sample.evidence.codes), model.variograms, strict=True)))

    def listed(correlogram: Correlogram) -> dict[str, Any]:
        return {name: np.round(values, 4).tolist() for name, values in vars(correlogram).items()}

    return {
        "method": options.method,
        "seed": options.seed,
        "level": options.level,
        "reference_points": len(sample.reference),
        "variograms": variograms.model_dump_json(),
        "correlograms": json.dumps({"direct": listed(model.direct), "cross": listed(model.cross)}),
    }
