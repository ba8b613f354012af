"""The handle that the stages of one run share, and what makes a function a stage."""

from collections.abc import Callable
from functools import cached_property, partial, wraps
from pathlib import Path
from typing import Any, TypeVar

from datagen.config import Accuracy, Config
from datagen.job.masks import Masks
from datagen.job.records import Records
from datagen.job.sources import Sources
from datagen.runtime.journal import Effort, Journal
from datagen.runtime.parallel import Team
from datagen.runtime.store import Store

T = TypeVar("T")


class Run:
    """One config with its inputs and its output folder. Get one from `datagen.open_run`.

    It does no work itself: ``sources`` knows the input files, ``masks`` keeps the masks in memory,
    ``records`` names each result, ``store`` keeps them on disk, and ``journal`` times the stages.
    """

    def __init__(self, config: Config, inputs: Path, out: Path, team: Team) -> None:
        self.inputs, self.out, self.team = inputs, out, team
        self.journal = Journal()
        self.store = Store(out / "stages", on_save=self.journal.note_work)
        self.sources = Sources(config, inputs, self.store.folder / "checksums.json")
        self.config = config = self.sources.config
        self.layout, self.maps, self.fields = config.layout(), config.map_ids, config.fields
        self.masks = Masks(self.sources)
        self.kept: dict[object, Any] = {}

    @cached_property
    def records(self) -> Records:
        return Records(self.sources, self.store)

    @property
    def nside(self) -> int:
        return self.sources.nside

    @property
    def accuracy(self) -> Accuracy:
        return self.sources.accuracy

    @property
    def efforts(self) -> dict[str, Effort]:
        return self.journal.efforts


def kept(make: Callable[[Run], T]) -> Callable[[Run], T]:
    """Make at most once in a run what several stages need."""

    @wraps(make)
    def obtain(run: Run) -> T:
        if make not in run.kept:
            run.kept[make] = make(run)
        return run.kept[make]

    return obtain


def stage(work: Callable[[Run], T]) -> Callable[[Run], T]:
    """Make a function a stage: timed, logged, and done at most once in a run."""

    @wraps(work)
    def perform(run: Run) -> T:
        return run.journal.perform(work.__name__, partial(work, run))

    return perform
