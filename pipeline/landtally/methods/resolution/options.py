"""The options of the resolution functions."""

from typing import Annotated, Literal

from pydantic import Field

from landtally.values.option_lists import LISTED
from landtally.values.options import ChunkOptions, Options, SeedOptions, Texts

Threshold = Annotated[float, Field(gt=0, lt=1)]


class CurveOptions(Options):
    thresholds: Annotated[tuple[Threshold, ...], LISTED] = Field(
        (0.2, 0.5, 0.8), min_length=1, description="A pixel is given to the class if this share of it is covered."
    )
    tolerance: float = Field(0.05, gt=0, description="Bias to stay within, as a share of the true area.")


class ModelOptions(CurveOptions):
    sizes: Annotated[tuple[Annotated[float, Field(ge=0, allow_inf_nan=False)], ...], LISTED] = Field(
        (1, 2, 4, 8, 16, 32), min_length=1, description="Pixel sides, in the unit of length that alpha is per."
    )
    alpha: float | None = Field(
        None, ge=0, allow_inf_nan=False, description="Decay rate α of the correlation exp(−(αr)^ν)."
    )
    exponent: float = Field(1, gt=0, le=2, description="Its exponent ν; 1 is the paper's exponential model.")


class ClassOptions(ChunkOptions):
    classes: Texts = Field(
        (), description="The class to measure, by code or name; several count as one. Not needed for a 0/1 map."
    )


class StepOptions(CurveOptions):
    sizes: Annotated[tuple[Annotated[int, Field(ge=1, le=1024)], ...], LISTED] = Field(
        (1, 2, 4, 8, 16, 32), min_length=1, description="Sides of the coarse pixels, in pixels of the map."
    )
    covariance: Literal["fitted", "exponential"] = Field(
        "fitted", description="Predict from the measured covariance, or from the paper's exponential model of it."
    )


class DegradeOptions(StepOptions, ClassOptions):
    pass


class CorrectOptions(ClassOptions):
    threshold: Threshold = Field(0.5, description="The covered share at which the map gave a pixel to the class.")
    subpixels: int | None = Field(
        None, ge=2, le=1024, description="If the map was made from a finer one: fine pixels along a side of its own."
    )
    alpha: float | None = Field(
        None, ge=0, allow_inf_nan=False, description="The true cover's α per pixel of this map, if it is known."
    )
    exponent: float | None = Field(
        None, gt=0, le=2, description="Fix ν of the correlation exp(−(αr)^ν); 1 is the exponential model."
    )


class FieldOptions(SeedOptions):
    size: int = Field(1024, ge=64, le=8192, description="Side of the field in pixels.")
    pixel_size: float = Field(50, gt=0, le=1000, description="Side of a pixel in metres.")
    cover: float = Field(0.25, gt=0, le=0.99, description="Clouds: the share they should cover.")
    diameter: float = Field(2000, gt=0, le=1e6, description="Clouds: mean diameter in metres.")
    lead_spacing: float = Field(
        3000, gt=0, le=1e7, description="Leads: mean step in their distance from a point, in metres."
    )
    lead_width: float = Field(200, gt=0, le=1e6, description="Leads: mean width in metres.")
