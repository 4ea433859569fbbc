"""landtally: areas, samples and better maps from land-cover rasters of any size, with error bars.

Only the names in `__all__` are public. They load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .chunked.tally import tally
    from .io.cogs import write_cog
    from .io.features import read_features
    from .io.rasters import open_raster
    from .io.zarr_stores import open_result, write_zarr
    from .methods.assessment.api import assess
    from .methods.classification.api import classify
    from .methods.updating.api import update
    from .methods.updating.replay import error_correlation, rezone
    from .methods.updating.summaries import area_table, change_chance, covariance, total_value
    from .studies.validation import validate
    from .values.errors import InputError, InputWarning
    from .values.legend import Legend

__all__ = [
    "InputError",
    "InputWarning",
    "Legend",
    "area_table",
    "assess",
    "change_chance",
    "classify",
    "covariance",
    "error_correlation",
    "open_raster",
    "open_result",
    "read_features",
    "rezone",
    "tally",
    "total_value",
    "update",
    "validate",
    "write_cog",
    "write_zarr",
]

_HOMES = {
    "InputError": "values.errors",
    "InputWarning": "values.errors",
    "Legend": "values.legend",
    "area_table": "methods.updating.summaries",
    "assess": "methods.assessment.api",
    "change_chance": "methods.updating.summaries",
    "classify": "methods.classification.api",
    "covariance": "methods.updating.summaries",
    "error_correlation": "methods.updating.replay",
    "open_raster": "io.rasters",
    "open_result": "io.zarr_stores",
    "read_features": "io.features",
    "rezone": "methods.updating.replay",
    "tally": "chunked.tally",
    "total_value": "methods.updating.summaries",
    "update": "methods.updating.api",
    "validate": "studies.validation",
    "write_cog": "io.cogs",
    "write_zarr": "io.zarr_stores",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("landtally")
    if name not in _HOMES:
        raise AttributeError(f"module 'landtally' has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
