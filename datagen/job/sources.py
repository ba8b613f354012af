"""The input files of one config: which they are, and what identifies them."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from datagen.config import Accuracy, Config
from datagen.fields import Field, MapId
from datagen.inputs.beam_table import BeamTable
from datagen.inputs.beams import beam_files, beam_table
from datagen.inputs.healpix_file import HealpixFile
from datagen.inputs.map_columns import MapColumns, find_column, map_table, open_map
from datagen.inputs.masks import open_mask
from datagen.inputs.pair_files import find_pair_files
from datagen.runtime.ledger import Checksums
from datagen.runtime.parallel import available_threads
from datagen.runtime.progress import log
from datagen.settings import per_map
from datagen.simulate import Survey
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.sources import BUNDLED_EDITIONS, Source, load_dataset
from mflikeplik.support.errors import InputError


class Sources:
    """What a config names in the folder ``inputs``. Each part is read when it is first needed.

    ``config`` is the given one, less its polarization if the maps have none (``lacks_qu``).
    ``assumptions`` has a phrase for each thing assumed; it is whole after the stage ``checks``.
    """

    def __init__(self, config: Config, inputs: Path, checksum_cache: Path) -> None:
        self.config, self.inputs, self._checksum_cache = config, inputs, checksum_cache
        self.maps = config.map_ids
        self.assumptions: list[str] = []
        self.lacks_qu = self._lacks_qu()
        if self.lacks_qu and config.maps:
            maps = config.maps.model_copy(update={"polarization": False})
            self.config = config.model_copy(update={"maps": maps})

    def assume(self, *phrases: str) -> None:
        """Log each assumption that is new, and keep it for the dataset's note."""
        for phrase in phrases:
            if phrase not in self.assumptions:
                self.assumptions.append(phrase)
                log.info("Note: %s.", phrase)

    @cached_property
    def columns(self) -> dict[MapId, MapColumns]:
        """Where each map is in its files."""
        settings = self.config.maps
        return (
            {name: open_map(settings, self.inputs, name) for name in self.maps} if settings else {}
        )

    @cached_property
    def beam_tables(self) -> list[BeamTable]:
        """The plain beam of each map, if the beams are such files."""
        beams = self.config.beams
        return [beam_table(beams, self.inputs, name) for name in self.maps] if beams.file else []

    @cached_property
    def nside(self) -> int:
        """That of the maps, or of those behind the raw spectra."""
        if self.config.simulation:
            return self.config.simulation.nside
        if self.config.maps:
            return map_table(self.config.maps, self.inputs, self.maps[0]).nside
        assert self.config.raw_spectra
        return self.config.raw_spectra.nside

    @cached_property
    def survey(self) -> Survey:
        """The model masks and scan of a run from raw spectra."""
        assert self.config.raw_spectra
        return Survey(self.config.raw_spectra.survey)

    @cached_property
    def accuracy(self) -> Accuracy:
        """The config's shortcuts, for the resolution of these inputs."""
        accuracy = self.config.accuracy.resolve(self.nside, self.config.layout().lmax)
        if self.config.raw_spectra:  # The model's pixels are not the data's: leave them out.
            limit = 3 * self.survey.nside - 1
            return replace(accuracy, window_lmax=min(accuracy.window_lmax, limit))
        return accuracy

    @cached_property
    def templates(self) -> Dataset:
        """The dataset whose foreground and systematics templates are carried.

        `bundled` is its first edition, which has nothing fitted to Planck's maps and masks.
        """
        name = self.config.templates
        named: dict[str, Source] = {"bundled": BUNDLED_EDITIONS[-1], "pr3": "pr3"}
        return load_dataset(named.get(name, self.inputs / name))

    @cached_property
    def files(self) -> list[Path]:
        """All input files. Any that is missing is an error."""
        config, paths = self.config, []
        if config.maps:
            paths += [self.inputs / name for m in self.maps for name in config.maps.names(m)]
        if config.fiducial.cmb:
            paths.append(self.inputs / config.fiducial.cmb)
        self._require(paths)
        if config.raw_spectra:
            paths += find_pair_files(config.raw_spectra.file, self.inputs, self.maps).values()
        paths += beam_files(config.beams, self.inputs, self.maps)
        self._require(paths)
        return list(dict.fromkeys(paths))

    @cached_property
    def checksums(self) -> dict[Path, str]:
        cache = Checksums(self._checksum_cache)
        return cache.of(self.files, threads=available_threads())

    def mask_recipe(self, field: Field) -> object:
        """What decides a mask's values."""
        settings = self.config.maps
        assert settings
        content = self.checksums[self.inputs / settings.mask_name(field)]
        column = settings.choice(f"{settings.mask_key(field)}_column", field.map)
        file = open_mask(settings, self.inputs, field).file
        later = self._table_recipe(file) | {
            "footprint": settings.mask_t is None and self.pixel_recipe(field.map),
            "nside": file.nside != self.nside and self.nside,
            "apodize": per_map(settings.apodize, field.map),
        }
        return [content, column, settings.assume, *_used(later)]

    def pixel_recipe(self, map_id: MapId) -> object:
        """What decides a map's values and missing pixels, but for its calibration."""
        settings, columns = self.config.maps, self.columns[map_id]
        assert settings
        contents = [self.checksums[self.inputs / name] for name in settings.names(map_id)[:2]]
        later = self._table_recipe(columns.stokes[0].file) | {
            "noise": [x for c in columns.noise[:1] for x in _used(self._table_recipe(c.file))],
            "variance_kind": settings.variance_kind,
            "qu_weight": columns.qu_weight is not None,
            "temperature": not settings.is_polarized,
        }
        limit = per_map(settings.max_variance, map_id)
        return [contents, settings.columns_of(map_id), settings.assume, limit, *_used(later)]

    def beam_recipe(self) -> list[object]:
        """What decides the beams, beside their files and widths. It is empty for plain tables."""
        return _used(
            {str(name): t.reading for name, t in zip(self.maps, self.beam_tables, strict=False)}
        )

    def _table_recipe(self, file: HealpixFile) -> dict[str, object]:
        """Which table is read, and whether the primary header overrides ``maps.assume``."""
        assert self.config.maps
        assume = self.config.maps.assume
        has_convention = bool({"POLCCONV", "POL_CONV"} & set(file.inherited))
        return {
            "table": file.number > 1 and file.number,
            "ordering": "ORDERING" in file.inherited and file.ordering != assume.ordering,
            "convention": has_convention and file.convention != assume.polarization_convention,
        }

    def _lacks_qu(self) -> bool:
        """Whether the maps turn out to have no polarization, where the config can do without."""
        config, settings = self.config, self.config.maps
        if settings is None or config.simulation or settings.polarization is not None:
            return False
        if {"q", "u"} & set(settings.columns) or config.asks_for_polarization:
            return False
        # Files may be yet to come. If one is missing or damaged, the checks will say so.
        with suppress(InputError):
            files = [map_table(settings, self.inputs, name) for name in self.maps]
            lacking = [not (find_column(f, "q", {}) or find_column(f, "u", {})) for f in files]
            return all(lacking) if config.ranges is None else any(lacking)
        return False

    def gain(self, map_id: MapId) -> float:
        assert self.config.maps
        return per_map(self.config.maps.polarization_calibration, map_id)

    def _require(self, paths: Iterable[Path]) -> None:
        missing = [str(path) for path in dict.fromkeys(paths) if not path.is_file()]
        if missing:
            fetch = ", or download them with `datagen fetch`" if self.config.downloads else ""
            raise InputError(
                "\n  ".join(["These input files are missing:", *missing])
                + f"\nCheck --inputs and the names in the config{fetch}."
            )


def _used(options: dict[str, object]) -> list[object]:
    """The end of a recipe: the options that are set, if any. Others leave stored results valid."""
    used = {name: value for name, value in options.items() if value}
    return [used] if used else []
