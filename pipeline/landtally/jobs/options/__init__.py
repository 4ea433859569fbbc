"""What each command takes. These modules load no numerics, so that help is quick."""

from . import accuracy, maps, monitoring, sampling
from .common import Job

JOBS: tuple[type[Job], ...] = (*maps.JOBS, *accuracy.JOBS, *sampling.JOBS, *monitoring.JOBS)
