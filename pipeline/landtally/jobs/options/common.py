"""What every command takes."""

from typing import ClassVar, Literal

from pydantic import Field

from landtally.values.options import ChunkOptions

ZONES_HELP = "Zones: polygons, which may overlap, or an integer raster."
MAP_HELP = "A class map: one file, or its tiles."


class Job(ChunkOptions):
    """The first word of `command` names the module in `landtally.jobs` that runs it; a second is a subcommand."""

    command: ClassVar[str]
    group_help: ClassVar[str] = ""  # of the first word, for a subcommand
    example: ClassVar[str]
    positional: ClassVar[str | None] = None
    inputs: ClassVar[tuple[str, ...]] = ()  # the fields that name files

    output: str | None = Field(None, description="Output folder. By default landtally-COMMAND.")
    workers: int | None = Field(
        None, ge=1, le=10_000, description="Threads or processes to use here, or cluster workers to wait for."
    )
    scheduler: str | None = Field(
        None, description="Address of a Dask scheduler, or `processes` for a cluster on this machine."
    )
    nodata: Literal["none"] | float | None = Field(
        None, description="Nodata value of the main raster, in place of the file's; `none` if it has none."
    )
    legend: str | None = Field(None, description="Table of the classes: code, name and optionally colour.")
    encoding: str | None = Field(None, description="Encoding of tables that are not UTF-8, such as cp1250.")
