"""The tasks from the masked maps to the dataset. All that each depends on is its arguments here."""

import os
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from datagen.covariance.analytic import Correction, Parts
from datagen.covariance.model_sky import Sky
from datagen.covariance.point_sources import simulated_pairs
from datagen.covariance.probes.correction import Probed
from datagen.covariance.windows import Windows
from datagen.diagnosis import nulls
from datagen.diagnosis.report import Diagnosis, diagnose
from datagen.diagnosis.weights import flat_weights_remark
from datagen.fields import Field, Pair, by_pair, pair_name
from datagen.inputs.fiducial import Fiducial
from datagen.inputs.pair_files import find_pair_files
from datagen.job import steps
from datagen.job.checks import carried_systematics
from datagen.job.input_plan import InputPlan
from datagen.noise.auto_minus_cross import from_autos
from datagen.noise.differences import from_differences
from datagen.noise.known import from_known, noise_file, read_known
from datagen.noise.result import Noise
from datagen.outputs.dataset import assemble, provenance_of, windowed_bins
from datagen.outputs.plots import plotter
from datagen.runtime.progress import log
from datagen.runtime.tasks import Pieces, Stored, Task, given
from datagen.spectra import maps as mapping
from datagen.spectra.bandpowers import Bandpowers, Weights
from datagen.spectra.masking import Masking, mask_spectra
from datagen.workspace.errors import Errors, Model
from datagen.workspace.geometry import Geometry
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats import native
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Spectrum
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
        return self.graph.task(
            "masking", Masking.restored, self.fields, stored.loaded(dict), accuracy.lmax
        )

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
            bool(self.config.maps)
            and not self._unbinned.is_current()
            and self.masking.get().is_patch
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
    def windows(self) -> Task[Windows]:
        accuracy, graph = self.sources.accuracy, self.graph
        inputs = self.masks, self.variances, self.masking, accuracy.window_lmax, accuracy.dtype
        checkpoints = graph.checkpoints("windows/unfinished", *inputs)
        stored = graph.stored("windows/windows", steps.windows, *inputs, checkpoints)
        return graph.stage("windows", stored.loaded(self._windows), after=[self.maps])

    def _windows(self, arrays: dict[str, Any]) -> Windows:
        return Windows(self.fields, **arrays)

    def _geometry(self, transfer: Task[dict[Pair, Array]]) -> Task[Geometry]:
        return self.graph.task(
            "geometry",
            Geometry,
            *(self.layout, self.sources.accuracy, transfer, self.cleaning),
            *(self.masks.later, self.variances.later, self.masking.later, self.windows.later),
            is_patch=self.is_patch,
            model=self.config.maps is None,
        )

    @cached_property
    def geometry(self) -> Task[Geometry]:
        return self._geometry(self.transfer)

    @cached_property
    def sky(self) -> Task[Sky]:
        bands = sorted(self.config.frequencies)
        return self.graph.task("sky", Fiducial.calibrated, self.fiducial, bands)

    @cached_property
    def noise(self) -> Task[Noise]:
        sources, graph, layout = self.sources, self.graph, self.layout.get()
        settings, accuracy = self.config.noise_settings, sources.accuracy
        used = int(layout.grid.lmin[0]), layout.lmax
        if settings.is_known:
            names = [noise_file(settings, name) for name in sources.maps] if settings.file else []
            section = sources.section(settings, [sources.inputs / n for n in names], names={"file"})
            known = {
                field: graph.task(
                    "known noise", read_known, section, self.folder, field, accuracy.lmax, used[1]
                )
                for field in self.fields
            }
            stored = graph.stored("noise/fits", from_known, known, self.masking, self.layout)
        elif self.config.has_differences:
            again = graph.task(
                "maps again",
                mapping.retransformer,
                self.files,
                self.cleaning,
                accuracy.lmax,
                self.held,
            )
            stored = graph.stored(
                "noise/fits",
                from_differences,
                *(self.maps, again, self.masks, self.variances, self.masking, self.windows),
                *(self.beams, self.sky, settings, accuracy, used),
                remove_below=self.cleaning.remove_below,
            )
        elif self.is_patch:
            raise InputError(
                "noise.method: auto_minus_cross needs unbinned spectra, and one patch of sky has "
                "none. Use differences."
            )
        else:
            stored = graph.stored(
                "noise/fits", from_autos, self.fields, self.spectra, self.beams, settings
            )

        def restored(arrays: dict[str, Any]) -> Noise:
            ells = None if settings.is_known else settings.ells(accuracy.lmax)
            if ells and (ells.start > used[0] or ells.stop <= max(used[1], settings.lmax or 0)):
                log.info(
                    "Note: the noise is fitted from ell = %d to %d, and taken as constant beyond.",
                    *(ells.start, ells.stop - 1),
                )
            return Noise.restored(self.fields, arrays)

        return graph.stage("noise", stored.loaded(restored), after=[self.spectra])

    @cached_property
    def model(self) -> Task[Model]:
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
        """What the cleaning of the maps adds to the bandpowers, and the noise of a lone split."""
        if self.config.raw_spectra:
            return given(np.zeros(self.layout.get().size))
        model = self.model if len(self.config.splits) == 1 else None
        stored = self.graph.stored(
            "bandpowers/dipole", steps.bias, self.geometry, self.weights, self.sky, model=model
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
        return self.graph.task(
            "bins", windowed_bins, self.layout, stored.loaded(dict), self.templates
        )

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
        worker = self.graph.task("prober", Errors.prober, *inputs)
        return self.graph.pieces("probes/unfinished", worker, lambda probe: probe.name)

    @cached_property
    def probes(self) -> Task[Probed | None]:
        result: Task[Probed | None] = given(None)
        if self.config.point_sources.uses_probes:
            inputs = self.errors, self.analytic, self.single_probes
            stored = self.graph.stored("probes/findings", steps.findings, *inputs)
            result = stored.loaded(lambda arrays: Probed(**arrays))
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
                    spectrum: arrays[str(spectrum)] for spectrum in self.layout.get().bins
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
            *(config, self.bins, self.bandpowers.then(lambda own: own.values), self.covariance),
            self.fiducial,
            given(sources.templates, self.templates, sources.templates.approximation),
            given(carried_systematics(sources), self.templates),
            self.leakage,
            provenance_of(config, sources.nside, sources.accuracy, checksums),
            sources.assumptions,
        )
        return self._published("dataset", result, native.write, last=native.MANIFEST)

    @cached_property
    def nulls(self) -> Task[list[nulls.Nulls]]:
        if len(self.config.splits) == 1:
            return given([])
        inputs = self.errors, self.spectra, self.weights, self.beams, self.fiducial
        stored = self.graph.stored(
            "diagnosis/nulls", steps.nulls, *inputs, self.analytic.later, self.probes
        )
        return stored.loaded(nulls.restored)

    @cached_property
    def diagnosis(self) -> Task[Diagnosis]:
        graph = self.graph
        facts = graph.stored("diagnosis/maps", mapping.map_facts, self.masks, self.maps, self.files)
        remarks: Task[list[str]] = given([])
        if self.config.weights == "flat" and len(self.config.splits) > 1:
            remarks = graph.task("remarks", flat_weights_remark, self.geometry, self.model)
        result = graph.task(
            "diagnosis",
            diagnose,
            *(
                self.config,
                self.dataset,
                self.geometry,
                facts.loaded(dict),
                self.noise,
                self.probes,
            ),
            *(self.nulls, self.bias.later, remarks, self.sources.has_real_pixels),
        )
        return self._published("diagnosis", result, Diagnosis.write)

    @cached_property
    def plots(self) -> Task[Callable[[Path], None]]:
        inputs = self.dataset, self.geometry, self.coarse, self.noise, self.nulls
        result = self.graph.task("plots", plotter, *inputs, self.point_sources, self.probes)
        return self._published("plots", result, lambda draw, folder: draw(folder))

    def _published(
        self, name: str, task: Task[T], write: Callable[[T, Path], None], last: str = ""
    ) -> Task[T]:
        return self.graph.stage(name, self.graph.published(name, task, write, last=last))
