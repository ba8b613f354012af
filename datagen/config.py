"""The config: everything that a run depends on, but for the content of its input files."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any, Literal, Self, get_args, get_origin

from pydantic import Field as Option
from pydantic import ValidationError, field_validator, model_validator

from datagen.accuracy import AccuracySettings
from datagen.bands import (
    BandSettings,
    Split,
    as_list,
    band_as_typed,
    frequency_in,
    splits_as_typed,
    with_inherited,
)
from datagen.binning import BinChoice, BinningSettings, Multipole, UnknownSpectrum, choose_bins
from datagen.covariance.settings import CovarianceSettings, PointSourceSettings
from datagen.fields import Field, MapId
from datagen.inputs.beams import BeamSettings
from datagen.inputs.fetch import Download
from datagen.inputs.fiducial import FiducialSettings
from datagen.inputs.filters import TransferSettings
from datagen.inputs.map_settings import MapSettings
from datagen.noise.settings import NoiseSettings
from datagen.problems import problems
from datagen.quickpol.settings import ScanSettings
from datagen.settings import MAX_NSIDE, MAX_SPLITS, Settings, types_in
from datagen.simulate import SimulationSettings, SurveySettings
from datagen.spectra.bandpowers import Layout
from mflikeplik.datasets.dataset import MOST_BANDPOWERS, MOST_BANDS
from mflikeplik.model.spectrum import Band
from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.planck.spectra import FREQUENCIES
from mflikeplik.support.errors import InputError, did_you_mean
from mflikeplik.support.text import read_yaml

VERSION = 1

_MOST_PROBLEMS = 20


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
    """A whole analysis. `load_config` reads one from YAML, whose keys are the attributes here.

    ``frequencies`` is the short form of ``bands``, for bands that share all their sections. With
    ``bands``, the sections ``splits``, ``maps``, ``beams`` and ``noise`` are moved into each band.

    Example:
        >>> config = datagen.Config(**yaml.safe_load(text) | {"weights": "inverse_variance"})
    """

    later_keys = ("bands", "model", "transfer", "scan")
    switch_keys = ("bands", "transfer")

    version: Literal[1]
    frequencies: list[Band] = Option(default=[], max_length=MOST_BANDS)
    splits: list[Split] = Option(default=[], max_length=MAX_SPLITS)
    maps: MapSettings | None = None
    raw_spectra: RawSpectraSettings | None = None
    beams: BeamSettings | None = None
    binning: BinningSettings | None = None
    ranges: dict[str, tuple[Multipole, Multipole]] | None = None
    fiducial: FiducialSettings = FiducialSettings()
    templates: str | None = None
    weights: Literal["flat", "inverse_variance"] = "flat"
    leakage: Literal["beams", "templates", "none"] = "beams"
    noise: NoiseSettings = NoiseSettings()
    covariance: CovarianceSettings = CovarianceSettings()
    point_sources: PointSourceSettings = PointSourceSettings()
    accuracy: AccuracySettings = AccuracySettings()
    approximation: str = ""
    simulation: SimulationSettings | None = None
    downloads: list[Download] = []
    bands: dict[Band, BandSettings] = Option(default={}, max_length=MOST_BANDS)
    model: str | dict[str, Any] | None = None
    transfer: dict[Band, TransferSettings] = {}
    scan: ScanSettings | None = None

    @model_validator(mode="before")
    @classmethod
    def _into_bands(cls, given: Any) -> Any:
        has_bands = isinstance(given, Mapping) and isinstance(given.get("bands"), Mapping)
        return with_inherited(given) if has_bands and given["bands"] else given

    @field_validator("frequencies", mode="before")
    @classmethod
    def _frequencies_as_typed(cls, given: Any) -> Any:
        """With or without the brackets of a list."""
        bands = list(map(band_as_typed, as_list(given)))
        for band in bands:
            if frequency_in(band) is None:
                raise ValueError(f"{band} is no frequency in GHz. For names, use `bands`")
        return bands

    @field_validator("splits", mode="before")
    @classmethod
    def _splits_as_typed(cls, given: Any) -> Any:
        return splits_as_typed(given)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.frequencies) == bool(self.bands):
            raise ValueError("give exactly one of `frequencies` and `bands`")
        for key in () if self.bands else ("splits", "beams"):
            if not getattr(self, key):
                raise ValueError(f"{key}: a value is missing here")
        if len(set(self.frequencies)) < len(self.frequencies):
            raise ValueError("`frequencies` repeats an entry")
        for name in self.band_names:
            try:
                self._check_band(name, self.band(name))
            except ValueError as error:
                raise ValueError(f"bands.{name}: {error}" if self.bands else error) from None
        names = [str(name).lower() for name in self.map_ids]
        if len(set(names)) < len(names):
            raise ValueError("two maps have one name, as band and split together. Rename a split")
        if len({self.maps_of(name).is_polarized for name in self.map_ids if self.has_maps}) > 1:
            raise ValueError("give all bands a maps.mask_p and polarization, or none")
        bands = [*FREQUENCIES, *self.band_names]
        known = [f"{band}{split}" for band in bands for split in ("", *self.splits)]
        for where, key in _per_map_keys(self):
            if key not in (known := list(dict.fromkeys([*known, *map(str, self.map_ids)]))):
                raise ValueError(f"{where}: '{key}' is not one of {', '.join(known)}")
        self._check_model()
        if self.transfers and self.simulation:
            raise ValueError("`simulation` applies no filter. Leave out `transfer`")
        return self

    def _check_band(self, name: Band, band: BandSettings) -> None:
        maps = band.maps
        if not re.fullmatch(r"[A-Za-z0-9][\w.+-]*", str(name), re.ASCII):
            raise ValueError("name a band with letters, digits and _ . + - alone")
        if not (band.frequency or band.passband or frequency_in(name)):
            raise ValueError("give its `frequency` in GHz, or its `passband`")
        if (maps is None) == (self.raw_spectra is None):
            raise ValueError("give exactly one of `maps` and `raw_spectra`")
        if band.simulation and not self.simulation:
            raise ValueError("a band's `simulation` changes the config's own, and there is none")
        if self.simulation and (maps is None or maps.variance_file or self.downloads):
            raise ValueError("`simulation` needs `maps`, with no variance_file and no `downloads`")
        if self.simulation and maps and not (maps.mask_p and maps.is_polarized):
            raise ValueError(
                "`simulation` writes polarized maps, and needs maps.mask_t and maps.mask_p"
            )
        if len(set(band.splits)) < len(band.splits):
            raise ValueError("`splits` repeats an entry")
        if len(band.splits) == 1 and not (maps and band.noise.is_known):
            raise ValueError(
                "the noise is measured from two or more `splits`. For one map, give its noise "
                "with noise.muk_arcmin or noise.file"
            )
        if self.raw_spectra and band.noise.method == "differences":
            raise ValueError(
                "noise.method: differences needs maps. With `raw_spectra`, use auto_minus_cross"
            )

    def _check_model(self) -> None:
        fiducial = self.fiducial
        if self.is_plik:
            for name in fiducial.nuisance.keys() - FIDUCIAL.keys():
                cure = did_you_mean(name, FIDUCIAL)
                raise ValueError(f"fiducial: Plik's model has no parameter '{name}'. {cure}")
            return
        if self.model == "plik" or self.leakage == "templates":
            raise ValueError(
                "Plik's model and `leakage: templates` need `templates`, and the bands 100, 143 "
                "or 217 with no frequency or passband of their own"
            )
        if self.model is not None and fiducial.cmb_alone:
            raise ValueError("give either `model` or fiducial.cmb_alone")
        defaults = FiducialSettings()
        for key in ("correlation_100x143", "correlation_100x217"):
            if getattr(fiducial, key) != getattr(defaults, key):
                raise ValueError(f"fiducial.{key} is only for Plik's model. Remove it")

    @property
    def band_names(self) -> list[Band]:
        """In the order of the data vector: that of ``bands``, or by frequency."""
        return list(self.bands) or sorted(self.frequencies, key=float)

    def band(self, name: Band) -> BandSettings:
        """The sections of one band, in either form of the config."""
        if self.bands:
            return self.bands[name]
        keys = ("splits", "maps", "beams", "noise", "simulation")
        return BandSettings.model_construct(**{key: getattr(self, key) for key in keys})

    @property
    def has_maps(self) -> bool:
        return self.raw_spectra is None

    def maps_of(self, map_id: MapId) -> MapSettings:
        """The section ``maps`` that holds for one map."""
        settings = self.band(map_id.freq).maps
        assert settings is not None
        return settings

    @property
    def beam_settings(self) -> dict[Band, BeamSettings]:
        return {name: self.band(name).beams for name in self.band_names}

    @property
    def map_ids(self) -> list[MapId]:
        return [MapId(name, split) for name in self.band_names for split in self.band(name).splits]

    @property
    def fields(self) -> list[Field]:
        channels = "TE" if self.is_polarized else "T"
        return [Field(map_id, channel) for map_id in self.map_ids for channel in channels]

    @property
    def is_polarized(self) -> bool:
        return not self.has_maps or self.maps_of(self.map_ids[0]).is_polarized

    @property
    def asks_for_polarization(self) -> bool:
        """Whether ``ranges`` names any spectrum but TT."""
        return any(name.strip()[:2].upper() != "TT" for name in self.ranges or ())

    def without_polarization(self) -> "Config":
        """The same config for maps of I alone."""

        def changed(section: Any) -> Any:
            maps = section.maps and section.maps.model_copy(update={"polarization": False})
            return section.model_copy(update={"maps": maps})

        bands = {name: changed(band) for name, band in self.bands.items()}
        return changed(self).model_copy(update={"bands": bands})

    @property
    def is_plik(self) -> bool:
        """Whether the model is Plik's, with the foregrounds of ``templates``."""
        is_own = any(band.frequency or band.passband for band in self.bands.values())
        if self.model not in (None, "plik") or self.templates is None or is_own:
            return False
        if not set(self.band_names) <= set(FREQUENCIES):
            return False
        if self.fiducial.cmb_alone and self.model is None:  # It needs no foreground of Plik's.
            with suppress(UnknownSpectrum):
                return bool(self._bin_choice(is_plik=True))
            return False
        return True

    @property
    def transfers(self) -> dict[tuple[Band, Band], TransferSettings]:
        """The entries of ``transfer`` by their two bands, which for one band are the same."""
        pairs = {f"{a}x{b}": (a, b) for a, b in product(self.band_names, repeat=2) if a != b}
        pairs |= {str(band): (band, band) for band in self.band_names}
        found = {}
        for key, own in self.transfer.items():
            if str(key) not in pairs:
                raise ValueError(f"transfer: '{key}' is not one of {', '.join(pairs)}")
            a, b = pairs[str(key)]
            if (b, a) in found:
                raise ValueError(f"transfer: {key} is there twice")
            if (own.removes_modes is None) == (a == b):
                raise ValueError(
                    f"transfer.{key}: each band, and no pair, must state `removes_modes`: true if "
                    "its filter takes some modes out whole, false if it scales all alike"
                )
            found[a, b] = own
        return found

    def noise_settings_of(self, bands: Sequence[Band]) -> NoiseSettings:
        """Unless it is given, the fit to differences starts no later than the bins do.

        It starts with them if a filter or ``remove_below`` leaves little noise further down.
        """
        band = self.band(bands[0])
        if "lmin" in band.noise.model_fields_set or not band.has_differences:
            return band.noise
        first = self.layout().span(*bands)[0]
        is_filtered = any((name, name) in self.transfers for name in bands)
        is_emptied = is_filtered or (band.remove_below or 0) > band.noise.lmin // 2
        lmin = first if is_emptied else min(first, band.noise.lmin)
        return band.noise.model_copy(update={"lmin": lmin})

    def bin_choice(self) -> BinChoice:
        """The bins and the ranges, with what there is to say of them."""
        if self.asks_for_polarization and not self.is_polarized:
            is_stated = self.maps_of(self.map_ids[0]).polarization is not None
            cure = "Set maps.polarization" if is_stated else "Give maps.mask_p"
            raise InputError(f"`ranges` asks for polarization. {cure}, or keep TT alone.")
        try:
            return self._bin_choice(is_plik=self.is_plik)
        except UnknownSpectrum as error:
            cure = " Plik's model has no others: for those, name a `model`." if self.is_plik else ""
            raise InputError(f"ranges: {error}{cure}") from None

    def _bin_choice(self, *, is_plik: bool) -> BinChoice:
        bands = {name: self.band(name).range for name in self.band_names}
        polarized = self.is_polarized
        return choose_bins(
            self.binning, self.ranges, bands, is_plik=is_plik, is_polarized=polarized
        )

    def layout(self) -> Layout:
        """The spectra and bins of the data vector."""
        choice = self.bin_choice()
        layout = Layout.create(self.map_ids, choice.bins, choice.ranges, te_apart=not self.is_plik)
        if layout.size > MOST_BANDPOWERS:
            raise InputError(
                f"These spectra have {layout.size} bins, and a dataset up to {MOST_BANDPOWERS}. "
                "Widen the bins, or keep fewer spectra under `ranges`."
            )
        has_b = any("B" in name.kind for name in layout.bins)
        if has_b and (self.raw_spectra or self.point_sources.simulations):
            raise InputError(
                "BB, EB and TB need `maps`, and probes in the place of point_sources.simulations."
            )
        return layout


