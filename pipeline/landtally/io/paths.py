"""Paths, local or remote: what kind of file one names, and its bytes."""

import contextlib
import glob
import os
import tempfile
import time
import urllib.error
import urllib.request
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from landtally.values.errors import InputError

PathLike = str | os.PathLike[str]
TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xlsm"}
VECTOR_SUFFIXES = {".shp", ".gpkg", ".geojson", ".json", ".fgb", ".kml", ".gml", ".gpx", ".zip", ".gdb", ".sqlite"}
RETRIES = 5
SIDECAR = ".aux.xml"
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_TRANSIENT = (429, 500, 502, 503, 504)


def split_part(path: PathLike) -> tuple[str, str | None]:
    """FILE::PART names a variable, layer or sheet of a file."""
    text = os.fspath(path)
    file, marker, part = text.rpartition("::")
    return (file, part) if marker and "]" not in part and not Path(text).exists() else (text, None)


def name_of(path: PathLike) -> str:
    """The file's own name, without a URL's query."""
    file = split_part(path)[0]
    return PurePosixPath(file.partition("?")[0]).name if is_remote(file) else Path(file).name


def suffix_of(path: PathLike) -> str:
    return Path(name_of(path)).suffix.lower()


def is_remote(path: str) -> bool:
    return "://" in path or path.startswith("/vsi")


def is_http(path: str) -> bool:
    return path.startswith(("http://", "https://"))


def absolute(path: PathLike, start: PathLike = ".") -> str:
    """Workers may run in another folder."""
    text = os.fspath(path)
    return text.rstrip("/") if is_remote(text) else str(Path(start, Path(text).expanduser()).absolute())


def file_system(path: str) -> tuple[Any, str]:
    """An fsspec file system that remembers no listing, and the path within it."""
    import fsspec

    if not is_remote(path):
        return fsspec.filesystem("file", auto_mkdir=True), Path(path).absolute().as_posix()
    try:
        return fsspec.url_to_fs(path, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise InputError(f"{path} cannot be reached: {error}. For S3, install landtally with its `s3` extra.") from None


def existing(path: str) -> str:
    if not is_remote(path) and not Path(path).exists():
        raise InputError(f"{path} does not exist. Check the path.")
    return absolute(path)


def expand(path: PathLike) -> list[str]:
    """The files that a pattern such as tiles/*.tif matches; any other path stands for itself."""
    text = os.fspath(path)
    if is_http(text) or not glob.has_magic(text) or Path(split_part(text)[0]).exists():
        return [text]
    if not is_remote(text):
        return sorted(glob.glob(text)) or [text]  # noqa: PTH207
    files, pattern = file_system(text)
    return [files.unstrip_protocol(found) for found in sorted(files.glob(pattern))] or [text]


def companions(path: str) -> list[str]:
    """Files that may lie beside this one and belong to it."""
    file, marker, query = path.partition("?") if is_http(path) else (path, "", "")
    found = [file[:-4] + part for part in _SHAPEFILE_PARTS] if suffix_of(file) == ".shp" else []
    return [name + marker + query for name in found or [file + SIDECAR, file + ".vat.dbf"]]


def open_url(url: str, **headers: str) -> Any:
    for attempt in range(RETRIES + 1):
        try:
            return urllib.request.urlopen(urllib.request.Request(url, headers=headers), timeout=60)
        except urllib.error.HTTPError as error:
            if error.code not in _TRANSIENT or attempt == RETRIES:
                raise
        time.sleep(0.25 * 2**attempt)
    raise AssertionError("the last attempt raises")


def read_bytes(path: str) -> bytes:
    try:
        if is_http(path):
            with open_url(path) as response:
                return response.read()
        files, inner = file_system(existing(path))
        return files.cat_file(inner)
    except InputError:
        raise
    except Exception as error:  # storage back ends share no base class
        reason = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
        raise InputError(f"{path} cannot be read ({reason}). Check the path and your access to it.") from None


@contextlib.contextmanager
def on_disk(path: str) -> Iterator[str]:
    """The path itself, or a passing copy of a remote file, with a shapefile's parts."""
    if not is_remote(path) or path.startswith("/vsi"):
        yield existing(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name_of(path)).write_bytes(read_bytes(path))
        for part in companions(path) if suffix_of(path) == ".shp" else ():
            with contextlib.suppress(InputError):
                Path(folder, name_of(part)).write_bytes(read_bytes(part))
        yield str(Path(folder, name_of(path)))
