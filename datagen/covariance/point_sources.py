"""Corrects the covariance for the holes that mask point sources, from signal-only simulations.

This is the method of Li et al. (2021). The probes do the same job with a few skies.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import digamma, polygamma

from datagen.covariance.analytic import Correction, MapSpectra, Terms, as_masked
from datagen.covariance.estimator import Estimator
from datagen.covariance.model_sky import ModelSky, first_splits
from datagen.covariance.settings import MIN_SIMULATIONS
from datagen.covariance.smoothing import smoothing_matrix
from datagen.fields import Field, Pair
from datagen.spectra.bandpowers import Layout, pair_bandpowers
from datagen.spectra.decoupling import Decoupler
from datagen.spectra.masking import Masking
from datagen.spectra.masks import Masks
from datagen.sphere.harmonics import alm_size, cross_spectra, gaussian_alm
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError


def simulated_pairs(layout: Layout) -> tuple[Pair, ...]:
    """The rows of a simulation: every TT and EE pair, then the TE pairs of the data vector."""
    pairs = combinations_with_replacement(layout.fields, 2)
    alike = [(a, b) for a, b in pairs if a.channel == b.channel]
    return (*alike, *((a, b) for a, b in layout.pair_bins if a.channel != b.channel))


class Simulator:
    """Signal-only skies, taken through the same masks and decoupling as the data.

    ``signal`` and ``transfer`` are as for the covariance, and ``decoupler`` is that of ``masks``.
    """

    def __init__(
        self,
        layout: Layout,
        masks: Masks,
        decoupler: Decoupler,
        signal: Mapping[Pair, Array],
        transfer: Mapping[Pair, Array],
        *,
        dtype: DTypeLike = np.float32,
    ) -> None:
        self._layout, self._masks, self._transfer = layout, masks, transfer
        self._decoupler, self._lmax, self._dtype = decoupler, decoupler.masking.lmax, dtype
        self._maps = list(dict.fromkeys(field.map for field in masks))
        self._sky = _sky(layout, signal, self._lmax)

    def run(self, index: int, *, seed: int = 0) -> Array:
        """Bandpowers (simulated_pairs, layout.grid) of the sky that ``seed`` and ``index`` fix."""
        sky = gaussian_alm(self._sky.cl, np.random.default_rng([seed, index]), dtype=self._dtype)
        teb = np.zeros((len(self._maps), 3, alm_size(self._lmax)), sky.dtype)
        bands = dict.fromkeys(field.map.freq for field in self._sky.components)
        for band, (t, e) in zip(bands, sky.reshape(-1, 2, sky.shape[1]), strict=True):
            pixels = self._masks.grids[band]
            i = pixels.synthesize(t)
            qu = pixels.synthesize(np.array([e, np.zeros_like(e)]), spin=2)
            work = np.empty_like(qu)
            for row, name in enumerate(self._maps):
                if name.freq == band:
                    np.multiply(i, self._masks[Field(name, "T")], out=work[0])
                    teb[row, 0] = pixels.map_alm(work[0], self._lmax)
                    np.multiply(qu, self._masks[Field(name, "E")], out=work)
                    teb[row, 1:] = pixels.map_alm(work, self._lmax, spin=2)
            del i, qu, work
        spectra = self._decoupler(cross_spectra(teb.reshape(-1, teb.shape[-1])))
        grid, pairs = self._layout.grid, simulated_pairs(self._layout)
        return np.array([pair_bandpowers(spectra, self._transfer, pair, grid) for pair in pairs])


def fit_correction(
    layout: Layout,
    estimator: Estimator,
    signal: Mapping[Pair, Array],
    simulations: Array,
    *,
    masking: Masking | None = None,
) -> Correction:
    """The correction, from a stack of the results of ``Simulator.run``.

    As in Li et al. (2021), each TT and EE signal spectrum is scaled by the root of its ratio of
    variances. That can misjudge TE: power that leaks through the holes is concentrated at them,
    which adds more to the variance of TT than to that of TE. A second ratio takes up the rest.

    With ``masking``, the ratios are to the improved formula, and otherwise to the paper's.
    """
    pairs = simulated_pairs(layout)
    if len(simulations) < MIN_SIMULATIONS:
        raise InputError(
            f"The point-source correction needs at least {MIN_SIMULATIONS} simulations, and there "
            f"are {len(simulations)}. Ask for more, or for none."
        )
    if simulations.shape[1:] != (len(pairs), len(layout.grid)):
        raise ValueError("the simulations were made for another layout")
    spectra = _sky(layout, signal, estimator.lmax).spectra(layout.fields)
    fiducial = MapSpectra(
        as_masked(spectra, masking, estimator.windows) if masking else spectra, {}
    )
    simulated = np.var(simulations, axis=0, ddof=1)

    def ratio(correction: Correction | None) -> Array:
        terms = Terms(estimator, fiducial, correction=correction)
        return simulated / np.array([terms.variance(pair, layout.grid) for pair in pairs])

    measured = ratio(None)
    smooth = _smooth(layout, measured, len(simulations))
    first = Correction(layout.grid.ell, pairs, measured, smooth, np.ones_like(smooth))
    return replace(first, residual=_smooth(layout, ratio(first), len(simulations)))


def _smooth(layout: Layout, ratios: Array, simulations: int) -> Array:
    """Smooth the logarithms of ratios of variances, with one linear filter for each kind.

    Spectra at different frequencies are correlated by up to 0.997, and so is their sampling noise.
    A common filter leaves the same noise in all, and the differences between them intact.
    """
    pairs, ell = simulated_pairs(layout), layout.grid.ell
    # The mean and variance of the logarithm of a sample variance follow from its gamma law.
    shape = (simulations - 1) / 2
    logs = np.log(ratios) - digamma(shape) + np.log(shape)
    for kind in {spectrum.kind for spectrum in layout.bins} | {"TT", "EE"}:
        rows = [i for i, (a, b) in enumerate(pairs) if a.channel + b.channel == kind]
        curves = []
        for spectrum, bins in layout.bins.items():
            if spectrum.kind == kind:
                start = int(np.searchsorted(ell, bins.ell[0]))
                part = slice(start, start + len(bins))
                curves.append((part, logs[pairs.index(layout.pairs[spectrum][0]), part]))
        if rows:
            curves = curves or [(slice(None), logs[row]) for row in rows]
            logs[rows] = logs[rows] @ smoothing_matrix(ell, curves, float(polygamma(1, shape))).T
    return np.exp(logs)


def _sky(layout: Layout, signal: Mapping[Pair, Array], lmax: int) -> ModelSky:
    """The simulated sky: T and E at each frequency, with the beam of the first split.

    Splits share it, which halves the synthesis. The ratio of variances does not depend on the
    small differences between their beams, as long as both sides of it use the same spectra.
    """
    used = {(field.map.freq, field.channel) for field in layout.fields}
    own = {p: cl for p, cl in signal.items() if all((f.map.freq, f.channel) in used for f in p)}
    return ModelSky(first_splits([field.map for field in layout.fields]), "TE", own, lmax)
