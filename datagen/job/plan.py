"""The tasks from the masked maps to the dataset. All that each depends on is its arguments here."""

import os
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from datagen.covariance.analytic import Correction, Parts
from datagen.covariance.mask_products import MaskProducts
from datagen.covariance.model_sky import Sky
from datagen.covariance.point_sources import simulated_pairs
from datagen.covariance.probes.correction import Probed
from datagen.diagnosis import b_modes, nulls
from datagen.diagnosis.report import Diagnosis, diagnose
from datagen.diagnosis.weights import flat_weights_remark
from datagen.fields import Field, Pair, by_pair, pair_name
from datagen.inputs.fiducial_sky import Fiducial
from datagen.inputs.pair_files import find_pair_files
from datagen.job import steps
from datagen.job.checks import carried_systematics
from datagen.job.input_plan import InputPlan
from datagen.job.upgrade import upgraded_masks, upgraded_products
from datagen.noise.auto_minus_cross import from_autos
from datagen.noise.differences import from_differences
from datagen.noise.known import from_known
from datagen.noise.result import Noise
from datagen.outputs.dataset import Carried, assemble, provenance_of, windowed_bins
from datagen.outputs.plots import plotter
from datagen.runtime.progress import log
from datagen.runtime.tasks import Pieces, Stored, Task, given
from datagen.spectra import maps as mapping
from datagen.spectra.bandpowers import Bandpowers, Weights
from datagen.spectra.masking import Masking, mask_spectra
from datagen.workspace.errors import Errors, SkyAndNoise
from datagen.workspace.geometry import Geometry
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats import native
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import B_KINDS, Band, Spectrum
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

T = TypeVar("T")


