"""The config: everything that a run depends on, but for the content of its input files."""

import difflib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args, get_origin

import numpy as np
from pydantic import Field as Option
from pydantic import NonNegativeInt, PositiveInt, ValidationError, model_validator

from datagen.covariance.estimator import DEFAULT_BAND
from datagen.covariance.noise import NoiseSettings
from datagen.covariance.settings import CovarianceSettings, PointSourceSettings
from datagen.fields import Field, MapId
from datagen.inputs.beams import BeamSettings
from datagen.inputs.fetch import Download
from datagen.inputs.fiducial import FiducialSettings
from datagen.inputs.maps import MapSettings
from datagen.settings import Settings
from datagen.simulate import SimulationSettings, SurveySettings
from datagen.spectra.bandpowers import Layout
from mflikeplik.model.binning import Bins, plik_bins
from mflikeplik.model.spectrum import FREQUENCIES, PLIK_RANGES, Spectrum
from mflikeplik.support.errors import InputError
from mflikeplik.support.text import read_yaml

VERSION = 1

# The default lmax lies a fifth beyond the last bin: 3000 for Plik's bins.
_LMAX_MARGIN = 3000 / 2508
_MIN_MARGIN = 100
# Transforms up to here cost little, so masks and windows are not cut below it.
_CHEAP_LMAX = 1000


class RawSpectraSettings(Settings):
    """One table for each pair of maps, autos included, named with {map1} and {map2}.

    Its columns ell, TT, TE, ET and EE hold mask-decoupled C_ell in muK^2, with the beam and the
    pixel window of ``nside`` still in. In TE, T is of the first map. The masks and pixel variances
    behind the spectra are not known, so the covariance takes those of the model ``survey``.
    """

    file: str
    nside: int = Option(ge=1)
    survey: SurveySettings = SurveySettings(nside=512)


class BinningSettings(Settings):
    """Adjacent bins from ``start``: for each [width, last], as many as end by ``last``."""

    start: int = Option(ge=2)
    widths: list[tuple[PositiveInt, PositiveInt]] = Option(min_length=1)


@dataclass(frozen=True)
class Accuracy:
    """The shortcuts of a run, with nothing left to a default. A ``band`` of None is no cut."""

    dtype: np.dtype[Any]
    lmax: int
    mask_lmax: int
    window_lmax: int
    band: int | None


