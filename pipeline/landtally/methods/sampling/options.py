"""The options of the sampling designs, and of what follows a field survey."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from landtally.values.limits import MAX_POINTS
from landtally.values.option_lists import LISTED
from landtally.values.options import AlignOptions, ChunkOptions, LevelOptions, Options, SeedOptions

Design = Literal["simple", "systematic", "stratified", "balanced"]


class TargetOptions(ChunkOptions):
    points: int | None = Field(None, ge=1, le=MAX_POINTS, description="How many points to draw.")
    accuracy_se: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="Instead: enough points for this standard error of overall accuracy, such as 0.01.",
    )
    area_se: float | None = Field(
        None, gt=0, lt=1, description="Instead: enough for this relative standard error of the target class's area."
    )
    target_class: str | None = Field(None, description="The class whose area matters most, as a code or a name.")
    expected_accuracy: Annotated[tuple[str, ...], LISTED] = Field(
        (), description="Guessed user's accuracies: one for all classes (0.8 if not given), and any as CLASS=VALUE."
    )

    @model_validator(mode="after")
    def _has_class(self) -> Self:
        if self.area_se is not None and self.target_class is None:
            raise ValueError("--area-se is about the area of one class. Name it with --target-class")
        return self


class AllocationOptions(Options):
    allocation: Literal["proportional", "equal", "neyman"] = Field(
        "proportional", description="How points are shared among strata; neyman suits the target class, or accuracy."
    )
    minimum: int = Field(2, ge=1, le=MAX_POINTS, description="The fewest points in a stratum.")
    counts: Annotated[tuple[str, ...], LISTED] = Field(
        (), description="Points for some strata or all, as CLASS=COUNT. The others share the rest."
    )


class SpreadOptions(Options):
    balanced: bool = Field(False, description="Spread each stratum's points evenly, as the balanced design does.")


class SpacingOptions(Options):
    spacing: int | None = Field(
        None, ge=1, le=1_000_000, description="Instead: a square grid with this many pixels between points."
    )


class SizeOptions(AllocationOptions, TargetOptions):
    design: Design = Field("stratified", description="The sampling design.")

    @model_validator(mode="after")
    def _stratified_only(self) -> Self:
        if self.design != "stratified" and (self.counts or self.allocation != "proportional"):
            raise ValueError("Only the stratified design takes an allocation or counts. Leave them out")
        return self


class SampleOptions(SeedOptions, SpacingOptions, SpreadOptions, SizeOptions):
    @model_validator(mode="after")
    def _systematic_only(self) -> Self:
        if self.design != "systematic" and self.spacing is not None:
            raise ValueError("Only the systematic design takes a spacing. Give a number of points")
        if self.balanced and self.design not in ("stratified", "balanced"):
            raise ValueError("`balanced` is for the stratified design. Without strata, give design='balanced'")
        return self


class HouseholdOptions(SeedOptions):
    listed: int = Field(20, ge=1, le=1000, description="How many of the nearest households are listed at a point.")
    interviews: int = Field(6, ge=1, le=1000, description="How many of them are drawn.")

    @model_validator(mode="after")
    def _enough_listed(self) -> Self:
        if self.interviews > self.listed:
            raise ValueError("--interviews is more than --listed. List more households, or interview fewer")
        return self


class SixCitiesOptions(SeedOptions, ChunkOptions, AlignOptions):
    urban: Annotated[tuple[str, ...], LISTED] = Field(
        min_length=1, max_length=100, description="The urban classes from least to most dense, such as 22,23,24."
    )
    change_candidates: Annotated[tuple[int, ...], LISTED] = Field(
        (12, 30, 12, 30), description="Candidates in C1 low, C1 high, C2 low and C2 high."
    )
    unchanged_candidates: int = Field(
        196, ge=1, le=100_000, description="Candidates shared by area over unchanged land."
    )
    change_points: int = Field(12, ge=1, description="Final points among the change candidates.")
    unchanged_points: int = Field(28, ge=1, description="Final points among the unchanged candidates.")
    window: int = Field(3, ge=3, le=15, description="Side of the density window in pixels, an odd number.")
    high_from: int | None = Field(
        None, ge=2, description="The lowest density of the high band. By default two thirds of the window: 6 of 9."
    )
    neighbourhood_column: str | None = Field(None, description="Column that names the neighbourhoods.")

    @property
    def lowest_high(self) -> int:
        return self.high_from or -(-2 * self.window**2 // 3)

    @field_validator("change_candidates")
    @classmethod
    def _four_counts(cls, counts: tuple[int, ...]) -> tuple[int, ...]:
        if len(counts) != 4 or min(counts) < 1 or max(counts) > 100_000:
            raise ValueError("give four counts from 1 to 100,000, such as 12,30,12,30")
        return counts

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.window % 2 == 0 or self.lowest_high > self.window**2:
            raise ValueError("--window must be odd, and --high-from at most its square. Change one of them")
        if self.change_points > sum(self.change_candidates) or self.unchanged_points > self.unchanged_candidates:
            raise ValueError("There are more final points than candidates. Ask for fewer points, or more candidates")
        return self


class EstimateOptions(LevelOptions):
    variables: Annotated[tuple[str, ...], LISTED] = Field(
        (), description="Columns of the results to estimate. By default all that are not part of the design."
    )