class Plan(InputPlan):
    """The tasks of one run. See `InputPlan`."""

    @cached_property
    def masking(self) -> Task[Masking]:
        """The coupling of the maps' masks, or for raw spectra of the model's."""
        accuracy = self.sources.accuracy
        if self.config.raw_spectra:
            return self.graph.task(
                "masking", Masking.of, self.masks, accuracy.lmax, accuracy.window_lmax
            )
        stored = self.graph.stored("spectra/masks", mask_spectra, self.masks, accuracy.mask_lmax)
        arrays = stored.loaded(partial(upgraded_masks, self.fields))
        return self.graph.task("masking", Masking.restored, self.fields, arrays, accuracy.lmax)

    @cached_property
    def _unbinned(self) -> Stored:
        sources, graph = self.sources, self.graph
        if settings := self.config.raw_spectra:
            files = find_pair_files(settings.file, sources.inputs, sources.maps).values()
            inputs = given(settings.file, sources.contents(files)), self.folder, sources.maps
            return graph.stored(
                "spectra/spectra", steps.raw_spectra, *inputs, sources.accuracy.lmax
            )
        return graph.stored("spectra/spectra", mapping.decoupled_spectra, self.maps, self.masking)

    @cached_property
    def is_patch(self) -> bool:
        """Whether the masks can be decoupled only after binning."""
        self.maps.get()
        return (
            self.config.has_maps and not self._unbinned.is_current() and self.masking.get().is_patch
        )

    @cached_property
    def spectra(self) -> Task[dict[Pair, Array]]:
        stored = self._unbinned
        if self.is_patch:
            inputs = self.maps, self.masking, self.layout.get().grid
            stored = self.graph.stored("spectra/binned", mapping.decoupled_spectra, *inputs)
            log.info(
                "The masks keep one patch of sky, so the spectra are decoupled after binning. "
                "The dataset carries the bandpower windows."
            )
        fields = [Field(name, channel) for name in self.sources.maps for channel in "TEB"]
        return self.graph.stage("spectra", stored.loaded(partial(by_pair, fields)))

    @cached_property
    def windows(self) -> Task[MaskProducts]:
        accuracy, graph = self.sources.accuracy, self.graph
        inputs = self.masks, self.variances, self.masking, accuracy.window_lmax, accuracy.dtype
        checkpoints = graph.checkpoints("windows/unfinished", *inputs)
        stored = graph.stored("windows/windows", steps.windows, *inputs, checkpoints)
        return graph.stage("windows", stored.loaded(self._windows), after=[self.maps])

    def _windows(self, arrays: dict[str, Any]) -> MaskProducts:
        return MaskProducts(self.fields, **upgraded_products(self.fields, arrays))

    def _geometry(self, transfer: Task[dict[Pair, Array]]) -> Task[Geometry]:
        return self.graph.task(
            "geometry",
            Geometry,
            self.layout,
            self.sources.accuracy,
            transfer,
            self.cleaning,
            self.masks.later,
            self.variances.later,
            self.masking.later,
            self.windows.later,
            is_patch=self.is_patch,
            model=not self.config.has_maps,
            modes=self.filters.then(lambda own: own.modes(self.fields))
            if self.config.transfer
            else None,
        )

    @cached_property
    def geometry(self) -> Task[Geometry]:
        return self._geometry(self.transfer)

    @cached_property
    def sky(self) -> Task[Sky]:
        return self.graph.task("sky", Fiducial.calibrated, self.fiducial, self.sources.bands)

    @cached_property
    def noise_groups(self) -> list[list[Band]]:
        """Bands that are alike in their splits, grid and settings. Only those may share noise."""
        groups = defaultdict(list)
        for band, grid in self.sources.grids.items():
            own = self.config.band(band)
            groups[tuple(own.splits), grid, own.noise.model_dump_json(), own.remove_below].append(
                band
            )
        return list(groups.values())

    @cached_property
    def noise(self) -> Task[Noise]:
        parts = [
            self._noise_of(bands, f"noise/fits_{bands[0]}" if index else "noise/fits")
            for index, bands in enumerate(self.noise_groups)
        ]
        whole = self.graph.task("noise", Noise.joined, parts, self.fields)
        return self.graph.stage("noise", whole, after=[self.spectra])

    def _noise_of(self, bands: list[Band], name: str) -> Task[Noise]:
        sources, graph, accuracy = self.sources, self.graph, self.sources.accuracy
        settings, band = self.config.noise_settings_of(bands), self.config.band(bands[0])
        fields, used = (
            [f for f in self.fields if f.map.freq in bands],
            self.layout.get().span(*bands),
        )
        lmax = min(accuracy.lmax, sources.grids[bands[0]].lmax)
        if settings.is_known:
            known = {field: self.known_noise[field] for field in fields}
            stored = graph.stored(name, from_known, known, self.masking, used)
        elif band.has_differences:
            inputs = self.files, self.cleaning, accuracy.lmax, sources.grids, self.held
            again = graph.task("maps again", mapping.retransformer, *inputs)
            stored = graph.stored(
                name,
                from_differences,
                self.maps,
                again,
                self.masks,
                self.variances,
                self.masking,
                self.windows,
                self.beams,
                self.sky,
                settings,
                accuracy,
                used,
                bands,
                remove_below=band.remove_below,
            )
        elif self.is_patch:
            raise InputError(
                "noise.method: auto_minus_cross needs unbinned spectra, and one patch of sky has "
                "none. Use differences."
            )
        else:
            own = settings.model_copy(update={"lmax": settings.ells(lmax).stop - 1})
            stored = graph.stored(name, from_autos, fields, self.spectra, self.beams, own)

        def restored(arrays: dict[str, Any]) -> Noise:
            ells = None if settings.is_known else settings.ells(lmax)
            if ells and (ells.start > used[0] or ells.stop <= max(used[1], settings.lmax or 0)):
                log.info(
                    "Note: the noise is fitted from ell = %d to %d, and taken as constant beyond.",
                    ells.start,
                    ells.stop - 1,
                )
            return Noise.restored(fields, arrays)

        return stored.loaded(restored)

    @cached_property
    def model(self) -> Task[SkyAndNoise]:
        return self.graph.task(
            "spectra", steps.model, self.sky, self.noise, self.sources.accuracy.lmax
        )

    @cached_property
    def errors(self) -> Task[Errors]:
        inputs = self.geometry, self.model
        shared = self.graph.stored("windows/shared", steps.shared_windows, *inputs).loaded(
            self._windows
        )
        return self.graph.task(
            "errors", steps.errors, *inputs, self.config.covariance, shared.later
        )

    @cached_property
    def simulations(self) -> Task[Pieces]:
        """Sets for other settings are kept beside these: they are dear."""
        accuracy, masking = self.sources.accuracy, self.masking
        if self.config.raw_spectra:
            masking = self.graph.task(
                "masking", Masking.of, self.masks, accuracy.lmax, accuracy.mask_lmax
            )
        inputs = self.layout, self.masks, masking, self.sky, self.plain_transfer, accuracy.dtype
        worker = self.graph.task(
            "simulator", steps.simulator, *inputs, self.config.point_sources.seed
        )
        return self.graph.pieces(f"point_sources/{worker.key[:12]}", worker, "{:05d}".format)

    @cached_property
    def point_sources(self) -> Task[Correction | None]:
        """The correction is a ratio of variances, from which the pixel window cancels."""
        result: Task[Correction | None] = given(None)
        if count := self.config.point_sources.simulations:
            inputs = self._geometry(self.plain_transfer), self.sky, self.simulations, count
            stored = self.graph.stored(
                "point_sources/correction",
                steps.correction,
                *inputs,
                self.config.covariance.formula,
            )
            pairs = simulated_pairs(self.layout.get())
            result = stored.loaded(partial(steps.restored_correction, pairs))
        return self.graph.stage("point_sources", result, after=[self.maps])

    @cached_property
    def _averaged(self) -> Stored:
        errors = self.errors if self.config.weights == "inverse_variance" else None
        inputs = self.layout, self.spectra, self.transfer
        return self.graph.stored("bandpowers/bandpowers", steps.bandpowers, *inputs, errors=errors)

    @cached_property
    def weights(self) -> Task[Weights]:
        pairs = self.layout.get().pair_bins
        return self._averaged.loaded(lambda arrays: {p: arrays[pair_name(p)] for p in pairs})

    @cached_property
    def bias(self) -> Task[Array]:
        """What is subtracted from the bandpowers: see `bias_of` and `leakage_into_b`."""
        if self.config.raw_spectra:
            return given(np.zeros(self.layout.get().size))
        has_lone = any(len(self.config.band(band).splits) == 1 for band in self.sources.bands)
        has_b = any(name.kind in B_KINDS for name in self.layout.get().bins)
        stored = self.graph.stored(
            "bandpowers/dipole",
            steps.bias,
            self.geometry,
            self.weights,
            self.sky,
            model=self.model if has_lone else None,
            leaking=(self.beams, self.fiducial)
            if has_b and self.config.leakage != "none"
            else None,
        )
        return stored.loaded(lambda arrays: arrays["bias"])

    @cached_property
    def bandpowers(self) -> Task[Bandpowers]:
        measured = self._averaged.loaded(lambda arrays: arrays["bandpowers"])
        values = self.graph.task("unbiased", np.subtract, measured, self.bias)
        result = self.graph.task("bandpowers", Bandpowers, values, self.weights)
        return self.graph.stage("bandpowers", result, after=[self.spectra])

    @cached_property
    def bins(self) -> Task[dict[Spectrum, Bins]]:
        """The bins of each spectrum. On a patch they have windows."""
        if not self.is_patch:
            return self.layout.then(lambda layout: layout.bins)
        stored = self.graph.stored(
            "bandpowers/windows", steps.bandpower_windows, self.geometry, self.weights
        )
        templates = self.templates if self.config.is_plik else None
        return self.graph.task("bins", windowed_bins, self.layout, stored.loaded(dict), templates)

    def parts(self, name: str, weights: Task[Weights]) -> Task[Parts]:
        """The analytic covariance of the pairs' average under any weights."""
        stored = self.graph.stored(name, steps.analytic, self.errors, weights, self.point_sources)
        return stored.loaded(lambda arrays: Parts(**arrays))

    @cached_property
    def analytic(self) -> Task[Parts]:
        return self.graph.stage(
            "analytic", self.parts("analytic/parts", self.weights), after=[self.bandpowers]
        )

    @cached_property
    def single_probes(self) -> Task[Pieces]:
        inputs = self.errors, self.weights, self.analytic, self.config.point_sources.seed
        every_bin = self.config.point_sources.every_bin
        worker = self.graph.task("prober", Errors.prober, *inputs, every_bin=every_bin)
        return self.graph.pieces("probes/unfinished", worker, lambda probe: probe.name)

    @cached_property
    def probes(self) -> Task[Probed | None]:
        result: Task[Probed | None] = given(None)
        if self.config.point_sources.uses_probes:
            inputs = self.errors, self.analytic, self.single_probes
            every_bin = self.config.point_sources.every_bin
            stored = self.graph.stored(
                "probes/findings", steps.findings, *inputs, every_bin=every_bin
            )
            result = stored.loaded(Probed.restored)
        return self.graph.stage("probes", result)

    @cached_property
    def covariance(self) -> Task[Array]:
        matrix = self.analytic.then(lambda parts: parts.total)
        if self.config.point_sources.uses_probes:
            matrix = self.probes.then(lambda found: vars(found)["covariance"])
        stored = self.graph.stored("covariance/covariance", steps.covariance, matrix)
        return self.graph.stage("covariance", stored.loaded(lambda arrays: arrays["covariance"]))

    @cached_property
    def leakage(self) -> Task[dict[Spectrum, Array]]:
        result: Task[dict[Spectrum, Array]] = given({})
        if self.config.leakage == "beams" and self.beams.get().has_leakage:
            inputs = self.layout, self.weights, self.beams, self.fiducial, self.bins
            name = "leakage/windowed" if self.is_patch else "leakage/leakage"
            result = self.graph.stored(name, steps.leakage, *inputs).loaded(
                lambda arrays: {
                    name: arrays[str(name)]
                    for name in self.layout.get().bins
                    if name.kind not in B_KINDS
                }
            )
        return self.graph.stage("leakage", result)

    @cached_property
    def dataset(self) -> Task[Dataset]:
        sources, config = self.sources, self.config
        checksums = {
            os.path.relpath(path, sources.inputs): sha for path, sha in sources.checksums.items()
        }
        result = self.graph.task(
            "dataset",
            assemble,
            config,
            self.bins,
            self.bandpowers.then(lambda own: own.values),
            self.covariance,
            self.fiducial,
            self._carried,
            provenance_of(config, sources.grids, sources.accuracy, checksums),
            sources.assumptions,
        )
        return self._published("dataset", result, native.write, last=native.MANIFEST)

    @property
    def _carried(self) -> Task[Carried]:
        if not self.config.is_plik:
            return self.graph.task("carried", steps.declared_parts, self.binding, self.leakage)
        templates, systematics = self.sources.templates, carried_systematics(self.sources)
        return self.graph.task(
            "carried",
            steps.pliks_parts,
            given(templates, self.templates, templates.approximation),
            given(systematics, self.templates, list(systematics)),
            self.leakage,
        )

    @cached_property
    def _has_splits(self) -> bool:
        return len(self.sources.maps) > len(self.sources.bands)

    @cached_property
    def nulls(self) -> Task[list[nulls.Nulls]]:
        if not self._has_splits:
            return given([])
        inputs = self.errors, self.spectra, self.weights, self.beams, self.fiducial
        stored = self.graph.stored(
            "diagnosis/nulls", steps.nulls, *inputs, self.analytic.later, self.probes
        )
        return stored.loaded(nulls.restored)

    @cached_property
    def b_modes(self) -> Task[list[b_modes.BModes]]:
        if not (self.config.has_maps and self.config.is_polarized):
            return given([])
        inputs = self.errors, self.spectra, self.beams, self.fiducial
        stored = self.graph.stored("diagnosis/b_modes", b_modes.measure, *inputs)
        return stored.loaded(partial(b_modes.restored, self.sources.bands))

    @cached_property
    def diagnosis(self) -> Task[Diagnosis]:
        graph = self.graph
        facts = graph.stored("diagnosis/maps", mapping.map_facts, self.masks, self.maps, self.files)
        remarks: Task[list[str]] = given([])
        if self.config.weights == "flat" and self._has_splits:
            remarks = graph.task("remarks", flat_weights_remark, self.geometry, self.model)
        result = graph.task(
            "diagnosis",
            diagnose,
            self.config,
            self.dataset,
            self.geometry,
            self.sky,
            facts.loaded(dict),
            self.noise,
            self.noise_groups,
            self.probes,
            self.nulls,
            self.b_modes,
            self.bias.later,
            remarks,
            bool(self.sources.real_pixels),
        )
        return self._published("diagnosis", result, Diagnosis.write)

    @cached_property
    def plots(self) -> Task[Callable[[Path], None]]:
        inputs = self.dataset, self.geometry, self.coarse, self.noise, self.nulls, self.b_modes
        result = self.graph.task("plots", plotter, *inputs, self.point_sources, self.probes)
        return self._published("plots", result, lambda draw, folder: draw(folder))

    def _published(
        self, name: str, task: Task[T], write: Callable[[T, Path], None], last: str = ""
    ) -> Task[T]:
        return self.graph.stage(name, self.graph.published(name, task, write, last=last))
