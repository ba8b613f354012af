"""What the stages of one run share, and what makes a function a stage."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, TypeVar

from datagen.bandpowers import Layout
from datagen.beams import beam_files
from datagen.config import Accuracy, Config
from datagen.fields import Field
from datagen.healpix_file import RealArray
from datagen.ledger import Checksums, Ledger
from datagen.maps import open_map, open_mask, read_mask
from datagen.parallel import Team, available_threads
from datagen.progress import log
from datagen.raw_spectra import raw_spectra_files
from datagen.records import Records
from datagen.simulate import Survey
from datagen.store import Arrays, Record, Store
from mflikeplik import load_dataset
from mflikeplik.dataset import Dataset
from mflikeplik.errors import InputError

T = TypeVar("T")


@dataclass
class Effort:
    """The time that a stage took, less that of the stages it called, and whether it had work."""

    seconds: float = 0.0
    worked: bool = False


class Run:
    """One config with its inputs and its output folder. Get one from `datagen.open_run`."""

    def __init__(self, config: Config, inputs: Path, out: Path, team: Team) -> None:
        self.config, self.inputs, self.out, self.team = config, inputs, out, team
        self.layout: Layout = config.layout()
        self.maps = config.map_ids
        self.fields = [Field(map_id, channel) for map_id in self.maps for channel in "TE"]
        self.store = Store(out / "stages")
        self.results: dict[str, Any] = {}
        self.efforts: dict[str, Effort] = {}
        self._active = [Effort()]
        self._masks: dict[Field, RealArray] = {}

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
        accuracy = self.config.accuracy.resolve(self.nside, self.layout.lmax)
        if self.config.raw_spectra:  # The model's pixels are not the data's: leave them out.
            limit = 3 * self.survey.nside - 1
            return replace(accuracy, window_lmax=min(accuracy.window_lmax, limit))
        return accuracy

    @cached_property
    def templates(self) -> Dataset:
        """The dataset whose foreground and systematics templates are carried."""
        name = self.config.templates
        return load_dataset(name if name in ("bundled", "pr3") else self.inputs / name)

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
            paths += raw_spectra_files(config.raw_spectra, self.inputs, self.maps)
        paths += beam_files(config.beams, self.inputs, self.maps)
        self._require(paths)
        return list(dict.fromkeys(paths))

    @cached_property
    def checksums(self) -> dict[Path, str]:
        cache = Checksums(self.store.folder / "checksums.json")
        return cache.of(self.files, threads=available_threads())

    @cached_property
    def records(self) -> Records:
        return Records(self)

    def ledger(self, name: str) -> Ledger:
        """The account of what was written into the folder ``name`` of the output."""
        return Ledger(self.out / name, self.store.folder / f"{name}.json")

    def mask(self, field: Field) -> RealArray:
        """A field's mask, kept in memory until `release_masks`."""
        if field not in self._masks:
            if self.config.maps:
                source = open_mask(self.config.maps, self.inputs, field)
                self._masks[field] = read_mask(source, dtype=self.accuracy.dtype)
            else:
                self._masks[field] = self.survey.mask(field)
        return self._masks[field]

    def release_masks(self) -> None:
        self._masks.clear()

    def pending(self, records: Mapping[T, Record]) -> list[T]:
        """The items whose records have to be computed."""
        return [item for item, record in records.items() if not record.is_current()]

    def save(self, record: Record, arrays: Mapping[str, Any]) -> None:
        record.save(arrays)
        self.note_work()

    def note_work(self) -> None:
        self._active[-1].worked = True

    def cached(self, record: Record, compute: Callable[[], Mapping[str, Any]]) -> Arrays:
        """A record's arrays, computed and saved first if need be."""
        if not record.is_current():
            self.save(record, compute())
        return record.load()

    def perform(self, name: str, work: Callable[["Run"], T]) -> T:
        """Do a stage's work once, and report on it."""
        if name not in self.results:
            effort, start = Effort(), time.perf_counter()
            self._active.append(effort)
            try:
                self.results[name] = work(self)
            finally:
                self._active.pop()
            elapsed = time.perf_counter() - start
            effort.seconds += elapsed
            self._active[-1].seconds -= elapsed
            self.efforts[name] = effort
            status = f"done in {effort.seconds:.1f} s" if effort.worked else "nothing to do"
            log.info("%-13s %s", name, status)
        return self.results[name]

    def _require(self, paths: Iterable[Path]) -> None:
        missing = [str(path) for path in dict.fromkeys(paths) if not path.is_file()]
        if missing:
            fetch = ", or download them with `datagen fetch`" if self.config.downloads else ""
            raise InputError(
                "\n  ".join(["These input files are missing:", *missing])
                + f"\nCheck --inputs and the names in the config{fetch}."
            )


def stage(work: Callable[[Run], T]) -> Callable[[Run], T]:
    """Make a function a stage: timed, logged, and done at most once in a run."""

    @wraps(work)
    def perform(run: Run) -> T:
        return run.perform(work.__name__, work)

    return perform
