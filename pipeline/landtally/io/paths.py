"""What kind of file a path names."""

import glob
import os
from pathlib import Path

from landtally.values.errors import InputError

PathLike = str | os.PathLike[str]
TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".tab", ".xlsx", ".xlsm"}
VECTOR_SUFFIXES = {".shp", ".gpkg", ".geojson", ".json", ".fgb", ".kml", ".gml", ".gpx", ".zip", ".gdb", ".sqlite"}


def split_part(path: PathLike) -> tuple[str, str | None]:
    """FILE::PART names a variable, layer or sheet of a file."""
    text = os.fspath(path)
    file, marker, part = text.rpartition("::")
    return (file, part) if marker and "]" not in part and not Path(text).exists() else (text, None)


def suffix_of(path: PathLike) -> str:
    return Path(split_part(path)[0]).suffix.lower()


def is_remote(path: str) -> bool:
    return "://" in path or path.startswith("/vsi")


def existing(path: str) -> str:
    """The absolute path, since workers may run in another folder."""
    if is_remote(path):
        return path
    if not Path(path).exists():
        raise InputError(f"{path} does not exist. Check the path.")
    return str(Path(path).absolute())


def expand(path: PathLike) -> list[str]:
    """The files that a pattern such as tiles/*.tif matches; any other path stands for itself."""
    text = os.fspath(path)
    if is_remote(text) or Path(split_part(text)[0]).exists():
        return [text]
    return sorted(glob.glob(text)) or [text]  # noqa: PTH207
