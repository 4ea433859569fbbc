"""The options of `change` and `density`."""

from typing import Annotated

from pydantic import Field, field_validator

from landtally.values.option_lists import LISTED
from landtally.values.options import AlignOptions, ChunkOptions


class ChangeOptions(ChunkOptions, AlignOptions):
    pass


class DensityOptions(ChunkOptions):
    window: int = Field(3, ge=1, le=2001, description="Side of the window in pixels, an odd number.")
    classes: Annotated[tuple[str, ...], LISTED] = Field(
        (), description="Codes or names, such as 22,23,24, that form one mask. By default each class is its own mask."
    )

    @field_validator("window")
    @classmethod
    def _odd(cls, window: int) -> int:
        if window % 2 == 0:
            raise ValueError("it must be odd, so that the window has a centre")
        return window
