"""The config's section ``bands``: what each band is, and the sections that it has for itself."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field as Option
from pydantic import field_validator

from datagen.binning import Multipole
from datagen.inputs.beams import BeamSettings
from datagen.inputs.map_settings import MapSettings
from datagen.noise.settings import NoiseSettings
from datagen.settings import MAX_SPLITS, Settings
from datagen.simulate import SimulationSettings
from mflikeplik.model.spectrum import Band, band_named

LOWEST_FREQUENCY, HIGHEST_FREQUENCY = 1, 5000  # GHz

Split = Annotated[str, Option(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$", max_length=100)]

# The sections that a band may change. If it gives any of a section's keys here, it inherits none.
_ALTERNATIVES = {
    "maps": (),
    "beams": ("quickpol", "file", "fwhm_arcmin", "table", "columns", "squared"),
    "noise": ("method", "muk_arcmin", "file"),
    "simulation": (),
}


class PassbandSettings(Settings):
    """Two columns, GHz and the response to a source of the spectrum that ``convention`` names."""

    file: str
    convention: Literal["radiance", "rayleigh_jeans"]


class BandSettings(Settings):
    """One band. Its sections are the config's own, with the keys that the band changes."""

    frequency: float | None = Option(default=None, ge=LOWEST_FREQUENCY, le=HIGHEST_FREQUENCY)
    passband: PassbandSettings | None = None
    splits: list[Split] = Option(min_length=1, max_length=MAX_SPLITS)
    range: tuple[Multipole, Multipole] | None = None
    maps: MapSettings | None = None
    beams: BeamSettings
    noise: NoiseSettings = NoiseSettings()
    simulation: SimulationSettings | None = None

    @field_validator("splits", mode="before")
    @classmethod
    def _splits_as_typed(cls, given: Any) -> Any:
        return splits_as_typed(given)

    @property
    def has_differences(self) -> bool:
        """Whether the noise is measured from differences of splits."""
        is_measured = not self.noise.is_known
        return bool(self.maps) and is_measured and self.noise.method != "auto_minus_cross"

    @property
    def remove_below(self) -> int | None:
        return self.maps.remove_below if self.maps else None


def as_list(given: Any) -> list[Any]:
    """The entries of a list that may lack its brackets: one value, or several between commas."""
    if isinstance(given, str):
        return [entry.strip() for entry in given.split(",")]
    return list(given) if isinstance(given, Iterable) and not isinstance(given, dict) else [given]


def splits_as_typed(given: Any) -> list[Any]:
    """Take a whole number for a name."""
    return [str(entry) if type(entry) is int else entry for entry in as_list(given)]


def band_as_typed(given: Any) -> Band:
    """Take 143, 143.0, "143" and "143 GHz" alike."""
    number = re.fullmatch(r"(\d+)(?:\.0*|(\.\d+))?\s*(?:GHz)?", str(given), re.IGNORECASE)
    return band_named(number[1] + (number[2] or "") if number else given)


def frequency_in(name: Band) -> float | None:
    """The frequency in GHz of a band whose name is a number."""
    is_number = re.fullmatch(r"\d+(\.\d+)?", str(name))
    return (
        float(name) if is_number and LOWEST_FREQUENCY <= float(name) <= HIGHEST_FREQUENCY else None
    )


def with_inherited(content: Mapping[str, Any]) -> dict[str, Any]:
    """A config's content with its common sections moved into each of its ``bands``."""
    bands = {}
    for name, given in content["bands"].items():
        band = dict(given or {}) if isinstance(given, Mapping | None) else given
        if isinstance(band, dict):
            if "splits" in content:
                band.setdefault("splits", content["splits"])
            for section, alternatives in _ALTERNATIVES.items():
                common, own = content.get(section), band.get(section)
                if isinstance(common, Mapping) and isinstance(own, Mapping):
                    replaced = alternatives if own.keys() & set(alternatives[:3]) else ()
                    kept = {key: value for key, value in common.items() if key not in replaced}
                    band[section] = kept | dict(own)
                elif common is not None and own is None:
                    band[section] = common
        if band_as_typed(name) in bands:
            raise ValueError(f"`bands` names {name} twice")
        bands[band_as_typed(name)] = band
    moved = ("splits", "maps", "beams", "noise")
    return {key: value for key, value in content.items() if key not in moved} | {"bands": bands}
