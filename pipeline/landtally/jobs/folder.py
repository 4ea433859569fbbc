"""Output folders, local or remote. Files appear only when all are complete, and only our own are ever replaced.

Work goes on in a hidden folder inside the output, named after the job's fingerprint. The record of the earlier run
goes first and the new one comes last, so a folder with a record is whole.
"""

import contextlib
import json
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from landtally.io.paths import SIDECAR, absolute, file_system, is_http, is_remote, name_of, read_bytes
from landtally.values.errors import InputError, some_of, warn

from .lock import locked

RECORD, PROGRESS = "run.json", "progress"
FORMAT_VERSION = 1


def read_record(folder: str, name: str = RECORD) -> dict[str, Any]:
    """Empty if there is none."""
    with contextlib.suppress(ValueError):
        record = json.loads(read_bytes(f"{folder}/{name}"))
        if isinstance(record, dict) and {"command", "outputs"} <= set(record):
            return record
    return {}


@dataclass(frozen=True)
class Workspace:
    """`shared` is where workers write outputs. `staged` is on this machine, and the same place if the output is."""

    shared: str
    staged: Path
    progress: str  # kept if the run is cut short


@dataclass(frozen=True)
class Folder:
    location: str
    prefix: str = ""  # of the record, lock and workspace, if the output is one file among others

    @classmethod
    def of(cls, output: str, single_file: bool) -> "Folder":
        if is_http(output):
            raise InputError(f"{output} cannot be written to. Give -o a local path or an s3:// one.")
        location = absolute(output)
        return (
            cls(location[: -len(name_of(location)) - 1] or "/", f".{name_of(location)}.")
            if single_file
            else cls(location)
        )

    @property
    def record(self) -> dict[str, Any]:
        return read_record(self.location, self.prefix + RECORD)

    def is_current(self, fingerprint: str) -> bool:
        files, root = file_system(self.location)
        record = self.record
        return record.get("fingerprint") == fingerprint and all(
            files.exists(f"{root}/{name}") for name in record["outputs"]
        )

    def replaceable(self, command: str, names: Sequence[str], inputs: Sequence[str]) -> list[str]:
        """What an earlier run of this command left here. Refuses if anything else is in the way of `names`."""
        files, root = file_system(self.location)
        names, record = (
            [self.prefix + RECORD, *names],
            self.record or read_record(self.location, self._hidden("replacing")),
        )
        earlier = [
            name for name in names if record.get("command") == command and name in (names[0], *record["outputs"])
        ]
        if foreign := [name for name in names if name not in earlier and files.exists(f"{root}/{name}")]:
            raise InputError(
                f"{self.location} already holds {some_of(foreign)}, which no earlier `{command}` wrote. Choose "
                "another output with -o, or move what is there."
            )
        for path in inputs:
            if any(_real(path).is_relative_to(_real(f"{self.location}/{name}")) for name in earlier):
                raise InputError(f"{path} is an input, and this run would replace it. Choose another output with -o.")
        # A sidecar describes the raster of its name, whoever wrote it, and would mislead beside a new one.
        return earlier + [name + SIDECAR for name in names if name.lower().endswith((".tif", ".tiff"))]

    @contextlib.contextmanager
    def working(self, fingerprint: str) -> Iterator[Workspace]:
        """Lock the output and open a workspace. Nothing is left of a failure but progress that a rerun can use."""
        files, root = file_system(self.location)
        remote, own = is_remote(self.location), self._hidden(f"partial-{fingerprint}")
        created = [] if remote else [path for path in (Path(root), *Path(root).parents) if not path.exists()]
        with contextlib.ExitStack() as stack:
            stack.callback(_remove_if_empty, created)
            try:
                if created:
                    Path(root).mkdir(parents=True, exist_ok=True)
                stack.enter_context(locked(files, f"{root}/{self._hidden('lock')}", self.location))
            except OSError as error:
                raise InputError(
                    f"{self.location} cannot be written: {error.strerror or error}. Choose another output with -o."
                ) from None
            if any(name != own and files.exists(f"{root}/{name}/{PROGRESS}") for name in self._workspaces()):
                warn(
                    "An unfinished run with other inputs or options was found in the output. None of its work is used."
                )
            shared = f"{self.location}/{own}/outputs"
            staged = Path(stack.enter_context(tempfile.TemporaryDirectory()) if remote else shared)
            resuming = files.exists(f"{root}/{own}/{PROGRESS}")
            if not resuming:
                self._remove(own)
            staged.mkdir(parents=True, exist_ok=True)
            for leftover in staged.iterdir():
                if leftover.suffix != ".zarr":
                    shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
            try:
                yield Workspace(shared, staged, f"{self.location}/{own}/{PROGRESS}")
            except BaseException:
                with contextlib.suppress(OSError):
                    if not files.find(f"{root}/{own}/{PROGRESS}"):
                        self._remove(own)
                raise
            for name in self._workspaces():
                self._remove(name)

    def publish(self, work: Workspace, earlier: Sequence[str], record: dict[str, Any]) -> None:
        files, root = file_system(self.location)
        shared, remote = file_system(work.shared)[1], is_remote(self.location)
        for path in work.staged.rglob("*") if remote else ():
            if path.is_file():
                files.put_file(str(path), f"{shared}/{path.relative_to(work.staged).as_posix()}")
        names = sorted(name_of(path) for path in files.ls(shared, detail=False))
        content = json.dumps({"format": FORMAT_VERSION, **record, "outputs": names}, indent=2).encode()
        files.pipe_file(f"{shared}.json", content)
        # If the swap is cut short, this note tells the next run that the files it finds are ours.
        note = {"command": record["command"], "outputs": [*earlier, *names]}
        files.pipe_file(f"{root}/{self._hidden('replacing')}", json.dumps(note).encode())
        if not remote and Path(work.progress).exists():
            Path(work.progress).rename(f"{shared}.done")  # the blocks that it lists are about to move
        for name in earlier:
            if remote:
                self._remove(name)
            elif Path(root, name).exists():
                Path(root, name).rename(f"{shared}.old.{name}")
        for source, name in (*((f"{shared}/{name}", name) for name in names), (f"{shared}.json", self.prefix + RECORD)):
            if remote:
                found = files.find(source) if files.isdir(source) else [source]
                files.copy(found, [f"{root}/{name}{path.removeprefix(source)}" for path in found])
            else:
                Path(source).rename(Path(root, name))
        self._remove(self._hidden("replacing"))

    def _hidden(self, name: str) -> str:
        return f"{self.prefix or '.'}landtally-{name}"

    def _workspaces(self) -> list[str]:
        files, root = file_system(self.location)
        return [
            name for name in map(name_of, files.ls(root, detail=False)) if name.startswith(self._hidden("partial-"))
        ]

    def _remove(self, name: str) -> None:
        files, root = file_system(self.location)
        if not is_remote(self.location):
            shutil.rmtree(Path(root, name)) if Path(root, name).is_dir() else Path(root, name).unlink(missing_ok=True)
        elif found := files.find(f"{root}/{name}"):
            files.rm(found)


def _real(path: str) -> Path:
    return Path(path) if is_remote(path) else Path(path).resolve()


def _remove_if_empty(folders: list[Path]) -> None:
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.rmdir()
