"""A lock against two runs on one output.

It is a lease in a file, since object stores and many cluster file systems have no other kind. Its holder renews it;
one that has lapsed, or whose process on this machine is gone, is taken over.
"""

import contextlib
import json
import os
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any

import psutil

from landtally.values.errors import Busy

RENEW_SECONDS, LAPSE_SECONDS = 30, 300


@contextlib.contextmanager
def locked(files: Any, path: str, output: str) -> Iterator[None]:
    me = {"host": socket.gethostname(), "process": os.getpid(), "since": psutil.Process().create_time()}

    def lease() -> bytes:
        return json.dumps({**me, "renewed": time.time()}).encode()

    def renew() -> None:
        while not done.wait(RENEW_SECONDS):
            with contextlib.suppress(OSError):
                files.pipe_file(path, lease())

    if files.exists(path):
        _clear_if_abandoned(files, path, output)
    try:
        with files.open(path, "xb") as file:
            file.write(lease())
    except FileExistsError:
        raise Busy(f"Another run has just started on {output}. Wait for it, or choose another output.") from None
    done = threading.Event()
    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        done.set()
        renewer.join()
        with contextlib.suppress(OSError):
            files.rm_file(path)


def _clear_if_abandoned(files: Any, path: str, output: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        try:
            holder = json.loads(files.cat_file(path))
        except ValueError:  # caught in mid-write, or cut short
            holder = {"host": "another machine", "process": "?", "renewed": files.modified(path).timestamp()}
        alive = holder["host"] != socket.gethostname() or _is_running(holder["process"], holder["since"])
        if alive and time.time() - holder["renewed"] < LAPSE_SECONDS:
            raise Busy(
                f"Another run (process {holder['process']} on {holder['host']}) is writing {output}. Wait for it; if "
                f"it has died, its lock lapses in {LAPSE_SECONDS // 60} minutes."
            )
        files.rm_file(path)


def _is_running(pid: int, since: float) -> bool:
    try:
        process = psutil.Process(pid)
        return abs(process.create_time() - since) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
