"""The `sample` jobs. Those for reference data are here, and those of a field survey in `survey`."""

from landtally.chunked.overview import Overview
from landtally.chunked.raster import Raster
from landtally.io.tables import write_table
from landtally.methods.sampling.api import SamplePlan, draw_sample, sample_size
from landtally.methods.sampling.options import SampleOptions, SizeOptions
from landtally.reports.page import Page, Section
from landtally.reports.point_maps import Backdrop, points_picture
from landtally.reports.sampling import shown

from . import survey
from .describe import grid_sentence, nodata_sentence
from .options.sampling import DrawJob, EstimateJob, HouseholdsJob, SixCitiesJob, SizeJob
from .point_files import POINT_FILES, write_points
from .run import Run

OUTPUTS = (*POINT_FILES, "strata.csv", "expected.csv", *survey.OUTPUTS)
_TITLES = {
    "simple": "Simple random",
    "systematic": "Systematic",
    "stratified": "Stratified random",
    "balanced": "Spatially balanced",
}
_FEW = 20


def run(job: DrawJob | SizeJob | SixCitiesJob | HouseholdsJob | EstimateJob, run: Run) -> Page:
    match job:
        case SixCitiesJob():
            return survey.design(job, run)
        case HouseholdsJob():
            return survey.households(job, run)
        case EstimateJob():
            return survey.estimate(job, run)
        case SizeJob():
            return _size(job, run)
    return _draw(job, run)


def _size(job: SizeJob, run: Run) -> Page:
    array = run.open_main(job.map)
    run.stage("Counting")
    plan = sample_size(array, **run.options(SizeOptions))
    sections = _plan_sections(plan, Raster.from_xarray(array), run)
    lead = (
        f"{_TITLES[job.design]} sampling with {plan.strata['points'].sum():,} points gives the expected errors shown."
    )
    run.summary += [shown(plan.expected), lead]
    return Page("Sample size", lead, sections)


def _draw(job: DrawJob, run: Run) -> Page:
    array, design = run.open_main(job.map), job.command.split()[1]
    run.stage("Drawing the sample")
    sample = draw_sample(array, design=design, **run.options(SampleOptions))
    run.stage("Writing")
    write_points(sample.points, {"Points": sample.points}, [], run.staged)
    raster = Raster.from_xarray(array)
    sections = _plan_sections(sample, raster, run)
    run.stage("Drawing the report")
    backdrop = Backdrop.of_classes(Overview.of(raster.grid.window).read(raster), sample.legend)
    sections.insert(
        1, Section("Map", grid_sentence(raster.grid), [points_picture(backdrop, sample.points)], legend=sample.legend)
    )
    lead = (
        f"{len(sample.points):,} points. Write each one's true class in the class column of points.csv or "
        "points.xlsx, "
        "then give that file to landtally assess or update as --reference. Label every point, and move none."
    )
    run.summary.append(lead)
    return Page(f"{_TITLES[design]} sample of {raster.name}", lead, sections)


def _plan_sections(plan: SamplePlan, raster: Raster, run: Run) -> list[Section]:
    write_table(plan.strata, run.staged / "strata.csv")
    write_table(plan.expected, run.staged / "expected.csv")
    valid = int(plan.strata["pixels"].sum())
    facts = nodata_sentence(raster, valid)
    if len(plan.strata) > 1 and (few := int((plan.strata["points"] < plan.strata["pixels"].clip(upper=_FEW)).sum())):
        facts += f" Strata with under {_FEW} points, too few for their own accuracy: {few}. --minimum gives them more."
    run.summary += [facts, shown(plan.strata)]
    run.results.update(points=int(plan.strata["points"].sum()), valid_pixels=valid)
    caution = (
        "These rest on the guessed user's accuracies (--expected-accuracy, 0.8 if not given), with each class's errors "
        "spread over the others by area. A 95% interval reaches about two standard errors either way."
    )
    return [
        Section("Strata", facts, table=shown(plan.strata)),
        Section("Expected errors", caution, table=shown(plan.expected)),
    ]
