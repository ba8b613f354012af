"""The handle of one run: its config, its folders, and the plan of its tasks."""

from collections.abc import Mapping
from pathlib import Path

from datagen.accuracy import Accuracy
from datagen.config import Config
from datagen.fields import Field, MapId
from datagen.job.plan import Plan
from datagen.job.sources import Sources
from datagen.job.upgrade import Format1
from datagen.runtime.parallel import Team
from datagen.runtime.progress import log
from datagen.runtime.store import Store
from datagen.runtime.tasks import Graph
from datagen.runtime.timings import Effort, Timings
from datagen.settings import per_map
from datagen.spectra.bandpowers import Layout
from datagen.sphere.harmonics import Map
from datagen.workspace.geometry import Geometry
from datagen.workspace.saving import Contents
from mflikeplik.support.errors import InputError


class Run:
    """One config with its inputs and its output folder. Get one from `datagen.open_run`.

    It does no work itself: ``sources`` knows the input files, ``plan`` has the tasks, ``store``
    keeps their results on disk, and ``timings`` times the stages.
    """

    def __init__(self, config: Config, inputs: Path, out: Path, team: Team) -> None:
        self.inputs, self.out, self.team, self._given = inputs, out, team, config
        self.timings, self.store = Timings(), Store(out / "stages")
        self.sources = Sources(config, inputs, self.store.folder / "checksums.json")
        self.forget()

    def forget(self) -> None:
        """Free all results that are held in memory."""
        former = Format1(self.sources, self.store.folder)
        self.plan = Plan(self.sources, Graph(self.store, self.timings, self.team, former))

    def current_plan(self) -> Plan:
        """The plan for the input files as they are now."""
        if self.sources.is_stale():
            log.info("An input file has changed, so what follows from it is made again.")
            memory = self.sources.memory
            self.sources = Sources(self._given, self.inputs, self.store.folder / "checksums.json")
            self.sources.memory = memory
            self.sources.is_stale()
            self.forget()
        return self.plan

    @property
    def config(self) -> Config:
        return self.sources.config

    @property
    def layout(self) -> Layout:
        return self.plan.layout.get()

    @property
    def maps(self) -> list[MapId]:
        return self.sources.maps

    @property
    def fields(self) -> list[Field]:
        return self.plan.fields

    @property
    def masks(self) -> Mapping[Field, Map]:
        """Each field's mask, less the missing pixels of its map."""
        plan = self.current_plan()
        plan.checks.get()
        return plan.masks.get()

    @property
    def nside(self) -> int:
        """That of the first band, or 0 if its maps are CAR."""
        return self.sources.nside

    @property
    def accuracy(self) -> Accuracy:
        return self.sources.accuracy

    @property
    def efforts(self) -> dict[str, Effort]:
        return self.timings.efforts

    def workspace_contents(self) -> Contents:
        """What `datagen.Workspace.of` takes. It is all in memory, and needs no file again."""
        plan, settings = self.current_plan(), self.sources.map_settings
        if not settings:
            raise InputError("A workspace needs a run from `maps`, and this has `raw_spectra`.")
        own = plan.geometry.get()
        masks, masking, windows = own.masks, own.masking, own.windows
        variances = {f: own.variances(f) for f in own.fields if not windows.is_uniform(f)}
        geometry = Geometry(
            own.layout,
            own.accuracy,
            own.transfer,
            own.cleaning,
            lambda: masks,
            lambda: variances.get,
            lambda: masking,
            lambda: windows,
            modes=own.modes,
            is_patch=own.is_patch,
        )
        return Contents(
            geometry,
            plan.weights.get(),
            plan.bias.get(),
            plan.model.get(),
            self.config.covariance,
            {name: per_map(each.polarization_calibration, name) for name, each in settings.items()},
            {field: mask.get() for field, mask in plan.held.items()},
        )
