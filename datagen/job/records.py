"""What each stored result depends on. It is computed again only when one of those changes.

Keys come from settings and checksums, never from computed numbers, whose last digits may differ
between machines. File names play no part, so inputs may be moved or renamed.
"""

from pathlib import Path

import numpy as np

from datagen.fields import Field, MapId
from datagen.inputs.beams import beam_files
from datagen.inputs.pair_files import find_pair_files
from datagen.job.noise_choice import has_differences, noise_settings
from datagen.job.sources import Sources
from datagen.runtime.store import Record, Store, digest
from mflikeplik.model.binding import Templates

# Raise this when a change of the code alters what any stage computes.
REVISION = 1


class Records:
    """The records of one run."""

    def __init__(self, sources: Sources, store: Store) -> None:
        self._sources, self._store = sources, store
        config, accuracy = sources.config, sources.accuracy
        precision, lmax = accuracy.dtype.name, accuracy.lmax
        transforms = [precision, lmax, accuracy.mask_lmax]
        layout = {name: [bins.lmin, bins.lmax] for name, bins in config.layout().bins.items()}

        self.maps: dict[MapId, Record] = {}
        self.mask_checks: dict[Field, Record] = {}
        if config.maps:
            masks = {field: sources.mask_recipe(field) for field in config.fields}
            pixels = {map_id: sources.pixel_recipe(map_id) for map_id in sources.maps}
            for map_id in sources.maps:
                own = [pixels[map_id], [mask for f, mask in masks.items() if f.map == map_id]]
                recipe = [own, config.maps.dipole_threshold, transforms]
                self.maps[map_id] = self._new(f"maps/{map_id}", recipe, sources.gain(map_id))
            for field, mask in masks.items():
                self.mask_checks[field] = self._new(
                    f"checks/{field}", mask, config.maps.dipole_threshold
                )
            survey: object = [masks, pixels]
            depth = [sources.gain(map_id) for map_id in sources.maps]
            self.spectra = self._new("spectra/spectra", sources.maps, list(self.maps.values()))
            self.binned_spectra = self._new("spectra/binned", self.spectra, layout)
            self.mask_spectra = self._new("spectra/masks", self.spectra)
        else:
            assert config.raw_spectra
            survey, depth = config.raw_spectra.survey, []
            files = find_pair_files(config.raw_spectra.file, sources.inputs, sources.maps).values()
            contents = [sources.checksums[path] for path in files]
            self.spectra = self._new("spectra/spectra", sources.maps, contents, lmax)

        beams = [
            sources.checksums[path]
            for path in beam_files(config.beams, sources.inputs, sources.maps)
        ]
        options = config.beams.model_dump(include={"fwhm_arcmin", "pixel_window"})
        reading = sources.beam_recipe() + ([] if config.is_polarized else ["T"])
        self.beams = self._new(
            "beams/transfer", sources.maps, beams, options, sources.nside, lmax, *reading
        )
        cmb = config.fiducial.cmb and sources.checksums[sources.inputs / config.fiducial.cmb]
        self.cmb = self._new("fiducial/cmb", cmb, config.fiducial.cosmology, lmax)
        model = config.fiducial.model_dump(exclude={"cmb"})
        signal = [self.beams, self.cmb, model, _rounded(sources.templates.foregrounds)]

        self.windows = self._new(
            "windows/windows", sources.maps, survey, depth, precision, accuracy.window_lmax
        )
        noise = [self.spectra, self.beams, noise_settings(config).model_dump(exclude={"method"})]
        if has_differences(config):
            noise += [self.windows, signal]
        self.noise = self._new("noise/fits", *noise)
        estimator = [self.windows, signal, layout, accuracy.band]
        if config.covariance.formula != "paper":
            estimator += [config.covariance.formula, accuracy.mask_lmax]
        approximation = config.covariance.model_dump(exclude={"formula"})
        self._skies = digest(
            REVISION, sources.maps, survey, signal, layout, transforms, config.point_sources.seed
        )
        count = config.point_sources.simulations
        self.correction = self._new("point_sources/correction", estimator, self._skies, count)

        weights: object = config.weights
        if config.weights == "inverse_variance":
            weights = [estimator, self.noise, approximation]
        self.bandpowers = self._new(
            "bandpowers/bandpowers", self.spectra, self.beams, layout, weights
        )
        self.dipole_bias = self._new("bandpowers/dipole", self.bandpowers, signal)
        self.bandpower_windows = self._new("bandpowers/windows", self.bandpowers)
        analytic = [
            estimator,
            self.noise,
            weights,
            approximation,
            self.correction if count else None,
        ]
        self.analytic = self._new("analytic/parts", analytic)
        self.findings = self._new("probes/findings", self.analytic, self._skies)
        probed = [self.findings] if config.point_sources.uses_probes else []
        self.covariance = self._new("covariance/covariance", analytic, *probed)
        self.leakage = self._new("leakage/leakage", signal, layout, weights)
        self.windowed_leakage = self._new("leakage/windowed", self.leakage, self.bandpowers)
        self.products = digest(
            [self.bandpowers, self.covariance, self.leakage, config],
            [_rounded(sources.templates.systematics), sources.templates.provenance],
        )

    def simulation(self, index: int) -> Record:
        """One signal-only simulation. Sets for other settings are kept beside it: they are dear."""
        return self._new(f"point_sources/{self._skies[:12]}/{index:05d}", self._skies)

    def probe(self, name: str) -> Record:
        """One probe, kept only until the findings of all are there."""
        return self._new(f"probes/unfinished/{name}", self.findings)

    def reweighted_covariance(self, recipe: object) -> Record:
        """The covariance under other weights than the config's, which ``recipe`` determines."""
        return self._new("covariance/reweighted", self.analytic, self.bandpowers, recipe)

    def whole(self, path: Path) -> Record:
        """The note that a file with this content was found to be whole."""
        return self._new(f"checks/{self._sources.checksums[path][:16]}")

    def window(self, row: int) -> Record:
        """The transform of one window, kept only until all are there."""
        return self._new(f"windows/unfinished/{row:03d}", self.windows)

    def _new(self, name: str, *recipe: object) -> Record:
        return self._store.record(name, REVISION, *recipe)


def _rounded(templates: Templates) -> object:
    """Templates without their last digits, since some are computed on loading."""
    return {
        name: {spectrum: cl.astype(np.float32) for spectrum, cl in by_spectrum.items()}
        for name, by_spectrum in templates.items()
    }
