"""Output folders. Files appear only when all are complete, run.json last, and only our own are ever replaced."""

import contextlib
import json
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from landtally.io.paths import is_remote
from landtally.values.errors import InputError, some_of

RECORD = "run.json"
FORMAT_VERSION = 1


@contextlib.contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """A hidden folder on the same disk as the output. If the work fails, nothing we made is left."""
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be written: {error.strerror}. Choose another with -o.") from None
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for path in created:
            with contextlib.suppress(OSError):  # it holds the finished output
                path.rmdir()


def local_path(output: str) -> Path:
    if is_remote(output):
        raise InputError(f"{output} is not on a file system. Give -o a local or mounted path.")
    return Path(output).absolute()


def replaceable(folder: Path, command: str, names: Sequence[str], inputs: Sequence[str]) -> list[str]:
    """What an earlier run of this command left here. Refuses if anything else is in the way of `names`."""
    earlier: list[str] = []
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        if record["command"] == command:
            earlier = [name for name in (RECORD, *record["outputs"]) if name in (RECORD, *names)]
    if foreign := [name for name in (*names, RECORD) if name not in earlier and (folder / name).exists()]:
        raise InputError(
            f"{folder} already holds {some_of(foreign)}, which no earlier `{command}` wrote. Choose another folder "
            "with -o, or move them."
        )
    for path in inputs:
        if any(Path(path).resolve().is_relative_to((folder / name).resolve()) for name in earlier):
            raise InputError(f"{path} is an input, and this run would replace it. Choose another folder with -o.")
    return earlier


def publish(staged: Path, folder: Path, earlier: Sequence[str], record: dict[str, Any]) -> None:
    names = sorted(path.name for path in staged.iterdir())
    content = {"format": FORMAT_VERSION, **record, "outputs": names}
    (staged / RECORD).write_text(json.dumps(content, indent=2), encoding="utf-8")
    discarded = Path(tempfile.mkdtemp(dir=staged))
    for name in earlier:
        with contextlib.suppress(FileNotFoundError):
            (folder / name).rename(discarded / name)
    for name in (*names, RECORD):
        (staged / name).rename(folder / name)
