"""The covariance of the bandpowers of one `Geometry`, for a given sky and noise."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from datagen.covariance.analytic import (
    Correction,
    MapSpectra,
    Parts,
    Terms,
    as_masked,
    covariance_parts,
    pair_variances,
    pooled,
    twin_of,
)
from datagen.covariance.mask_products import MaskProducts
from datagen.covariance.model_sky import Sky, signal_of
from datagen.covariance.positivity import SINGLE_PRECISION, least_share, made_positive
from datagen.covariance.probes.correction import Probed, Results, corrected
from datagen.covariance.probes.every_bin import bin_by_bin
from datagen.covariance.probes.gradients import BinProbe, Probe, Prober
from datagen.covariance.probes.harmonic_masks import HarmonicMasks
from datagen.covariance.probes.sums import Sums
from datagen.covariance.settings import CovarianceSettings, Probes
from datagen.fields import Field, Pair, exchanged, noise_of
from datagen.runtime.progress import log, reporter
from datagen.spectra.bandpowers import Weights, inverse_variance_weights, lookup
from datagen.spectra.masking import Masking
from datagen.sphere.coupling import LMIN
from datagen.sphere.grids import Grid
from datagen.sphere.harmonics import Map, scale_alm
from datagen.workspace.geometry import Geometry
from mflikeplik.support.arrays import Array

# Red noise follows the survey's depth up to this multipole, and not the hits of single pixels.
_DEPTH_LMAX = 96

# A function from probes to the stored result of each.
Obtain = Callable[[Sequence[Any]], Mapping[Any, Mapping[str, Array]]]


@dataclass(frozen=True, eq=False)
class SkyAndNoise:
    """The spectra of a sky, and those of the noise as in `datagen.noise.result.Noise`."""

    sky: Sky
    noise: Mapping[Field, Array]
    shared: Mapping[Pair, Array] = field(default_factory=dict)
    red: Sequence[str] = ()


class Errors:
    """The analytic covariance, and the probes that check it.

    ``windows`` are those with the shared noise of ``model``, if they are known already.
    """

    def __init__(
        self,
        geometry: Geometry,
        model: SkyAndNoise,
        settings: CovarianceSettings,
        windows: MaskProducts | None = None,
    ) -> None:
        self.geometry, self.model, self.settings = geometry, model, settings
        self.windows = windows or (
            geometry.windows_sharing(list(model.shared)) if model.shared else geometry.windows
        )

    @cached_property
    def _signal(self) -> dict[Pair, Array]:
        """That in the maps, for the fields that stand for their twins."""
        geometry = self.geometry
        firsts = [own for own in geometry.fields if geometry.twins[own] == own]
        pairs = combinations_with_replacement(firsts, 2)
        transfer = {pair: lookup(geometry.transfer, pair, geometry.accuracy.lmax) for pair in pairs}
        return signal_of(self.model.sky, transfer, geometry.lowest)

    @cached_property
    def _noise(self) -> dict[Pair, Array]:
        """All spectra of the noise, scaled to the beams of the twins."""
        geometry = self.geometry
        scale = {
            f: np.sqrt(geometry.beam(twin) / geometry.beam(f)) for f, twin in geometry.twins.items()
        }
        spectra = {(own, own): cl for own, cl in self.model.noise.items()} | {**self.model.shared}
        ell = np.arange(geometry.accuracy.lmax + 1)
        kept = {own: ell >= geometry.lowest[own.map.freq] for own in geometry.fields}
        return {
            (a, b): cl * kept[a] * kept[b] * np.clip(scale[a] * scale[b], 1e-6, 1e6)
            for (a, b), cl in spectra.items()
        }

    @cached_property
    def _red(self) -> dict[Pair, Array]:
        """The noise that the probes draw: in a red channel, all but its white floor."""
        red: dict[Pair, Array] = {}
        lowest = max(LMIN, *self.geometry.lowest.values())
        for channel in self.model.red:
            own = {pair: cl for pair, cl in self._noise.items() if pair[0].channel == channel}
            floors = {a: cl[lowest:].min() for (a, b), cl in own.items() if a == b}
            # By Gershgorin's theorem, what is left of the noise then remains a possible spectrum.
            spare = {a: own[a, a][lowest:] / floor for a, floor in floors.items() if floor > 0}
            for (a, b), cl in own.items():
                if a != b and a in spare and b in spare:
                    for end in (a, b):
                        spare[end] = spare[end] - np.abs(cl[lowest:]) / np.sqrt(
                            floors[a] * floors[b]
                        )
            share = np.clip(min((values.min() for values in spare.values()), default=0), 0, 1)
            red |= {
                (a, b): np.maximum(cl - share * floors[a], 0) if a == b else cl
                for (a, b), cl in own.items()
            }
        return red

    def terms(
        self,
        dtype: DTypeLike | None = None,
        correction: Correction | None = None,
        *,
        as_probed: bool = False,
    ) -> Terms:
        """The formula's terms; ``as_probed``, those of the signal and red noise with all modes."""
        geometry, signal, noise = self.geometry, self._signal, self._noise
        if as_probed:
            noise = {(a, b): 0 * cl for (a, b), cl in noise.items() if a == b} | self._red
        if self.settings.formula == "improved":
            signal = as_masked(signal, geometry.masking, self.windows)
            noise = {
                pair: geometry.masking.masked_noise(pair, cl)
                if pair[0].channel in self.model.red
                else cl
                for pair, cl in noise.items()
            }
        own = {a: np.maximum(cl, 0) for (a, b), cl in noise.items() if a == b}
        shared = {(a, b): cl for (a, b), cl in noise.items() if a != b}
        return Terms(
            geometry.estimator,
            MapSpectra(signal, own, shared, {} if as_probed else geometry.modes),
            twins=geometry.twins,
            windows=self.windows,
            uniform_noise=self.settings.is_uniform,
            correction=correction,
            dtype=dtype or geometry.accuracy.dtype,
        )

    def weights(self) -> Weights:
        """Those that go as one over the variance of each pair."""
        layout = self.geometry.layout
        return inverse_variance_weights(layout, pair_variances(layout, self.terms()))

    def parts(self, weights: Weights, correction: Correction | None = None) -> Parts:
        """The analytic covariance of the data vector in muK^4."""
        layout, dtype = self.geometry.layout, self.geometry.accuracy.dtype

        def compute(dtype: DTypeLike, as_probed: bool = False) -> Parts:
            with reporter("covariance", unit="block") as report:
                terms = self.terms(dtype, correction, as_probed=as_probed)
                return covariance_parts(layout, terms, weights, report)

        parts = compute(dtype)
        if dtype == np.float32 and least_share(parts.total) < SINGLE_PRECISION:
            log.info(
                "Some spectra are nearly alike, so the covariance is made in double precision."
            )
            parts = compute(dtype := np.dtype(np.float64))
        if self.model.red or self.geometry.modes:
            probed = compute(dtype, as_probed=True).total
            parts = Parts(probed, parts.total - probed)
        return made_positive(parts, layout)

    def prober(
        self, weights: Weights, parts: Parts, seed: int, *, every_bin: bool = False
    ) -> Callable[[Probe | BinProbe], dict[str, Any]]:
        """A function that runs one probe."""
        geometry, layout, accuracy = self.geometry, self.geometry.layout, self.geometry.accuracy
        masks, masking, signal = geometry.masks, geometry.masking, dict(self._signal)
        noisy = [a for a, b in self._red if a == b]
        for (a, b), cl in self._red.items():
            pair = noise_of(a), noise_of(b)
            for one, other in [pair, exchanged(pair)] if a.channel == "E" else [pair]:
                signal[one, other] = signal[other, one] = cl
        if noisy:
            own = {f: masks[f] for f in dict.fromkeys(geometry.twins.values())}
            deep = {f: self._times_depth(f, own[geometry.twins[f]], masks.grid(f)) for f in noisy}
            masks = masks.like(own | {noise_of(f): mask for f, mask in deep.items()})
            masking = Masking.of(masks, accuracy.lmax, accuracy.mask_lmax)
        groups = {
            name: pooled({pair: weights[pair] for pair in pairs}, geometry.twins, noisy)
            for name, pairs in layout.pairs.items()
        }
        prober = Prober(
            layout,
            Sums.create(layout, np.sqrt(np.diag(parts.total))),
            groups,
            self._twins_rows,
            masking,
            HarmonicMasks(
                masks, accuracy.lmax, accuracy.window_lmax if geometry.is_model else None
            ),
            signal,
            geometry.transfer,
            analytic=parts.total,
            exact_beams=every_bin,
            dtype=accuracy.dtype,
        )

        def run(probe: Probe | BinProbe) -> dict[str, Any]:
            if isinstance(probe, BinProbe):
                return {"covariance": prober.run_bins(probe, seed=seed)}
            return {"covariance": prober.run(probe, seed=seed)}

        return run

    def probed(self, parts: Parts, obtain: Obtain, *, every_bin: bool = False) -> Probed:
        """The covariance after the probes, and how far off the analytic one was."""
        layout, windows = self.geometry.layout, self.windows
        fractions: dict[str, float] = {}
        for spectrum, pairs in layout.pairs.items():
            fraction = min(
                windows.sky_fraction(windows.signal_index(*p)) for p in (pairs[0], pairs[-1])
            )
            fractions[spectrum.kind] = min(fraction, fractions.get(spectrum.kind, 1))

        def results(probes: list[Probe]) -> Results:
            return {probe: found["covariance"] for probe, found in obtain(probes).items()}

        sums = Sums.create(layout, np.sqrt(np.diag(parts.total)))
        findings = corrected(layout, sums, parts, fractions, results)
        if not every_bin:
            return findings
        return bin_by_bin(
            findings, sums, parts, lambda probes: [x["covariance"] for x in obtain(probes).values()]
        )

    def covariance(
        self, weights: Weights, *, probes: Probes, seed: int
    ) -> tuple[Array, Probed | None]:
        """All steps at once, with nothing stored."""
        parts = self.parts(weights)
        if not probes:
            return parts.total, None
        every_bin = probes == "every_bin"
        run = self.prober(weights, parts, seed, every_bin=every_bin)
        findings = self.probed(
            parts,
            lambda wanted: {probe: run(probe) for probe in wanted},
            every_bin=every_bin,
        )
        return findings.covariance, findings

    def _twins_rows(self, pair: Pair, *rest: Any) -> list[Array]:
        a, b = (twin_of(own, self.geometry.twins) for own in pair)
        return self.geometry.rows((a, b), *rest)

    def _times_depth(self, own: Field, mask: Map, grid: Grid) -> Map:
        """A mask times the smoothed standard deviation of its pixels, of the same mean square."""
        is_uniform = self.settings.is_uniform or self.windows.is_uniform(own)
        if is_uniform or (variance := self.geometry.variances(own)) is None:
            return mask
        lmax = min(_DEPTH_LMAX, grid.unaliased_lmax)
        taper = np.exp(-12.0 * (np.arange(lmax + 1) / lmax) ** 2)
        weighted, total = (
            grid.synthesize(scale_alm(grid.analyze(values, lmax), taper))
            for values in (mask**2 * grid.times_area(variance), mask**2)
        )
        scaled = mask * np.sqrt(np.maximum(weighted, 0) / np.maximum(total, 1e-3 * total.max()))
        return scaled * (grid.mean(mask, mask) / grid.mean(scaled, scaled)) ** 0.5
