"""The config's sections `covariance` and `point_sources`."""

from typing import Any, Literal, Self

from pydantic import Field as Option
from pydantic import NonNegativeInt, model_validator

from datagen.settings import Settings

Probes = bool | Literal["every_bin"]

MIN_SIMULATIONS, _MOST_SIMULATIONS = 8, 100_000


class CovarianceSettings(Settings):
    """The ``paper``'s formula and ``uniform`` noise are there for comparison."""

    formula: Literal["improved", "paper"] = "improved"
    noise: Literal["anisotropic", "uniform"] = "anisotropic"

    @property
    def is_uniform(self) -> bool:
        return self.noise == "uniform"


class PointSourceSettings(Settings):
    """What corrects the analytic covariance: ``probes``, unless ``simulations`` is given."""

    simulations: int = Option(default=0, ge=0, le=_MOST_SIMULATIONS)
    probes: Probes = True
    seed: NonNegativeInt = 0

    @model_validator(mode="before")
    @classmethod
    def _default(cls, given: Any) -> Any:
        if isinstance(given, dict) and "simulations" in given:
            return {"probes": False} | given
        return given

    @model_validator(mode="after")
    def _enough(self) -> Self:
        if 0 < self.simulations < MIN_SIMULATIONS:
            raise ValueError(f"ask for at least {MIN_SIMULATIONS} simulations, or for 0")
        if self.simulations and self.every_bin:
            raise ValueError("`simulations` replaces the probes: leave it out, or `probes`")
        return self

    @property
    def every_bin(self) -> bool:
        return self.probes == "every_bin"

    @property
    def uses_probes(self) -> bool:
        return bool(self.probes) and not self.simulations
