"""The options of `tile_statistics`, `select_tiles` and `coarsen`."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from landtally.values.limits import MAX_SELECTED
from landtally.values.option_lists import LISTED
from landtally.values.options import ChunkOptions, SeedOptions


class TilingOptions(ChunkOptions):
    grid: str | None = Field(None, description="Cut the map into ROWSxCOLS nearly equal tiles, such as 8x8.")
    tile_size: int | None = Field(None, ge=1, description="Cut the map into squares of this many pixels a side.")
    tile_column: str | None = Field(
        None, description="Column that names the footprints. Polygons with one name form one tile."
    )

    @field_validator("grid", mode="before")
    @classmethod
    def _rows_by_cols(cls, given: Any) -> str | None:
        if given is None:
            return None
        text = "x".join(map(str, given)) if isinstance(given, tuple | list) else str(given)
        match = re.fullmatch(r"\s*([1-9]\d*)\s*[xX×,]\s*([1-9]\d*)\s*", text)
        if not match:
            raise ValueError("give rows and columns, such as 8x8")
        return f"{match[1]}x{match[2]}"


class SelectionOptions(SeedOptions, TilingOptions):
    select: int | None = Field(None, ge=1, le=MAX_SELECTED, description="How many tiles to choose.")
    tolerance: float | None = Field(
        None,
        gt=0,
        allow_inf_nan=False,
        description="Instead of a number: the fewest tiles that differ by at most this.",
    )
    measure: Literal["ed", "wad", "dab", "dre"] = Field("ed", description="What the tolerance limits.")
    method: Literal["optimal", "psa"] = Field(
        "optimal", description="Search for the best set, or add tiles by the Purposive Selection Algorithm."
    )
    psa_threshold: float = Field(
        0.0,
        ge=0,
        allow_inf_nan=False,
        description="For psa: the share of the best gain that may be given up for contagion.",
    )
    contagion_weight: float = Field(
        0.0,
        ge=0,
        le=1000,
        description="For optimal: match the sample's contagion too. At 1, one point counts as 0.01 ED.",
    )
    rare_weight: float = Field(
        0.0, ge=0, le=2, description="For optimal: weight each class by its share to the minus this power, up to 2."
    )
    require: Annotated[tuple[str, ...], LISTED] = Field((), description="Tiles that must be chosen, such as 3,17.")
    exclude: Annotated[tuple[str, ...], LISTED] = Field((), description="Tiles that must not be chosen.")
    budget: float | None = Field(
        None, gt=0, allow_inf_nan=False, description="For optimal: the most that the chosen tiles may cost together."
    )
    effort: float = Field(1.0, gt=0, le=1000, description="For optimal: how long to search, relative to the usual.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.select is not None and self.tolerance is not None:
            raise ValueError("--select and --tolerance both set the size of the sample. Give one of them")
        if self.method == "psa" and (self.contagion_weight or self.rare_weight or self.budget):
            raise ValueError("--method psa takes no weights and no budget. Leave them out, or use --method optimal")
        if self.method == "optimal" and self.psa_threshold:
            raise ValueError("--psa-threshold belongs to --method psa. Give that, or use --contagion-weight")
        return self


class CoarsenOptions(ChunkOptions):
    factor: int = Field(ge=1, le=4096, description="How many pixels a side make one coarse pixel.")
    min_valid: float = Field(
        0.0, ge=0, le=1, description="A coarse pixel is nodata if less than this share of its pixels has a class."
    )
