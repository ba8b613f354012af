"""The tasks from the input files to the masked maps: each a plain function with its arguments."""

from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from datagen.fields import Field, MapId, Pair, by_name
from datagen.inputs.beams import Beams, beam_files, load_beams
from datagen.inputs.fiducial import Fiducial, FiducialSettings, cmb_spectra, read_cmb
from datagen.inputs.maps import MapFile
from datagen.inputs.masks import Mask
from datagen.job import checks
from datagen.job.needs import check_unlike_masks
from datagen.job.sources import Sources, rounded_templates
from datagen.runtime.progress import progress
from datagen.runtime.store import Record
from datagen.runtime.tasks import Graph, Stored, Task, given
from datagen.settings import per_map
from datagen.simulate import Survey
from datagen.spectra import maps as mapping
from datagen.spectra.cleaning import Cleaning
from datagen.spectra.masks import Masks
from datagen.sphere.harmonics import Map
from datagen.workspace.geometry import MOST_UNLIKE, coarse_masks, under_masks
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.support.arrays import Array


class InputPlan:
    """Each property is a task. A stage is one whose name the log reports.

    Where the plan branches on a result, asking for the property computes that result.
    """

    def __init__(self, sources: Sources, graph: Graph) -> None:
        self.sources, self.graph, self.config = sources, graph, sources.config
        self.fields, self.folder = self.config.fields, given(sources.inputs)
        layout, maps = self.config.layout(), self.config.maps
        self.layout = given(layout, layout)
        self.cleaning = Cleaning(maps.dipole_threshold, maps.remove_below) if maps else Cleaning()

    @cached_property
    def beams(self) -> Task[Beams]:
        sources, graph, settings = self.sources, self.graph, self.config.beams
        bins = self.layout.get().bins
        last = {
            freq: max((own.last for name, own in bins.items() if freq in name[1:]), default=2)
            for freq in sorted(self.config.frequencies)
        }
        files = beam_files(settings, sources.inputs, sources.maps)
        beams = graph.task(
            "beams",
            load_beams,
            sources.section(settings, files, names={"quickpol", "file"}),
            self.folder,
            sources.maps,
            nside=sources.nside,
            lmax=sources.accuracy.lmax,
            lmax_data=last,
        )
        transfer = graph.task("transfer", Beams.transfers, beams, self.fields)
        stored = graph.stored("beams/transfer", by_name, transfer)

        def note(loaded: Beams) -> Beams:
            for table in sources.beam_tables:
                sources.assume(*table.assumptions, *table.doubts_on_e * self.config.is_polarized)
            if settings.fwhm_arcmin == 0:
                sources.assume("no beam")
            stored.get()
            return loaded

        return graph.stage("beams", beams.then(note))

    @cached_property
    def templates(self) -> Task[Dataset]:
        own = self.sources.templates
        return given(own, rounded_templates(own.foregrounds), rounded_templates(own.systematics))

    @cached_property
    def fiducial(self) -> Task[Fiducial]:
        sources, graph, settings = self.sources, self.graph, self.config.fiducial
        files = [sources.inputs / settings.cmb] if settings.cmb else []
        lmax, section = sources.accuracy.lmax, sources.section(settings, files, names={"cmb"})
        if settings.cmb is None:
            dls = self.camb("fiducial/cmb", lmax)
        else:
            options = {"lmax_data": self.layout.get().lmax, "polarized": self.config.is_polarized}
            table = graph.task("cmb", read_cmb, section, self.folder, lmax, **options)
            stored = graph.stored("fiducial/cmb", dict, table.then(lambda own: own.dls))

            def note(own: Any) -> Any:
                sources.assume(*own.assumptions)
                stored.get()
                return own.dls

            dls = table.then(note)
        return graph.stage(
            "fiducial", graph.task("model", Fiducial.build, section, dls, self.templates)
        )

    def camb(self, name: str, lmax: int) -> Task[dict[str, Array]]:
        """The spectra of the fiducial cosmology."""
        cosmology = FiducialSettings(cosmology=self.config.fiducial.cosmology)
        return self.graph.stored(name, cmb_spectra, cosmology, self.folder, lmax).loaded(dict)

    @cached_property
    def checks(self) -> Task[dict[Field, Map]]:
        earlier: list[Task[Any]] = [self.beams, self.fiducial]
        return self.graph.stage("checks", given(None).then(lambda _: self._check()), after=earlier)

    def _check(self) -> dict[Field, Map]:
        sources, graph, settings = self.sources, self.graph, self.config.maps
        headers = checks.check_headers(sources, settings) if settings else []
        checks.check_settings(sources, self.layout.get())
        if settings is None:
            return {}
        for file in progress(headers, "files", unit="file"):
            checksum = sources.checksums[file.path]
            graph.stored(f"checks/{checksum[:16]}", checks.check_whole, given(file, checksum)).get()
        coarse = {}
        for field in progress(self.fields, "masks", unit="mask"):
            cleaning = Cleaning(settings.dipole_threshold) if field.channel == "T" else None
            inputs = self.read_masks[field], sources.mask_file(field), cleaning
            found = graph.stored(f"checks/{field}", checks.check_mask, *inputs).get().load()
            sources.assume(*map(str, found.get("assumptions", ())))
            coarse[field] = found["coarse"]
        for freq in self.config.frequencies:
            splits = [name for name in sources.maps if name.freq == freq][:2]
            if len(splits) > 1 and not all(sources.columns[m].is_noise_labelled for m in splits):
                files, mask = (
                    [self.files[m] for m in splits],
                    self.read_masks[Field(splits[0], "T")],
                )
                graph.stored(f"checks/noise_{freq}", checks.check_noise, files, mask).get()
        checks.check_coarse(coarse, self.cleaning, self.layout.get())
        return coarse

    @cached_property
    def files(self) -> dict[MapId, Task[MapFile]]:
        return {name: self.sources.map_file(name) for name in self.sources.maps if self.config.maps}

    @cached_property
    def read_masks(self) -> dict[Field, Task[Mask]]:
        """The masks as their files have them. Fields that share one share the task."""
        return {field: self._from_mask_file(mapping.mask_of, field) for field in self.fields}

    @cached_property
    def held(self) -> dict[Field, Task[Map]]:
        """The masks that premasked maps hold."""
        stated = (self.config.maps and self.config.maps.premasked) or False
        fields = [field for field in self.fields if per_map(stated, field.map)]
        return {field: self._from_mask_file(mapping.held_mask_of, field) for field in fields}

    def _from_mask_file(self, read: Any, field: Field) -> Task[Any]:
        sources = self.sources
        file, dtype = sources.mask_file(field), sources.accuracy.dtype
        return self.graph.task(read.__name__, read, file, sources.nside, dtype)

    def _transformed(self, folder: str, masks: dict[Field, Task[Map]]) -> dict[MapId, Stored]:
        return {
            name: self.graph.stored(
                f"{folder}/{name}",
                mapping.transform_map,
                file,
                [mask for field, mask in masks.items() if field.map == name],
                self.cleaning,
                self.sources.accuracy.lmax,
                held=[mask for field, mask in self.held.items() if field.map == name],
            )
            for name, file in self.files.items()
        }

    @cached_property
    def _masked(self) -> tuple[Task[Masks], dict[MapId, Stored]]:
        """The masks that the analysis uses, and each map under its own."""
        graph, fields = self.graph, self.fields
        if self.config.raw_spectra:
            return graph.task("model masks", _model_masks, self.survey, fields), {}
        bases = {
            field: mask.then(lambda own: own.values) for field, mask in self.read_masks.items()
        }
        records = self._transformed("maps", bases)
        masks = graph.task("masks", mapping.cut_masks, bases, records)
        if len(self.config.splits) <= MOST_UNLIKE:
            return masks, records
        self.checks.get()
        found = graph.stored("maps/merging", mapping.merging, masks, MOST_UNLIKE).get().load()
        if np.any(found["crowded"] & ~found["merged"]):
            check_unlike_masks(self.sources, float(found["lost"].max()))
        if not (merged := [f for f, is_so in zip(fields, found["merged"], strict=True) if is_so]):
            return masks, records
        self.sources.assume(
            "the splits of a band under the sky that they all have, which is up to "
            f"{found['lost'][found['merged']].max():.1%} less than their own"
        )
        masks = graph.task("merged masks", mapping.merged_masks, masks, merged)
        own = {field: masks.then(itemgetter(field)) for field in fields}
        return masks, self._transformed("maps/common", own)

    @property
    def masks(self) -> Task[Masks]:
        return self._masked[0]

    @cached_property
    def maps(self) -> Task[dict[MapId, Record]]:
        records = self._masked[1]

        def each(_: object) -> dict[MapId, Record]:
            return {name: records[name].get() for name in progress(records, "maps", unit="map")}

        whole: Task[Any] = self.graph.task(
            "maps", dict, {name: task.later for name, task in records.items()}
        )
        return self.graph.stage("maps", whole.then(each), after=[self.checks])

    @cached_property
    def survey(self) -> Task[Survey]:
        assert self.config.raw_spectra
        return self.graph.task("survey", Survey, self.config.raw_spectra.survey)

    @cached_property
    def variances(self) -> Task[Any]:
        if self.config.raw_spectra:
            return self.survey.then(lambda survey: survey.variance)
        dtype = self.sources.accuracy.dtype
        return self.graph.task("variances", mapping.variance_reader, self.files, self.maps, dtype)

    @cached_property
    def coarse(self) -> Task[dict[Field, Map]]:
        """Those masks on a coarse grid."""
        return self.graph.stored("maps/coarse", coarse_masks, self.masks).loaded(
            lambda found: dict(zip(self.fields, found["masks"][found["rows"]], strict=True))
        )

    @cached_property
    def plain_transfer(self) -> Task[dict[Pair, Array]]:
        """Beam times the pixel window of the whole sky, for every pair of fields."""
        return self.graph.task("plain transfer", Beams.transfers, self.beams, self.fields)

    @cached_property
    def transfer(self) -> Task[dict[Pair, Array]]:
        if not self.sources.has_real_pixels:
            return self.plain_transfer
        inputs = self.plain_transfer, self.coarse, self.sources.nside
        return self.graph.task("pixel window", under_masks, *inputs)


def _model_masks(survey: Survey, fields: list[Field]) -> Masks:
    return Masks({field: survey.mask(field) for field in fields})
