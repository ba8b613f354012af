"""The input files of one config: which they are, and what identifies them."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from datagen.accuracy import Accuracy
from datagen.config import Config
from datagen.fields import Field, MapId
from datagen.inputs.beam_table import BeamTable
from datagen.inputs.beams import beam_files, beam_table, quickpol_groups
from datagen.inputs.map_columns import MapColumns, find_column, map_table, open_map
from datagen.inputs.map_settings import MapSettings
from datagen.inputs.maps import MapFile
from datagen.inputs.pair_files import find_pair_files, pair_name
from datagen.job.declared import declared_model
from datagen.noise.known import noise_file
from datagen.quickpol.output import masks_of
from datagen.runtime.manifest import Checksums, stamp
from datagen.runtime.parallel import available_threads
from datagen.runtime.progress import log
from datagen.runtime.store import digest
from datagen.runtime.tasks import Task, given
from datagen.settings import Settings, choice_for, per_map
from datagen.simulate import Survey
from datagen.simulate.planck_files import is_simulated
from datagen.sphere.grids import Grid, Healpix
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.sources import BUNDLED_EDITIONS, Source, load_dataset
from mflikeplik.model.binding import Binding, Templates
from mflikeplik.model.spectrum import Band
from mflikeplik.support.errors import InputError

S = TypeVar("S", bound=Settings)

# The keys of `maps`, by how they begin, that are for later steps; and those that may differ by map.
_NOT_FOR_READING = "mask_", "apodize", "dipole_threshold", "premasked", "remove_below"
_BY_MAP = "table", "variance_table", "polarization_calibration", "max_variance"


class Sources:
    """What a config names in the folder ``inputs``. Each part is read when it is first needed.

    ``config`` is the given one, less its polarization if the maps have none (``lacks_qu``).
    ``assumptions`` has a phrase for each thing assumed; it is whole after the stage ``maps``.
    ``memory`` is what the run may use, in bytes, if that is known.
    """

    def __init__(self, config: Config, inputs: Path, checksum_cache: Path) -> None:
        self.config, self.inputs, self._checksum_cache = config, inputs, checksum_cache
        self.maps, self.bands = config.map_ids, config.band_names
        self.assumptions: list[str] = []
        self.memory: float | None = None
        self.lacks_qu = self._lacks_qu()
        if self.lacks_qu:
            self.config = config.without_polarization()

    def assume(self, *phrases: str) -> None:
        """Log each assumption that is new, and keep it for the dataset's note."""
        for phrase in phrases:
            if phrase not in self.assumptions:
                self.assumptions.append(phrase)
                log.info("Note: %s.", phrase)

    @property
    def map_settings(self) -> dict[MapId, MapSettings]:
        """Those of each map; none in a run from raw spectra."""
        return {name: self.config.maps_of(name) for name in self.maps if self.config.has_maps}

    @cached_property
    def columns(self) -> dict[MapId, MapColumns]:
        """Where each map is in its files."""
        return {name: open_map(own, self.inputs, name) for name, own in self.map_settings.items()}

    @cached_property
    def beam_tables(self) -> list[BeamTable]:
        """The plain beam of each map whose beam is such a file."""
        beams = self.config.beam_settings
        return [beam_table(beams[m.freq], self.inputs, m) for m in self.maps if beams[m.freq].file]

    @cached_property
    def beam_files(self) -> list[Path]:
        beams = self.config.beam_settings
        paths: list[Path] = []
        for template, group in quickpol_groups(beams, self.maps).items():
            paths += find_pair_files(template, self.inputs, group).values()
        for name in (name for name in self.maps if beams[name.freq].file):
            paths += beam_files(beams[name.freq], self.inputs, [name])
        return paths

    @cached_property
    def noise_files(self) -> dict[MapId, Path]:
        """Those of the maps whose noise is given as a table."""
        noise = {name: self.config.band(name.freq).noise for name in self.maps}
        return {m: self.inputs / noise_file(own, m) for m, own in noise.items() if own.file}

    @cached_property
    def grids(self) -> dict[Band, Grid]:
        """That of each band's maps, or of those behind the raw spectra."""
        config = self.config
        grids: dict[Band, Grid] = {}
        for band in self.bands:
            own = config.band(band)
            if stated := own.simulation or config.raw_spectra:
                grids[band] = Healpix(stated.nside)
            else:
                first = MapId(band, own.splits[0])
                grids[band] = map_table(config.maps_of(first), self.inputs, first).grid
        return grids

    @property
    def nside(self) -> int:
        """That of the first band, or 0 if it is not HEALPix."""
        grid = self.grids[self.bands[0]]
        return grid.nside if isinstance(grid, Healpix) else 0

    @cached_property
    def survey(self) -> Survey:
        """The model masks and scan of a run from raw spectra."""
        assert self.config.raw_spectra
        return Survey(self.config.raw_spectra.survey)

    @cached_property
    def accuracy(self) -> Accuracy:
        """The config's shortcuts, for the resolution of these inputs."""
        accuracy = self.config.accuracy.resolve(self.grids, self.config.layout().bins)
        if self.config.raw_spectra:  # The model's pixels are not the data's: leave them out.
            limit = 3 * self.survey.nside - 1
            return replace(accuracy, window_lmax=min(accuracy.window_lmax, limit))
        return accuracy

    @cached_property
    def templates(self) -> Dataset:
        """The dataset whose foreground and systematics templates are carried.

        `fgspectra` has that package's shapes, with nothing fitted to Planck's maps and masks. Its
        earlier name here is `bundled`.
        """
        name = self.config.templates or "fgspectra"
        named: dict[str, Source] = {"pr3": "pr3"}
        named |= dict.fromkeys(("fgspectra", "bundled"), BUNDLED_EDITIONS[-1])
        return load_dataset(named.get(name, self.inputs / name))

    @cached_property
    def binding(self) -> Binding:
        """The declared model, with the bands and their passbands. A run with Plik's has none."""
        return declared_model(self.config, self.inputs)

    @cached_property
    def files(self) -> list[Path]:
        """All input files. Any that is missing is an error."""
        config, settings = self.config, self.map_settings
        paths = [self.inputs / name for m, own in settings.items() for name in own.names(m)]
        if config.fiducial.cmb:
            paths.append(self.inputs / config.fiducial.cmb)
        paths += self.noise_files.values()
        paths += [self.inputs / own.file for own in config.transfer.values()]
        paths += [self.inputs / own.passband.file for own in config.bands.values() if own.passband]
        self._require(paths)
        if config.raw_spectra:
            paths += find_pair_files(config.raw_spectra.file, self.inputs, self.maps).values()
        if not config.is_plik:
            named = [config.model] if isinstance(config.model, str) else []
            candidates = [self.inputs / name for name in [*named, *self.binding.declaration.tables]]
            paths += [path for path in candidates if path.is_file()]
        paths += self.beam_files
        self._require(paths)
        return list(dict.fromkeys(paths))

    @cached_property
    def checksums(self) -> dict[Path, str]:
        cache = Checksums(self._checksum_cache)
        return cache.of(self.files, threads=available_threads())

    @cached_property
    def stamps(self) -> list[object]:
        """What changes when any input file does."""
        folder = self.inputs / (self.config.templates or "fgspectra")
        templates = sorted(folder.rglob("*")) if folder.is_dir() else [folder]
        return [stamp(path) if path.is_file() else None for path in [*self.files, *templates]]

    def is_stale(self) -> bool:
        """Whether a file has changed since this first looked."""
        before = vars(self).pop("stamps", None)
        return self.stamps != before and before is not None

    def contents(self, paths: Iterable[Path]) -> list[str]:
        """The checksums that identify some input files. Their names play no part."""
        return [self.checksums[path] for path in paths]

    def section(self, settings: S, files: Iterable[Path], *, names: set[str]) -> Task[S]:
        """A section of the config, identified by its ``files`` in place of the keys ``names``."""
        return given(
            settings, self.contents(files), settings.model_dump(mode="json", exclude=names)
        )

    def map_file(self, map_id: MapId) -> Task[MapFile]:
        """One map, identified by its files and by every setting that can bear on reading it."""
        settings, fields = self.config.maps_of(map_id), MapSettings.model_fields
        unused = {key: fields[key].default for key in fields if key.startswith(_NOT_FOR_READING)}
        own = settings.model_copy(update=unused | {"polarization": settings.is_polarized})
        recipe = {
            key: choice_for(value, map_id) if key in _BY_MAP else value
            for key, value in own.model_dump(exclude={"file", "variance_file", "columns"}).items()
            if value is not None
        }
        files = self.contents(self.inputs / name for name in settings.names(map_id)[:2])
        return given(MapFile(own, self.inputs, map_id), files, recipe, own.columns_of(map_id))

    def mask_file(self, field: Field) -> Task[MapFile]:
        """One mask as the T mask of a map, so that all fields which share it have one key."""
        settings = self.config.maps_of(field.map)
        width = per_map(settings.apodize, field.map)
        if settings.mask_t is None:
            source = self.map_file(field.map)
            own = source.get().settings.model_copy(update={"apodize": width})
            return given(MapFile(own, self.inputs, field.map), source, width)
        name, key = settings.mask_name(field), settings.mask_key(field)
        own = MapSettings(
            file="",
            mask_t=name.replace("{", "{{").replace("}", "}}"),
            mask_t_column=settings.choice(f"{key}_column", field.map),
            mask_t_table=settings.choice(f"{key}_table", field.map),
            apodize=width,
            assume=settings.assume,
        )
        recipe = own.model_dump(exclude={"mask_t"}, exclude_defaults=True)
        return given(
            MapFile(own, self.inputs, field.map), self.contents([self.inputs / name]), recipe
        )

    @cached_property
    def real_pixels(self) -> dict[Band, Grid]:
        """The grids of the bands whose pixel window is that of the pixels under the masks.

        Planck's QuickPol matrices may allow for the mask already, and the simulator smooths the
        whole sky alike.
        """
        real = {}
        for name, maps in self.map_settings.items():
            beams = self.config.band(name.freq).beams
            is_plancks = beams.quickpol and self.masks_of_beams(name) is None
            is_plain = not (is_plancks or is_simulated(self.inputs / maps.map_name(name)))
            if beams.pixel_window == "masked" or (beams.pixel_window is True and is_plain):
                real[name.freq] = self.grids[name.freq]
        return real

    def masks_of_beams(self, name: MapId) -> str | None:
        """The `mask_digest` for which `datagen beams` made a map's matrices, if it made them."""
        template = self.config.band(name.freq).beams.quickpol
        return masks_of(self.inputs / pair_name(template, name, name)) if template else None

    def mask_digest(self, maps: Iterable[MapId], checksum: Callable[[Path], str]) -> str:
        """What identifies the masks of some maps."""
        recipe = []
        for field in (Field(name, channel) for name in maps for channel in "TE"):
            own = self.config.maps_of(field.map)
            choices = [
                own.choice(f"{own.mask_key(field)}_{part}", field.map)
                for part in ("column", "table")
            ]
            width = per_map(own.apodize, field.map)
            recipe.append([checksum(self.inputs / own.mask_name(field)), choices, width])
        return digest(recipe)[:32]

    def _lacks_qu(self) -> bool:
        """Whether the maps turn out to have no polarization, where the config can do without."""
        config, settings = self.config, self.map_settings
        if not settings or config.simulation or config.asks_for_polarization:
            return False
        if any(
            own.polarization is not None or {"q", "u"} & set(own.columns)
            for own in settings.values()
        ):
            return False
        # Files may be yet to come. If one is missing or damaged, the checks will say so.
        with suppress(InputError):
            files = [map_table(own, self.inputs, name) for name, own in settings.items()]
            lacking = [not (find_column(f, "q", {}) or find_column(f, "u", {})) for f in files]
            return all(lacking) if config.ranges is None else any(lacking)
        return False

    def _require(self, paths: Iterable[Path]) -> None:
        missing = [str(path) for path in dict.fromkeys(paths) if not path.is_file()]
        if missing:
            fetch = ", or download them with `datagen fetch`" if self.config.downloads else ""
            raise InputError(
                "\n  ".join(["These input files are missing:", *missing])
                + f"\nCheck --inputs and the names in the config{fetch}."
            )


def rounded_templates(templates: Templates) -> object:
    """Templates without their last digits, since some are computed on loading."""
    return {
        name: {spectrum: cl.astype("f4") for spectrum, cl in by_spectrum.items()}
        for name, by_spectrum in templates.items()
    }
