"""The tasks from the input files to the masked maps: each a plain function with its arguments."""

from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from datagen.fields import Field, MapId, Pair, by_name
from datagen.inputs.beams import Beams, load_beams
from datagen.inputs.fiducial import FiducialSettings, cmb_spectra, fitted_cmb, read_cmb
from datagen.inputs.fiducial_sky import Fiducial
from datagen.inputs.filters import Filters, read_filters
from datagen.inputs.maps import MapFile
from datagen.inputs.masks import Mask
from datagen.job import checks, steps
from datagen.job.needs import check_unlike_masks
from datagen.job.sources import Sources, rounded_templates
from datagen.noise.known import read_known
from datagen.runtime.progress import progress
from datagen.runtime.store import Record
from datagen.runtime.tasks import Graph, Stored, Task, given
from datagen.settings import per_map
from datagen.simulate import Survey
from datagen.spectra import maps as mapping
from datagen.spectra.cleaning import Cleaning
from datagen.spectra.masks import Masks
from datagen.sphere.harmonics import Map
from datagen.workspace.geometry import MOST_UNLIKE, check_coarse, coarse_masks, under_masks
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.model.binding import Binding
from mflikeplik.model.reading import as_data
from mflikeplik.model.spectrum import bands_of
from mflikeplik.results.chains.best_fit import load_best_fit
from mflikeplik.support.arrays import Array


