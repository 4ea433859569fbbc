"""Reading points and polygons."""

from typing import Any

import pandas as pd

from landtally.values.errors import InputError, some_of

from .paths import TABLE_SUFFIXES, VECTOR_SUFFIXES, PathLike, name_of, on_disk, split_part, suffix_of
from .rasters import open_raster
from .tables import read_table


def read_features(path: PathLike, *, encoding: str | None = None) -> pd.DataFrame:
    """Read points or polygons: a vector file as a GeoDataFrame, a CSV or Excel table as a DataFrame of text.

    Name one layer or sheet of several as "file.gpkg::layer". `encoding` is for tables that are not UTF-8.
    """
    return read_vector(path) if suffix_of(path) in VECTOR_SUFFIXES else read_table(path, encoding)


def read_features_or_raster(path: PathLike, encoding: str | None = None) -> Any:
    """Zones and training data may be either."""
    if suffix_of(path) in VECTOR_SUFFIXES | TABLE_SUFFIXES:
        return read_features(path, encoding=encoding)
    return open_raster(path)


def read_vector(path: PathLike) -> pd.DataFrame:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    file, layer = split_part(path)
    name = name_of(file)
    try:
        with on_disk(file) as local:
            layers = [title for title, geometry in pyogrio.list_layers(local) if geometry is not None]
            if (layer is None and len(layers) > 1) or (layer is not None and layer not in layers):
                raise InputError(f"{name} has the layers {some_of(layers)}. Name one as {name}::LAYER.")
            features = pyogrio.read_dataframe(local, layer=layer or (layers[0] if layers else None))
    except (DataSourceError, DataLayerError) as error:
        raise InputError(f"{name} cannot be read as a vector file ({error}). Check that it is whole.") from None
    features.attrs["source"] = name
    return features