def load_config(path: Path | str) -> Config:
    """Read and validate a config.

    Args:
        path: A YAML file. The paths within it are not looked at yet.

    Raises:
        mflikeplik.InputError: With a line for each key that is wrong.

    Example:
        >>> datagen.load_config("yaml/datagen/demo.yaml").splits
        ['hm1', 'hm2']
    """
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
        lines = "".join(f"\n  {line}" for line in problems(error, Config)[:_MOST_PROBLEMS])
        raise InputError(f"{path} is not a valid config:{lines}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return config


def _is_by_map(annotation: Any) -> bool:
    return get_origin(annotation) is dict and get_args(annotation)[0] == int | str


def _per_map_keys(settings: Settings, prefix: str = "") -> Iterator[tuple[str, str]]:
    """The keys of all values that are given by frequency or by map, each with its place."""
    for name, option in type(settings).model_fields.items():
        value = getattr(settings, name)
        if isinstance(value, Settings):
            yield from _per_map_keys(value, f"{prefix}{name}.")
        elif name == "bands":
            for band, own in value.items():
                yield from _per_map_keys(own, f"bands.{band}.")
        elif (
            name != "transfer"
            and isinstance(value, dict)
            and any(map(_is_by_map, types_in(option.annotation)))
        ):
            if get_origin(option.annotation) is dict:  # Each of its entries may be given by map.
                for entry, inner in value.items():
                    keys = inner if isinstance(inner, dict) else ()
                    yield from ((f"{prefix}{name}.{entry}", str(key)) for key in keys)
            else:
                yield from ((prefix + name, str(key)) for key in value)
