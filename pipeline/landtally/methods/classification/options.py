"""The options of `classify`."""

from typing import Literal

from pydantic import Field

from landtally.values.options import AlignOptions, ChunkOptions, PointOptions


class ClassifyOptions(ChunkOptions, AlignOptions, PointOptions):
    components: int | None = Field(None, ge=1, description="Classify on this many leading principal components.")
    priors: Literal["equal", "training"] = Field(
        "training", description="Prior class probabilities: the classes' shares of the training data, or all equal."
    )
