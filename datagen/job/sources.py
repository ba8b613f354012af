"""The input files of one config: which they are, and what identifies them."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from datagen.config import Accuracy, Config
from datagen.fields import Field, MapId
from datagen.inputs.beams import beam_files
from datagen.inputs.maps import open_map
from datagen.inputs.pair_files import find_pair_files
from datagen.runtime.ledger import Checksums
from datagen.runtime.parallel import available_threads
from datagen.settings import per_map
from datagen.simulate import Survey
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.sources import BUNDLED_EDITIONS, Source, load_dataset
from mflikeplik.support.errors import InputError


class Sources:
    """What a config names in the folder ``inputs``. Each part is read when it is first needed."""

    def __init__(self, config: Config, inputs: Path, checksum_cache: Path) -> None:
        self.config, self.inputs, self._checksum_cache = config, inputs, checksum_cache
        self.maps = config.map_ids

    @cached_property
    def nside(self) -> int:
        """That of the maps, or of those behind the raw spectra."""
        if self.config.simulation:
            return self.config.simulation.nside
        if self.config.maps:
            return open_map(self.config.maps, self.inputs, self.maps[0])[0].file.nside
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
        return [content, settings.mask_column(field), settings.assume]

    def pixel_recipe(self, map_id: MapId) -> object:
        """What decides a map's values and missing pixels, but for its calibration."""
        settings = self.config.maps
        assert settings
        contents = [self.checksums[self.inputs / name] for name in settings.names(map_id)[:2]]
        return [contents, settings.columns, settings.assume, per_map(settings.max_variance, map_id)]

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
