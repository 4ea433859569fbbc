"""Choosing where Dask computes, and showing its progress."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import dask
from dask.callbacks import Callback
from dask.system import CPU_COUNT

from landtally.values.errors import InputError, some_of

PROCESSES, SLURM = "processes", "slurm"
Progress = Callable[[int, int], None]  # tasks done, tasks in all


@contextlib.contextmanager
def computing(scheduler: str | None, workers: int | None, progress: Progress | None = None) -> Iterator[None]:
    """Compute on the scheduler at an address or in a file, on Slurm, on processes here, or by default on threads.

    With no choice made, a client that is already active is used.
    """
    if scheduler is None and (workers is not None or not _has_client()):
        with dask.config.set(scheduler="threads", num_workers=workers), _ThreadProgress(progress):
            yield
        return
    from distributed import get_client

    with contextlib.ExitStack() as stack:
        client = get_client() if scheduler is None else _connect(scheduler, workers, stack)
        _check_workers(client)
        chosen = client if progress is None else _watched(client, progress)
        stack.enter_context(dask.config.set({"scheduler": chosen, "landtally.client": client}))
        yield


def thread_count() -> int:
    """How many tasks can run at once."""
    client = dask.config.get("landtally.client", None)
    return max(1, sum(client.nthreads().values())) if client else dask.config.get("num_workers", None) or CPU_COUNT


def _has_client() -> bool:
    return "distributed" in sys.modules and dask.config.get("scheduler", None) == "dask.distributed"


def _connect(scheduler: str, workers: int | None, stack: contextlib.ExitStack) -> Any:
    from distributed import Client, LocalCluster

    target: dict[str, Any] = {"address": scheduler}
    if scheduler == PROCESSES:
        # Even with no dashboard the scheduler takes a port, and would warn if another run held the usual one.
        quiet: dict[str, Any] = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
        cluster = LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", **quiet)
        target["address"] = stack.enter_context(cluster)
    elif scheduler == SLURM:
        target["address"] = stack.enter_context(_slurm_cluster())
        target["address"].scale(workers or 1)
    elif scheduler.endswith(".json"):
        if not Path(scheduler).is_file():
            raise InputError(f"{scheduler} does not exist. Give the file that `dask scheduler --scheduler-file` wrote.")
        target = {"scheduler_file": scheduler}
    try:
        client = stack.enter_context(Client(**target, set_as_default=False))  # or a failed one would stay the default
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address, or leave out --scheduler to "
            "run on this machine."
        ) from None
    # Slurm's jobs may queue for long; work starts with the first.
    client.wait_for_workers(1 if scheduler == SLURM else workers or 1)
    return client


def _slurm_cluster() -> Any:
    try:
        from dask_jobqueue import SLURMCluster
    except ImportError:
        raise InputError("--scheduler slurm needs dask-jobqueue. Install landtally with its `slurm` extra.") from None
    try:
        return SLURMCluster()
    except ValueError as error:
        raise InputError(
            f"Slurm jobs are not described ({error}). Set DASK_CONFIG to a file like cluster/slurm.yaml."
        ) from None


def _check_workers(client: Any) -> None:
    own = metadata.version("landtally")
    found = client.run(metadata.version, "landtally", on_error="return")
    if others := {version if isinstance(version, str) else "none" for version in found.values()} - {own}:
        raise InputError(f"This is landtally {own}, but workers have {some_of(others)}. Install the same on all.")


def _watched(client: Any, progress: Progress) -> Callable[..., Any]:
    """A scheduler function that reports how many tasks the cluster still has to do."""
    from distributed import futures_of, wait

    def get(graph: Any, keys: Any, **options: Any) -> Any:
        futures = client.get(graph, keys, **{**options, "sync": False})
        most = 1
        while True:
            try:
                with client.as_current():
                    wait(futures_of(futures), timeout=0.5)
                break
            except TimeoutError:
                left = client.run_on_scheduler(_tasks_left)
                most = max(most, left)
                progress(most - left, most)
        progress(most, most)
        return client.gather(futures)

    return get


def _tasks_left(dask_scheduler: Any) -> int:
    states = ("waiting", "queued", "processing", "no-worker")
    return sum(group.states[state] for group in dask_scheduler.task_groups.values() for state in states)


class _ThreadProgress(Callback):
    def __init__(self, progress: Progress | None) -> None:
        super().__init__()
        self.progress = progress

    def _posttask(self, key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        if self.progress is not None:
            done = len(state["finished"])
            self.progress(done, done + sum(len(state[name]) for name in ("ready", "waiting", "running")))
