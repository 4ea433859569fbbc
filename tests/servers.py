"""Servers for tests, all on loopback."""

import contextlib
import os
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from types import SimpleNamespace

from werkzeug.serving import make_server


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


@contextlib.contextmanager
def process(*command, **options):
    started = subprocess.Popen(
        [str(part) for part in command], **{"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, **options}
    )
    try:
        yield started
    finally:
        started.kill()
        started.wait()


@contextlib.contextmanager
def dask_processes(workers):
    """`dask scheduler` and `dask worker`, as a user would start them."""
    port, dask = free_port(), (sys.executable, "-m", "dask")
    address = f"tcp://127.0.0.1:{port}"
    quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with contextlib.ExitStack() as stack:
        stack.enter_context(process(*dask, "scheduler", "--port", port, *quiet))
        started = [
            stack.enter_context(process(*dask, "worker", address, "--nthreads", 1, "--no-nanny", *quiet))
            for _ in range(workers)
        ]
        yield address, started


def serve_flaky_s3(port):
    """moto, answering 503 to every so many requests. Run in a process of its own."""
    from moto.server import DomainDispatcherApplication, create_backend_app

    s3, seen, lock = DomainDispatcherApplication(create_backend_app), Counter(), threading.Lock()

    def flaky(environ, start_response):
        if environ["PATH_INFO"] == "/failures":
            start_response("200 OK", [])
            return [" ".join(name for name in seen if name.startswith("failed")).encode()]
        client = "gdal" if "GDAL" in environ.get("HTTP_USER_AGENT", "") else "boto"
        with lock:
            seen[client] += 1
            fails = seen[client] % (7 if client == "gdal" else 101) == 3
        if not fails:
            with lock:  # moto's objects are not safe to read from several threads
                return list(s3(environ, start_response))
        seen[f"failed-{client}"] += 1
        environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        start_response("503 Slow Down", [("Content-Type", "application/xml")])
        return [b"<Error><Code>SlowDown</Code><Message>Try again</Message></Error>"]

    make_server("127.0.0.1", port, flaky, threaded=True).serve_forever()


@contextlib.contextmanager
def flaky_s3():
    port = free_port()
    environment = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "DUMMYKEYID",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "CPL_AWS_AUTODETECT_EC2": "NO",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }
    with process(sys.executable, __file__, port, env=os.environ | environment):
        wait_until(lambda: is_listening(port))
        yield SimpleNamespace(endpoint=environment["AWS_ENDPOINT_URL"], environment=environment)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


_SLURM = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller}
SlurmdPort={node}
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/node.pid
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


@contextlib.contextmanager
def one_node_slurm(folder):
    """Yields the environment in which sbatch reaches it."""
    key, configuration = folder / "munge.key", folder / "slurm.conf"
    key.write_bytes(os.urandom(64))
    key.chmod(0o600)
    configuration.write_text(
        _SLURM.format(host=socket.gethostname().split(".")[0], folder=folder, controller=free_port(), node=free_port())
    )
    environment = os.environ | {"SLURM_CONF": str(configuration)}
    files = (f"--{name}={folder}/munge.{name}" for name in ("socket", "pid-file", "seed-file"))

    def says(*command):
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout.strip()

    with contextlib.ExitStack() as stack:
        stack.enter_context(process("munged", "--foreground", "--force", f"--key-file={key}", *files))
        wait_until((folder / "munge.socket").exists, 20)
        for daemon in ("slurmctld", "slurmd"):
            stack.enter_context(process(daemon, "-D", env=environment))
        wait_until(lambda: says("sinfo", "-h", "-o", "%t") == "idle", 40)
        try:
            yield environment
        finally:
            says("scancel", "--user=root")
            wait_until(lambda: not says("squeue", "-h"), 40)


if __name__ == "__main__":
    serve_flaky_s3(int(sys.argv[1]))
