"""The config's sections `covariance` and `point_sources`."""

from typing import Literal, Self

from pydantic import NonNegativeInt, model_validator

from datagen.covariance.point_sources import MIN_SIMULATIONS
from datagen.settings import Settings


class CovarianceSettings(Settings):
    """``uniform`` noise ignores the pixel variances, and is there for comparison."""

    noise: Literal["anisotropic", "uniform"] = "anisotropic"

    @property
    def is_uniform(self) -> bool:
        return self.noise == "uniform"


class PointSourceSettings(Settings):
    """The signal-only simulations behind the correction. With none there is no correction."""

    simulations: NonNegativeInt = 0
    seed: NonNegativeInt = 0

    @model_validator(mode="after")
    def _enough(self) -> Self:
        if 0 < self.simulations < MIN_SIMULATIONS:
            raise ValueError(f"ask for at least {MIN_SIMULATIONS} simulations, or for 0")
        return self
