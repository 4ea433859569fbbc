"""What each command takes. These modules load no numerics, so that help is quick."""

from . import accuracy, change, maps, monitoring, resolution, sampling, tiles
from .common import Job

JOBS: tuple[type[Job], ...] = tuple(
    job for group in (maps, accuracy, tiles, change, sampling, monitoring, resolution) for job in group.JOBS
)
