"""Timing whole commands, and printing what was measured."""

import compileall
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import landtally
import landtally_kernels

# Linux counts the parent's memory in a child's peak, so a small go-between starts the command.
_GO_BETWEEN = """
import resource, subprocess, sys
status = subprocess.run(sys.argv[2:]).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
open(sys.argv[1], "w").write(f"{used.ru_utime + used.ru_stime} {used.ru_maxrss}")
sys.exit(status)
"""


class Cost(NamedTuple):
    cpu: float
    wall: float
    peak_gb: float


def command_cost(*arguments, repeats=1):
    """The cheapest of some runs of `landtally ARGUMENTS`, start-up and writing included."""
    costs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            usage, start = Path(folder, "usage"), time.perf_counter()
            command = [
                sys.executable,
                "-c",
                _GO_BETWEEN,
                usage,
                sys.executable,
                "-m",
                "landtally",
                *map(str, arguments),
            ]
            done = subprocess.run(command, capture_output=True, text=True)
            if done.returncode:
                raise RuntimeError(done.stderr)
            cpu, peak = map(float, usage.read_text().split())
            costs.append(
                Cost(cpu, time.perf_counter() - start, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024))
            )
    return min(costs)


def warm_up(folder):
    """Compile the modules, as installing a wheel does, and the kernels."""
    for package in (landtally, landtally_kernels):
        compileall.compile_dir(Path(package.__file__).parent, quiet=1)
    for method in ("calibrated", "cokriging"):
        command_cost("demo", "--size", 64, "--method", method, "-o", folder / "demo")


def cpu_seconds(function, repeats=3):
    """The least CPU time of some calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def print_table(headings, rows):
    print("\n| " + " | ".join(headings) + " |\n|" + "---|" * len(headings))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def print_machine():
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    processor = names[0].partition(": ")[2] if names else platform.processor()
    print(f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}")
