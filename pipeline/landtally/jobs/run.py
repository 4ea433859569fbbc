"""Running any job: the scheduler, the warnings, the output folder and its record."""

import contextlib
import platform
import re
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from landtally.chunked.client import Progress, computing
from landtally.io.features import read_features, read_features_or_raster
from landtally.io.legends import read_legend
from landtally.io.paths import split_part
from landtally.io.rasters import open_raster
from landtally.io.tables import write_table
from landtally.reports.page import Page, write_page
from landtally.values.errors import InputWarning
from landtally.values.options import Options

from .folder import local_path, publish, replaceable, scratch_in
from .options.common import Job

REPORT, DROPPED = "report.html", "dropped_points.csv"
_PACKAGES = ("landtally", "dask", "distributed", "numba", "numpy", "rasterio", "scipy", "xarray", "zarr")


@dataclass
class Run:
    """One job under way. A job's module has `run(job, run)`, and lists what it may write in `OUTPUTS`."""

    job: Job
    stage: Callable[[str], None]
    staged: Path = field(init=False)
    warnings: list[Warning] = field(default_factory=list)
    summary: list[str | pd.DataFrame] = field(default_factory=list)  # for the terminal
    results: dict[str, Any] = field(default_factory=dict)  # for run.json
    output: Path | None = None

    def open_main(self, source: Any, chunk_size: int | None = None) -> xr.DataArray:
        legend = None if self.job.legend is None else read_legend(self.job.legend, self.job.encoding)
        return open_raster(source, nodata=self.job.nodata, legend=legend, chunk_size=chunk_size)

    def open_points(self, path: str) -> pd.DataFrame:
        return read_features(path, encoding=self.job.encoding)

    def open_other(self, path: str | None) -> Any:
        return None if path is None else read_features_or_raster(path, self.job.encoding)

    def options(self, kind: type[Options]) -> dict[str, Any]:
        """The part of the job that a method takes."""
        return self.job.model_dump(include=set(kind.model_fields))

    @property
    def messages(self) -> list[str]:
        return list(dict.fromkeys(map(str, self.warnings)))


def execute(job: Job, stage: Callable[[str], None] = lambda _: None, progress: Progress | None = None) -> Run:
    module, run = import_module(f"{__package__}.{job.command.split()[0]}"), Run(job, stage)
    with _collecting(run.warnings), computing(job.scheduler, job.workers, progress):
        if not module.OUTPUTS or (job.output is None and job.command == "info"):
            module.run(job, run)
            return run
        started, clock = datetime.now(UTC), time.perf_counter()
        run.output = local_path(job.output or f"landtally-{job.command.split()[0]}")
        inputs = {name: value for name in (*job.inputs, "legend") if (value := getattr(job, name))}
        paths = [
            split_part(path)[0] for value in inputs.values() for path in ([value] if isinstance(value, str) else value)
        ]
        earlier = replaceable(run.output, job.command, (*module.OUTPUTS, REPORT, DROPPED), paths)
        with scratch_in(run.output) as run.staged:
            page: Page = module.run(job, run)
            if dropped := [warning.table for warning in run.warnings if hasattr(warning, "table")]:
                write_table(pd.concat(dropped), run.staged / DROPPED)
            record = {
                "command": job.command,
                "inputs": _without_secrets(inputs),
                "options": _without_secrets(job.model_dump(mode="json", exclude={*job.inputs, "legend"})),
                "seed": getattr(job, "seed", None),
                "versions": {
                    "python": platform.python_version(),
                    **{name: metadata.version(name) for name in _PACKAGES},
                },
                "started": started.isoformat(timespec="seconds"),
                "results": run.results,
                "warnings": run.messages,
            }
            write_page(page, record, run.staged / REPORT)
            publish(run.staged, run.output, earlier, record | {"seconds": round(time.perf_counter() - clock, 2)})
    return run


@contextlib.contextmanager
def _collecting(found: list[Warning]) -> Iterator[None]:
    """Keep the warnings about input; show any other as usual."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        show = warnings.showwarning

        def keep(message: Any, *where: Any) -> None:
            found.append(message) if isinstance(message, InputWarning) else show(message, *where)

        warnings.showwarning = keep  # type: ignore[assignment]
        yield


def _without_secrets(value: Any) -> Any:
    """URLs lose their passwords and their queries, which may hold signatures."""
    if isinstance(value, dict):
        return {key: _without_secrets(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_secrets(item) for item in value]
    return re.sub(r"(?<=://)[^/@]*@|\?.*", "", value) if isinstance(value, str) and "://" in value else value
