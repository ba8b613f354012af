"""The point-source correction, from signal-only simulations.

The analytic covariance takes spectra to be smooth over the range of multipoles that a mask couples.
Source holes couple a wide range, and the true variance is larger.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import digamma, polygamma

from datagen.covariance.analytic import Correction, MapSpectra, Terms
from datagen.covariance.estimator import Estimator
from datagen.covariance.smoothing import smoothing_matrix
from datagen.fields import Field, MapId, Pair
from datagen.spectra.bandpowers import Layout, lookup, pair_bandpowers
from datagen.spectra.decoupling import Decoupler, masked_teb
from datagen.sphere.coupling import LMIN
from datagen.sphere.harmonics import (
    Map,
    alm_size,
    analyze,
    cross_spectra,
    gaussian_alm,
    nside_of,
    synthesize,
)
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

MIN_SIMULATIONS = 8


def simulated_pairs(layout: Layout) -> tuple[Pair, ...]:
    """The rows of a simulation: every TT and EE pair, then the TE pairs of the data vector."""
    pairs = combinations_with_replacement(layout.fields, 2)
    alike = [(a, b) for a, b in pairs if a.channel == b.channel]
    return (*alike, *((a, b) for a, b in layout.pair_bins if a.channel != b.channel))


class Simulator:
    """Signal-only skies, taken through the same masks and decoupling as the data.

    ``masks`` holds T and E of every map. ``signal`` and ``transfer`` are as for the covariance,
    and the options as for ``masked_alms``.
    """

    def __init__(
        self,
        layout: Layout,
        masks: Mapping[Field, Map],
        signal: Mapping[Pair, Array],
        transfer: Mapping[Pair, Array],
        *,
        lmax: int,
        mask_lmax: int,
        dtype: DTypeLike = np.float32,
    ) -> None:
        self._layout, self._masks, self._transfer = layout, masks, transfer
        self._lmax, self._dtype = lmax, dtype
        self._maps = sorted({field.map for field in layout.fields})
        self._sky = _Sky(layout, signal, lmax)
        fields = [Field(name, channel) for name in self._maps for channel in "TE"]
        alms = [analyze(np.asarray(masks[field], dtype), mask_lmax) for field in fields]
        self._decoupler = Decoupler(self._maps, cross_spectra(alms), lmax)
        self._nside = nside_of(masks[fields[0]])

    def run(self, index: int, *, seed: int = 0) -> Array:
        """Bandpowers (simulated_pairs, layout.grid) of the sky that ``seed`` and ``index`` fix."""
        sky = gaussian_alm(self._sky.cl, np.random.default_rng([seed, index]), dtype=self._dtype)
        teb = np.empty((len(self._maps), 3, alm_size(self._lmax)), sky.dtype)
        iqu = np.empty((3, 12 * self._nside**2), self._dtype)
        work = np.empty_like(iqu[1:])
        for freq, (t, e) in zip(self._sky.freqs, sky.reshape(-1, 2, sky.shape[1]), strict=True):
            synthesize(t, self._nside, out=iqu[0])
            synthesize(np.array([e, np.zeros_like(e)]), self._nside, spin=2, out=iqu[1:])
            for row, name in enumerate(self._maps):
                if name.freq == freq:
                    teb[row] = masked_teb(iqu, *self._masks_of(name), lmax=self._lmax, work=work)
        spectra = self._decoupler(cross_spectra(teb.reshape(-1, teb.shape[-1])))
        grid, pairs = self._layout.grid, simulated_pairs(self._layout)
        return np.array([pair_bandpowers(spectra, self._transfer, pair, grid) for pair in pairs])

    def _masks_of(self, name: MapId) -> tuple[Map, Map]:
        return self._masks[Field(name, "T")], self._masks[Field(name, "E")]


def fit_correction(
    layout: Layout, estimator: Estimator, signal: Mapping[Pair, Array], simulations: Array
) -> Correction:
    """The correction, from a stack of the results of ``Simulator.run``.

    As in Li et al. (2021), each TT and EE signal spectrum is scaled by the root of its ratio of
    variances. That can misjudge TE: power that leaks through the holes is concentrated at them,
    which adds more to the variance of TT than to that of TE. A second ratio takes up the rest.
    """
    pairs = simulated_pairs(layout)
    if len(simulations) < MIN_SIMULATIONS:
        raise InputError(
            f"The point-source correction needs at least {MIN_SIMULATIONS} simulations, and there "
            f"are {len(simulations)}. Ask for more, or for none."
        )
    if simulations.shape[1:] != (len(pairs), len(layout.grid)):
        raise ValueError("the simulations were made for another layout")
    fiducial = MapSpectra(_Sky(layout, signal, estimator.lmax).spectra(layout), {})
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


class _Sky:
    """The simulated sky: T and E at each frequency, with the beam of the first split.

    Splits share it, which halves the synthesis. The ratio of variances does not depend on the
    small differences between their beams, as long as both sides of it use the same spectra.
    """

    def __init__(self, layout: Layout, signal: Mapping[Pair, Array], lmax: int) -> None:
        first = {(field.map.freq, field.channel): field for field in reversed(layout.fields)}
        self.freqs = sorted({freq for freq, _ in first})
        cl = np.zeros((lmax + 1, 2 * len(self.freqs), 2 * len(self.freqs)))
        for a, b in product(first.values(), repeat=2):
            spectrum = lookup(signal, (a, b), lmax, what="fiducial spectrum")
            cl[LMIN:, self._row(a), self._row(b)] = spectrum[LMIN:]
        # Beams of pairs need not factorise, so this nearly singular matrix can dip below zero.
        values, vectors = np.linalg.eigh(cl)
        deficit = vectors * np.minimum(values, 0)[:, None, :] @ vectors.swapaxes(1, 2)
        self.cl = np.moveaxis(cl - deficit, 0, -1)

    def spectra(self, layout: Layout) -> dict[Pair, Array]:
        pairs = combinations_with_replacement(layout.fields, 2)
        return {(a, b): self.cl[self._row(a), self._row(b)] for a, b in pairs}

    def _row(self, field: Field) -> int:
        return 2 * self.freqs.index(field.map.freq) + "TE".index(field.channel)
