"""Variogram models, and the file that holds them. Lags and ranges are in pixels.

A class's direct and cross variograms share their structures and differ in their sills: a linear model of
coregionalization.
"""

from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from landtally.values.errors import InputError
from landtally.values.options import describe_invalid

FORMAT_VERSION = 1
Shape = Literal["spherical", "exponential", "gaussian"]


def correlation(shape: str, scaled: np.ndarray) -> np.ndarray:
    """At lags in units of the range. Exponential and Gaussian fall to 5% there."""
    if shape == "spherical":
        scaled = np.minimum(scaled, 1)
        return 1 - 1.5 * scaled + 0.5 * scaled**3
    return np.exp(-3 * (scaled if shape == "exponential" else scaled**2))


def stretched_distance(down: np.ndarray, across: np.ndarray, ratio: float, azimuth: float) -> np.ndarray:
    """Distance with the minor axis stretched to match the major one, which points `azimuth`° clockwise of up."""
    sine, cosine = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    return np.hypot(across * sine - down * cosine, (across * cosine + down * sine) / ratio)


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Structure(_Part):
    shape: Shape
    range: float = Field(gt=0)
    sill: float = Field(ge=0)
    cross_sill: float | None = None
    ratio: float = Field(1.0, gt=0, le=1)
    azimuth: float = 0.0

    def correlation(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        return correlation(self.shape, stretched_distance(down, across, self.ratio, self.azimuth) / self.range)


class Variogram(_Part):
    """One class. `soft_variance` is Γ3 of the paper's equation 2."""

    nugget: float = Field(0.0, ge=0)
    cross_nugget: float = 0.0
    structures: tuple[Structure, ...] = ()
    soft_variance: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _has_a_sill(self) -> Self:
        if self.sills.sum() <= 0:
            raise ValueError("its nugget and sills sum to zero; give at least one above zero")
        return self

    @property
    def sills(self) -> np.ndarray:
        """The nugget, then each structure's; `cross_sills` likewise."""
        return np.array([self.nugget, *(part.sill for part in self.structures)])

    @property
    def cross_sills(self) -> np.ndarray:
        return np.array([self.cross_nugget, *(part.cross_sill or 0.0 for part in self.structures)])

    @property
    def has_cross(self) -> bool:
        return self.cross_nugget != 0 or any(part.cross_sill is not None for part in self.structures)

    def correlations(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """Of the nugget and each structure, on a last axis: times the sills, they give the covariances."""
        return np.stack(
            [(down == 0) & (across == 0), *(part.correlation(down, across) for part in self.structures)], -1
        )

    def with_sills(self, sills: np.ndarray, cross_sills: np.ndarray, soft_variance: float) -> "Variogram":
        structures = tuple(
            part.model_copy(update={"sill": float(sill), "cross_sill": float(cross)})
            for part, sill, cross in zip(self.structures, sills[1:], cross_sills[1:], strict=True)
        )
        return Variogram(
            nugget=sills[0], cross_nugget=cross_sills[0], structures=structures, soft_variance=soft_variance
        )

    def effective_range(self) -> float:
        """The longest range that carries a twentieth of the sill."""
        return max((part.range for part in self.structures if part.sill > 0.05 * self.sills.sum()), default=0.0)


class VariogramFile(_Part):
    format: int = Field(FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    classes: dict[str, Variogram]

    @classmethod
    def parse(cls, content: Any) -> "VariogramFile":
        if isinstance(content, dict) and isinstance(content.get("classes"), dict):
            content = content | {"classes": {str(label): model for label, model in content["classes"].items()}}
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            raise InputError(f"In the given variograms, {describe_invalid(error)}") from None


def least_soft_variance(sills: np.ndarray, cross_sills: np.ndarray) -> float:
    """The variance of p′ from which on the direct and cross models are jointly positive definite.

    Each structure's 2 × 2 matrix of sills needs a soft sill of at least cross² / direct, and the soft sills sum to Γ3.
    """
    return float(np.sum(cross_sills**2 / np.maximum(sills, 1e-30)))
