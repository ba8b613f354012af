"""The config's section ``scan``: the detectors behind each map, their beams and their angles."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field as Bounds
from pydantic import PositiveFloat, field_validator, model_validator

from datagen.fields import MapId
from datagen.settings import MAX_NSIDE, Settings, fill, per_map
from mflikeplik.support.errors import InputError

_DetectorName = Annotated[str, Bounds(pattern=r"^[^{}]+$")]
_Weights = Annotated[dict[_DetectorName, PositiveFloat], Bounds(min_length=1)]


class ScanSettings(Settings):
    """The inputs of ``datagen beams``.

    ``blm``, ``moments`` and ``hits`` name each detector's files with {det}, and may also hold
    {freq}, {split} and {n}. ``detectors`` gives the map-maker's weight for each detector, under the
    name of a map (``100hm1``) or of a frequency (``100``). The scan is averaged over one pixel of
    the moments for each pixel of ``nside``. With ``polarized_blm`` false, the E and B tables of the
    b_lm files are ignored and the beams are taken to be co-polar.
    """

    blm: str
    moments: str
    hits: str
    rimo: str
    detectors: dict[str, _Weights] = Bounds(min_length=1)
    nside: int = Bounds(default=128, ge=1, le=MAX_NSIDE)
    polarized_blm: bool = True

    @field_validator("blm", "moments", "hits")
    @classmethod
    def _names_each_detector(cls, pattern: str) -> str:
        if "{det}" not in pattern:
            raise ValueError("the name must hold {det}, since each detector has its own file")
        if re.search("[{}]", re.sub(r"\{(det|freq|split|n)\}", "", pattern)):
            raise ValueError("only {det}, {freq}, {split} and {n} may stand in braces")
        return pattern

    @field_validator("detectors", mode="before")
    @classmethod
    def _numbers_as_names(cls, given: Any) -> Any:
        """Take the frequency 100, which YAML reads as a number, for the name "100"."""
        return _with_text_keys(given)

    @model_validator(mode="after")
    def _hits_go_with_moments(self) -> Self:
        if _names_split(self.moments) != _names_split(self.hits):
            raise ValueError(
                "moments and hits must count the same samples: put {split} in both, or in neither"
            )
        return self

    @property
    def has_moments_by_split(self) -> bool:
        return _names_split(self.moments)

    def weights_of(self, map_id: MapId) -> dict[str, float]:
        """The weight of each detector of one map."""
        by_map: dict[int | str, dict[str, float]] = {
            name: dict(weights) for name, weights in self.detectors.items()
        }
        try:
            return per_map(by_map, map_id)
        except InputError as error:
            raise InputError(f"scan.detectors: {error}") from None


def detector_file(pattern: str, detector: str, map_id: MapId) -> str:
    """The name of one detector's file, for one map."""
    return fill(pattern.replace("{det}", detector), map_id)


def _names_split(pattern: str) -> bool:
    return "{split}" in pattern or "{n}" in pattern


def _with_text_keys(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    return {str(key): _with_text_keys(entry) for key, entry in value.items()}