class InputPlan:
    """Each property is a task. A stage is one whose name the log reports.

    Where the plan branches on a result, asking for the property computes that result.
    """

    def __init__(self, sources: Sources, graph: Graph) -> None:
        self.sources, self.graph, self.config = sources, graph, sources.config
        self.fields, self.folder = self.config.fields, given(sources.inputs)
        layout = self.config.layout()
        self.layout = given(layout, layout)
        self.cleaning = dict.fromkeys(sources.bands, Cleaning())
        for name, own in sources.map_settings.items():
            self.cleaning[name.freq] = Cleaning(own.dipole_threshold, own.remove_below)

    @cached_property
    def filters(self) -> Task[Filters]:
        sources, settings, layout = self.sources, self.config.transfers, self.layout.get()
        used = {}
        for pair in settings:  # A pair's own curve is needed only where both bands have bins.
            starts, ends = zip(*map(layout.span, pair), strict=True)
            used[pair] = max(starts), min(ends)
        files = sources.contents(sources.inputs / own.file for own in settings.values())
        section = given(
            settings, files, {pair: own.removes_modes for pair, own in settings.items()}
        )
        inputs = section, self.folder, sources.accuracy.lmax, used, self.config.is_polarized
        return self.graph.task("filters", read_filters, *inputs)

    @cached_property
    def beams(self) -> Task[Beams]:
        sources, graph, settings = self.sources, self.graph, self.config.beam_settings
        layout = self.layout.get()
        last = dict.fromkeys(sources.bands, 2)
        last |= {band: layout.span(band)[1] for band in bands_of(layout.bins)}
        keys = [
            own.model_dump(mode="json", exclude={"quickpol", "file"}) for own in settings.values()
        ]
        kinds = [[bool(own.quickpol), bool(own.file)] for own in settings.values()]
        beams = graph.task(
            "beams",
            load_beams,
            given(settings, sources.contents(sources.beam_files), keys, kinds),
            self.folder,
            sources.maps,
            grids=sources.grids,
            lmax=sources.accuracy.lmax,
            lmax_data=last,
            filters=self.filters if self.config.transfer else None,
        )
        transfer = graph.task("transfer", Beams.transfers, beams, self.fields)
        stored = graph.stored("beams/transfer", by_name, transfer)

        def note(loaded: Beams) -> Beams:
            for table in sources.beam_tables:
                sources.assume(*table.assumptions)
                sources.assume(*table.doubts_on_e if self.config.is_polarized else ())
            if any(own.fwhm_arcmin == 0 for own in settings.values()):
                sources.assume("no beam")
            stored.get()
            return loaded

        return graph.stage("beams", beams.then(note))

    @cached_property
    def templates(self) -> Task[Dataset]:
        """The dataset with Plik's templates."""
        own = self.sources.templates
        return given(own, rounded_templates(own.foregrounds), rounded_templates(own.systematics))

    @cached_property
    def binding(self) -> Task[Binding]:
        """The declared model, identified by its content and its tables."""
        own = self.sources.binding
        passbands = {band: [each.nu, each.response] for band, each in own.passbands.items()}
        return given(own, as_data(own.declaration, {}), passbands)

    @cached_property
    def fiducial(self) -> Task[Fiducial]:
        sources, graph, settings = self.sources, self.graph, self.config.fiducial
        lmax = sources.accuracy.lmax
        if settings.cmb is None:
            dls = self.camb("fiducial/cmb", lmax)
        else:
            options = {"lmax_data": self.layout.get().lmax, "polarized": self.config.is_polarized}
            table = graph.task(
                "cmb", read_cmb, self._fiducial_section, self.folder, lmax, **options
            )
            stored = graph.stored("fiducial/cmb", dict, table.then(lambda own: own.dls))

            def note(own: Any) -> Any:
                sources.assume(*own.assumptions)
                stored.get()
                return own.dls

            dls = table.then(note)

        def remark(own: Fiducial) -> Fiducial:
            sources.assume(*own.remarks)
            return own

        return graph.stage("fiducial", self.fiducial_with(dls, self._fiducial_section).then(remark))

    @cached_property
    def _fiducial_section(self) -> Task[FiducialSettings]:
        settings = self.config.fiducial
        files = [self.sources.inputs / settings.cmb] if settings.cmb else []
        return self.sources.section(settings, files, names={"cmb", "fit"})

    def fiducial_with(self, dls: Task[Any], section: Task[FiducialSettings]) -> Task[Fiducial]:
        """The model with these spectra of the CMB, or with those of any fit."""
        graph, fitted = self.graph, None
        if name := self.config.fiducial.fit:
            # It is stored, since the dataset that the chain needs may be the one being replaced.
            best = load_best_fit(self.sources.inputs / name)
            stored = graph.stored("fiducial/fit", steps.fitted_sky, given(best, best.values))
            dls = graph.task("fitted cmb", fitted_cmb, dls, stored.loaded(steps.fitted_dls))
            fitted = stored.loaded(steps.fitted_nuisance)
        if self.config.is_plik:
            inputs = section, dls, self.templates, self.sources.bands
            return graph.task("model", Fiducial.build, *inputs, fitted=fitted)
        return graph.task("model", Fiducial.declared, section, dls, self.binding, fitted=fitted)

    def camb(self, name: str, lmax: int) -> Task[dict[str, Array]]:
        """The spectra of the fiducial cosmology."""
        cosmology = FiducialSettings(cosmology=self.config.fiducial.cosmology)
        return self.graph.stored(name, cmb_spectra, cosmology, self.folder, lmax).loaded(dict)

    @cached_property
    def checks(self) -> Task[dict[Field, Map]]:
        earlier: list[Task[Any]] = [self.beams, self.fiducial]
        return self.graph.stage("checks", given(None).then(lambda _: self._check()), after=earlier)

    def _check(self) -> dict[Field, Map]:
        sources, graph = self.sources, self.graph
        headers = checks.check_headers(sources)
        checks.check_settings(sources, self.layout.get())
        if not self.config.has_maps:
            return {}
        for own in self.known_noise.values():
            own.get()
        for file in progress(headers, "files", unit="file"):
            checksum = sources.checksums[file.path]
            graph.stored(f"checks/{checksum[:16]}", checks.check_whole, given(file, checksum)).get()
        coarse = {}
        for field in progress(self.fields, "masks", unit="mask"):
            band = field.map.freq
            cleaning = Cleaning(self.cleaning[band].dipole_threshold)
            inputs = self.read_masks[field], sources.mask_file(field)
            grids = [sources.grids[band], *sources.grids.values()]
            stored = graph.stored(
                f"checks/{field}",
                checks.check_mask,
                *inputs,
                cleaning if field.channel == "T" else None,
                grids,
            )
            found = stored.get().load()
            sources.assume(*map(str, found.get("assumptions", ())))
            coarse[field] = found["coarse"]
        for band in sources.bands:
            splits = [name for name in sources.maps if name.freq == band][:2]
            if len(splits) > 1 and not all(sources.columns[m].is_noise_labelled for m in splits):
                files, mask = (
                    [self.files[m] for m in splits],
                    self.read_masks[Field(splits[0], "T")],
                )
                graph.stored(f"checks/noise_{band}", checks.check_noise, files, mask).get()
        check_coarse(coarse, self.cleaning, self.layout.get(), "maps.")
        return coarse

    @cached_property
    def known_noise(self) -> dict[Field, Task[Array]]:
        """N_ell of the fields for which the config states it."""
        sources, known = self.sources, {}
        for field in self.fields:
            if (settings := self.config.band(field.map.freq).noise).is_known:
                files = [sources.noise_files[field.map]] if settings.file else []
                section = sources.section(settings, files, names={"file"})
                ends = sources.accuracy.lmax, self.layout.get().span(field.map.freq)[1]
                inputs = section, self.folder, field, *ends
                known[field] = self.graph.task("known noise", read_known, *inputs)
        return known

    @cached_property
    def files(self) -> dict[MapId, Task[MapFile]]:
        return {name: self.sources.map_file(name) for name in self.sources.map_settings}

    @cached_property
    def read_masks(self) -> dict[Field, Task[Mask]]:
        """The masks as their files have them. Fields that share one share the task."""
        return {field: self._from_mask_file(mapping.mask_of, field) for field in self.fields}

    @cached_property
    def held(self) -> dict[Field, Task[Map]]:
        """The masks that premasked maps hold."""
        settings = self.sources.map_settings
        stated = {name for name, own in settings.items() if per_map(own.premasked or False, name)}
        fields = [field for field in self.fields if field.map in stated]
        return {field: self._from_mask_file(mapping.held_mask_of, field) for field in fields}

    def _from_mask_file(self, read: Any, field: Field) -> Task[Any]:
        sources = self.sources
        file, dtype = sources.mask_file(field), sources.accuracy.dtype
        return self.graph.task(read.__name__, read, file, sources.grids[field.map.freq], dtype)

    def _transformed(self, folder: str, masks: dict[Field, Task[Map]]) -> dict[MapId, Stored]:
        return {
            name: self.graph.stored(
                f"{folder}/{name}",
                mapping.transform_map,
                file,
                [mask for field, mask in masks.items() if field.map == name],
                self.cleaning[name.freq],
                self.sources.accuracy.lmax,
                self.sources.grids[name.freq],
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
        masks = graph.task("masks", mapping.cut_masks, bases, records, self.sources.grids)
        if all(len(self.config.band(band).splits) <= MOST_UNLIKE for band in self.sources.bands):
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
        if not self.sources.real_pixels:
            return self.plain_transfer
        inputs = self.plain_transfer, self.coarse, self.sources.real_pixels
        return self.graph.task("pixel window", under_masks, *inputs)


def _model_masks(survey: Survey, fields: list[Field]) -> Masks:
    return Masks({field: survey.mask(field) for field in fields})
