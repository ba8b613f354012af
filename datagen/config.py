"""The config: everything that a run depends on, but for the content of its input files."""

import difflib
import re
import reprlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args, get_origin

from pydantic import Field as Option
from pydantic import ValidationError, field_validator, model_validator

from datagen.accuracy import AccuracySettings
from datagen.binning import BinChoice, BinningSettings, Multipole, choose_bins
from datagen.covariance.settings import CovarianceSettings, PointSourceSettings
from datagen.fields import Field, MapId
from datagen.inputs.beams import BeamSettings
from datagen.inputs.fetch import Download
from datagen.inputs.fiducial import FiducialSettings
from datagen.inputs.map_settings import MapSettings
from datagen.noise.settings import NoiseSettings
from datagen.settings import MAX_NSIDE, MAX_SPLITS, Settings, types_in
from datagen.simulate import SimulationSettings, SurveySettings
from datagen.spectra.bandpowers import Layout
from mflikeplik.planck.spectra import FREQUENCIES, PLIK_RANGES, plik_spectrum
from mflikeplik.support.errors import InputError
from mflikeplik.support.text import read_yaml

VERSION = 1

_MOST_PROBLEMS = 20

_Split = Annotated[str, Option(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$", max_length=100)]


class RawSpectraSettings(Settings):
    """One table for each pair of maps, autos included, named with {map1} and {map2}.

    Its columns ell, TT, TE, ET and EE hold mask-decoupled C_ell in muK^2, with the beam and the
    pixel window of ``nside`` still in. In TE, T is of the first map. The masks and pixel variances
    behind the spectra are not known, so the covariance takes those of the model ``survey``.
    """

    file: str
    nside: int = Option(ge=1, le=MAX_NSIDE)
    survey: SurveySettings = SurveySettings(nside=512)


class Config(Settings):
    """A whole analysis. `load_config` reads one from YAML."""

    version: Literal[1]
    frequencies: list[Literal[100, 143, 217]] = Option(min_length=1)
    splits: list[_Split] = Option(min_length=1, max_length=MAX_SPLITS)
    maps: MapSettings | None = None
    raw_spectra: RawSpectraSettings | None = None
    beams: BeamSettings
    binning: BinningSettings | None = None
    ranges: dict[str, tuple[Multipole, Multipole]] | None = None
    fiducial: FiducialSettings = FiducialSettings()
    templates: str
    weights: Literal["flat", "inverse_variance"] = "flat"
    leakage: Literal["beams", "templates", "none"] = "beams"
    noise: NoiseSettings = NoiseSettings()
    covariance: CovarianceSettings = CovarianceSettings()
    point_sources: PointSourceSettings = PointSourceSettings()
    accuracy: AccuracySettings = AccuracySettings()
    approximation: str = ""
    simulation: SimulationSettings | None = None
    downloads: list[Download] = []

    @field_validator("frequencies", mode="before")
    @classmethod
    def _frequencies_as_typed(cls, given: Any) -> Any:
        """Take 143, "143" and "143 GHz" alike, with or without the brackets of a list."""
        entries = _as_list(given)
        in_ghz = [re.fullmatch(r"(\d+)\s*(GHz)?", str(entry), re.IGNORECASE) for entry in entries]
        return [int(own[1]) if own else entry for own, entry in zip(in_ghz, entries, strict=True)]

    @field_validator("splits", mode="before")
    @classmethod
    def _splits_as_typed(cls, given: Any) -> Any:
        """Take a whole number for a name."""
        return [str(entry) if type(entry) is int else entry for entry in _as_list(given)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.maps is None) == (self.raw_spectra is None):
            raise ValueError("give exactly one of `maps` and `raw_spectra`")
        if self.simulation and (self.maps is None or self.maps.variance_file or self.downloads):
            raise ValueError("`simulation` needs `maps`, with no variance_file and no `downloads`")
        if self.simulation and self.maps and not (self.maps.mask_p and self.is_polarized):
            raise ValueError(
                "`simulation` writes polarized maps, and needs maps.mask_t and maps.mask_p"
            )
        for name, values in (("frequencies", self.frequencies), ("splits", self.splits)):
            if len(set(values)) < len(values):
                raise ValueError(f"`{name}` repeats an entry")
        if len(self.splits) == 1 and not (self.maps and self.noise.is_known):
            raise ValueError(
                "the noise is measured from two or more `splits`. For one map, give its noise "
                "with noise.muk_arcmin or noise.file"
            )
        if self.raw_spectra and self.noise.method == "differences":
            raise ValueError(
                "noise.method: differences needs maps. With `raw_spectra`, use auto_minus_cross"
            )
        known = [f"{freq}{split}" for freq in FREQUENCIES for split in ("", *self.splits)]
        for where, key in _per_map_keys(self):
            if key not in known:
                raise ValueError(f"{where}: '{key}' is not one of {', '.join(known)}")
        return self

    @property
    def map_ids(self) -> list[MapId]:
        return [MapId(freq, split) for freq in sorted(self.frequencies) for split in self.splits]

    @property
    def is_polarized(self) -> bool:
        return self.maps is None or self.maps.is_polarized

    @property
    def asks_for_polarization(self) -> bool:
        """Whether ``ranges`` names any spectrum but TT."""
        return any(plik_spectrum(name).kind != "TT" for name in self.ranges or ())

    @property
    def has_differences(self) -> bool:
        """Whether the noise is measured from differences of splits."""
        return (
            bool(self.maps) and self.noise.method != "auto_minus_cross" and not self.noise.is_known
        )

    @property
    def noise_settings(self) -> NoiseSettings:
        """Unless it is given, the fit to differences starts no later than the bins do."""
        if "lmin" in self.noise.model_fields_set or not self.has_differences:
            return self.noise
        first = int(self.layout().grid.lmin[0])
        return self.noise.model_copy(update={"lmin": min(first, self.noise.lmin)})

    @property
    def fields(self) -> list[Field]:
        channels = "TE" if self.is_polarized else "T"
        return [Field(map_id, channel) for map_id in self.map_ids for channel in channels]

    def bin_choice(self) -> BinChoice:
        """The bins and the ranges, with what there is to say of them."""
        if self.maps and self.asks_for_polarization and not self.is_polarized:
            cure = "Give maps.mask_p" if self.maps.polarization is None else "Set maps.polarization"
            raise InputError(f"`ranges` asks for polarization. {cure}, or keep TT alone.")
        possible = [
            spectrum
            for spectrum in PLIK_RANGES
            if set(spectrum[1:]) <= set(self.frequencies)
            and (self.is_polarized or spectrum.kind == "TT")
        ]
        return choose_bins(self.binning, self.ranges, possible)

    def layout(self) -> Layout:
        """The spectra and bins of the data vector, in Plik's order."""
        choice = self.bin_choice()
        return Layout.create(self.map_ids, choice.bins, choice.ranges)


def load_config(path: Path | str) -> Config:
    """Read and validate a config. Every mistake in it is reported, with its key."""
    content = read_yaml(Path(path))
    version = content.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"{path} has version {version}, and this datagen reads up to {VERSION}. "
            "Upgrade mflikeplik."
        )
    try:
        config = Config.model_validate(content)
        config.layout()
    except ValidationError as error:
        problems = "".join(f"\n  {line}" for line in _problems(error)[:_MOST_PROBLEMS])
        raise InputError(f"{path} is not a valid config:{problems}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return config


def _as_list(given: Any) -> list[Any]:
    """The entries of a list that may lack its brackets: one value, or several between commas."""
    if isinstance(given, str):
        return [entry.strip() for entry in given.split(",")]
    return list(given) if isinstance(given, Iterable) and not isinstance(given, dict) else [given]


def _is_by_map(annotation: Any) -> bool:
    return get_origin(annotation) is dict and get_args(annotation)[0] == int | str


def _per_map_keys(settings: Settings, prefix: str = "") -> Iterator[tuple[str, str]]:
    """The keys of all values that are given by frequency or by map, each with its place."""
    for name, option in type(settings).model_fields.items():
        value = getattr(settings, name)
        if isinstance(value, Settings):
            yield from _per_map_keys(value, f"{prefix}{name}.")
        elif isinstance(value, dict) and any(map(_is_by_map, types_in(option.annotation))):
            if get_origin(option.annotation) is dict:  # Each of its entries may be given by map.
                for entry, inner in value.items():
                    keys = inner if isinstance(inner, dict) else ()
                    yield from ((f"{prefix}{name}.{entry}", str(key)) for key in keys)
            else:
                yield from ((prefix + name, str(key)) for key in value)


def _problems(error: ValidationError) -> list[str]:
    """One line for each key that is wrong. Of a union's complaints, the most specific is kept."""
    lines: dict[str, str] = {}
    for item in sorted(error.errors(), key=lambda item: item["type"].endswith("_type"))[:1000]:
        place, known = _locate(item["loc"])
        if item["type"] == "extra_forbidden":
            key = str(item["loc"][-1])
            place = f"{place}.{key}".lstrip(".")
            close = difflib.get_close_matches(key.lower(), known, n=1)
            cure = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(known)}."
            message = f"unknown key. {cure}"
        elif item["type"] == "missing":
            message = "a value is missing here"
        elif item["type"] == "less_than_equal":
            limit = item["ctx"]["le"]
            message = f"{reprlib.repr(item['input'])} is past the limit of {limit:g}"
        elif item["type"] == "too_long" and item["ctx"]["field_type"] == "List":
            message = (
                f"{len(item['input'])} entries are past the limit of {item['ctx']['max_length']}"
            )
        elif place == "frequencies" and item["type"] == "literal_error":
            message = (
                f"the model has 100, 143 and 217, and no {reprlib.repr(item['input'])}. Call a "
                "map of another band 143, and set its foregrounds under `fiducial`."
            )
        elif item["type"] == "value_error":
            message = item["msg"].removeprefix("Value error, ")
        else:
            message = (
                f"{item['msg'][0].lower()}{item['msg'][1:]}, but is {reprlib.repr(item['input'])}"
            )
        lines.setdefault(place, f"{place}: {message}" if place else message)
    return list(lines.values())


def _locate(location: tuple[int | str, ...]) -> tuple[str, list[str]]:
    """The dotted path of the options in an error's location, and the keys of the last section."""
    section: type[Settings] = Config
    path = []
    for part in location:
        if isinstance(part, str) and part in section.model_fields:
            path.append(part)
            types = types_in(section.model_fields[part].annotation)
            inner = [t for t in types if isinstance(t, type(Settings)) and issubclass(t, Settings)]
            if not inner:
                break
            section = inner[0]
    return ".".join(path), list(section.model_fields)