class AccuracySettings(Settings):
    """The shortcuts. ``exact`` turns off all those that are not given."""

    exact: bool = False
    precision: Literal["float32", "float64"] | None = None
    lmax: int | None = Option(default=None, ge=2)
    mask_lmax: PositiveInt | None = None
    window_lmax: PositiveInt | None = None
    band: PositiveInt | Literal["all"] | None = None

    def resolve(self, nside: int, last: int) -> Accuracy:
        """The values for maps of this nside, and bins that end at ``last``."""
        limit = 3 * nside - 1
        if last > limit:
            raise InputError(
                f"The bins reach ell = {last}, and maps of nside {nside} only {limit}. "
                "Lower `ranges`, or the end of `binning`."
            )
        usual = min(limit, max(round(_LMAX_MARGIN * last), last + _MIN_MARGIN))
        lmax = self.lmax or (limit if self.exact else usual)
        if not last <= lmax <= limit:
            raise InputError(
                f"accuracy.lmax is {lmax}. It must lie between the end of the last bin, {last}, "
                f"and 3 nside - 1 = {limit}."
            )
        band = self.band or ("all" if self.exact else DEFAULT_BAND)
        floor = 2 * lmax if self.exact else min(2 * lmax, _CHEAP_LMAX)
        return Accuracy(
            dtype=np.dtype(self.precision or ("float64" if self.exact else "float32")),
            lmax=lmax,
            mask_lmax=self.mask_lmax or max(floor, lmax),
            window_lmax=self.window_lmax or max(floor, lmax // 2),
            band=None if band == "all" else band,
        )


class Config(Settings):
    """A whole analysis. `load_config` reads one from YAML."""

    version: Literal[1]
    frequencies: list[Literal[100, 143, 217]] = Option(min_length=1)
    splits: list[Annotated[str, Option(pattern=r"^[A-Za-z][A-Za-z0-9]*$")]] = Option(min_length=2)
    maps: MapSettings | None = None
    raw_spectra: RawSpectraSettings | None = None
    beams: BeamSettings
    binning: BinningSettings | None = None
    ranges: dict[str, tuple[NonNegativeInt, NonNegativeInt]] | None = None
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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.maps is None) == (self.raw_spectra is None):
            raise ValueError("give exactly one of `maps` and `raw_spectra`")
        if self.simulation and (self.maps is None or self.maps.variance_file or self.downloads):
            raise ValueError("`simulation` needs `maps`, with no variance_file and no `downloads`")
        for name, values in (("frequencies", self.frequencies), ("splits", self.splits)):
            if len(set(values)) < len(values):
                raise ValueError(f"`{name}` repeats an entry")
        known = [f"{freq}{split}" for freq in FREQUENCIES for split in ("", *self.splits)]
        for where, key in _per_map_keys(self):
            if key not in known:
                raise ValueError(f"{where}: '{key}' is not one of {', '.join(known)}")
        return self

    @property
    def map_ids(self) -> list[MapId]:
        return [MapId(freq, split) for freq in sorted(self.frequencies) for split in self.splits]

    @property
    def fields(self) -> list[Field]:
        return [Field(map_id, channel) for map_id in self.map_ids for channel in "TE"]

    def layout(self) -> Layout:
        """The spectra and bins of the data vector, in Plik's order."""
        binning = self.binning
        bins = Bins.from_widths(binning.start, binning.widths) if binning else plik_bins()
        if not len(bins):
            raise InputError("`binning` gives no bin: each entry of `widths` is [width, last ell].")
        if self.ranges is None:
            ranges = {s: r for s, r in PLIK_RANGES.items() if set(s[1:]) <= set(self.frequencies)}
            return Layout.create(self.map_ids, bins, ranges)
        ranges = {Spectrum.parse(name): limits for name, limits in self.ranges.items()}
        if len(ranges) < len(self.ranges):
            raise InputError("`ranges` names one spectrum twice. Remove one of the two.")
        for spectrum, (_, lmax) in ranges.items():
            if lmax - bins.last > bins.last - bins.lmin[-1]:
                raise InputError(
                    f"The range of {spectrum} ends at {lmax}, but the bins at {bins.last}. "
                    "Extend `binning`, or lower the range."
                )
        return Layout.create(self.map_ids, bins, {s: ranges[s] for s in PLIK_RANGES if s in ranges})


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
        problems = "".join(f"\n  {line}" for line in _problems(error))
        raise InputError(f"{path} is not a valid config:{problems}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return config


def _types_in(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _types_in(argument)


def _is_by_map(annotation: Any) -> bool:
    return get_origin(annotation) is dict and get_args(annotation)[0] == int | str


def _per_map_keys(settings: Settings, prefix: str = "") -> Iterator[tuple[str, str]]:
    """The keys of all values that are given by frequency or by map, each with its place."""
    for name, option in type(settings).model_fields.items():
        value = getattr(settings, name)
        if isinstance(value, Settings):
            yield from _per_map_keys(value, f"{prefix}{name}.")
        elif isinstance(value, dict) and any(map(_is_by_map, _types_in(option.annotation))):
            yield from ((prefix + name, str(key)) for key in value)


def _problems(error: ValidationError) -> list[str]:
    """One line for each key that is wrong. Of a union's complaints, the most specific is kept."""
    lines: dict[str, str] = {}
    for item in sorted(error.errors(), key=lambda item: item["type"].endswith("_type")):
        place, known = _locate(item["loc"])
        if item["type"] == "extra_forbidden":
            key = str(item["loc"][-1])
            place = f"{place}.{key}".lstrip(".")
            close = difflib.get_close_matches(key.lower(), known, n=1)
            cure = f"Did you mean {close[0]}?" if close else f"The keys are {', '.join(known)}."
            message = f"unknown key. {cure}"
        elif item["type"] == "missing":
            message = "a value is missing here"
        elif item["type"] == "value_error":
            message = item["msg"].removeprefix("Value error, ")
        else:
            message = f"{item['msg'][0].lower()}{item['msg'][1:]}, but is {item['input']!r}"
        lines.setdefault(place, f"{place}: {message}" if place else message)
    return list(lines.values())


def _locate(location: tuple[int | str, ...]) -> tuple[str, list[str]]:
    """The dotted path of the options in an error's location, and the keys of the last section."""
    section: type[Settings] = Config
    path = []
    for part in location:
        if isinstance(part, str) and part in section.model_fields:
            path.append(part)
            types = _types_in(section.model_fields[part].annotation)
            inner = [t for t in types if t in Settings.__subclasses__() or t is SimulationSettings]
            if not inner:
                break
            section = inner[0]
    return ".".join(path), list(section.model_fields)
