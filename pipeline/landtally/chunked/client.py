"""Choosing where Dask computes, and showing its progress."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

import dask
from dask.callbacks import Callback

from landtally.values.errors import InputError

PROCESSES = "processes"
Progress = Callable[[int, int], None]  # tasks done, tasks in all


@contextlib.contextmanager
def computing(scheduler: str | None, workers: int | None, progress: Progress | None = None) -> Iterator[None]:
    """Compute on the scheduler at an address, on worker processes here, or by default on threads here.

    With no choice made, a client that is already active is used.
    """
    if scheduler is None and (workers is not None or not _has_client()):
        with dask.config.set(scheduler="threads", num_workers=workers), _ThreadProgress(progress):
            yield
        return
    from distributed import get_client

    with contextlib.ExitStack() as stack:
        client = get_client() if scheduler is None else stack.enter_context(_connect(scheduler, workers))
        stack.enter_context(dask.config.set(scheduler=client if progress is None else _watched(client, progress)))
        yield


def _has_client() -> bool:
    return "distributed" in sys.modules and dask.config.get("scheduler", None) == "dask.distributed"


def _connect(scheduler: str, workers: int | None) -> Any:
    from distributed import Client

    if scheduler == PROCESSES:
        return Client(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    try:
        client = Client(scheduler, set_as_default=False)  # or a failed client would stay the default
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Check the address, or leave out --scheduler to "
            "run on this machine."
        ) from None
    if workers:
        client.wait_for_workers(workers)
    return client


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
