"""The residual as a sum of a few vectors, whose coefficients hold the nuisance parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mflikeplik.model import kernels
from mflikeplik.model.calibration import OVERALL, Gain, calibration, gains
from mflikeplik.model.parameters import FIDUCIAL, FIXED, Nuisance
from mflikeplik.model.plain import Model
from mflikeplik.model.sharing import Share
from mflikeplik.support.arrays import Array, BoolArray, Dls, IntArray


@dataclass(slots=True)
class Rows:
    """The matrix of an `Expansion` for one set of CMB spectra. It has a row for each vector."""

    matrix: Array
    size: int  # how many of its rows count
    weighted: Array  # the CMB's rows, in the shape that a change of the indices needs


class Expansion(ABC):
    """With calibrations g_s of the spectra, amplitudes a_k of the templates t_k, and factors f_p of
    the CMB's shares, whose weights are W_p,

        model - data = r + sum_s (g_s - g0_s) m_s + sum_k g (a_k - a0_k) t_k
                         + sum_p f_p W_p x + sum_p g a u_p.

    The 0 marks a fiducial point, where the model before calibration is m and the residual is r.
    x is the binned CMB less the fiducial one, and u is what a spectral index changes in the one
    template that it tilts. The rows are in that order. Only those of x change with the cosmology,
    and those of u with an index. Near a fit every term is as small as the errors.

    x and u are laid out share after share, in the distinct bins of each. A spectrum can be tilted
    only if it is a share of its own. An expansion never changes once it is built.
    """

    kernel: Callable[..., float]  # gives chi2 from the matrix, the values, `table` and `base`

    def __init__(self, model: Model, bandpowers: Array, weight: Array, shares: list[Share]) -> None:
        """``weight`` is that of each bandpower in the fiducial CMB."""
        self._model, self._shares = model, shares
        self._templates = [
            (spectrum, term)
            for spectrum, terms in model.terms.items()
            for term in terms
            if term.parameters
        ]
        self._tilted = {
            p: (spectrum, term)
            for spectrum, term in self._templates
            for p, share in enumerate(shares)
            if term.tilt and share.weights == {spectrum: 1.0}
        }
        factors = [calibration(spectrum, FIDUCIAL) for spectrum in model.bins]
        amplitudes = [term.amplitude(FIDUCIAL) for _, term in self._templates]
        self.base = np.array([0.0, *factors, *amplitudes])

        # The fiducial CMB is the one that the data suggest, bin by bin.
        factor = np.repeat(factors, [len(bins) for bins in model.bins.values()])
        no_cmb = {kind: np.zeros(lmax + 1) for kind, lmax in model.lmax.items()}
        others = model.vector(no_cmb, FIDUCIAL) / factor
        total = np.bincount(model.cmb_bin, weight * (bandpowers / factor - others))
        self._cmb = total / np.bincount(model.cmb_bin, weight)
        fiducial = others + self._cmb[model.cmb_bin]

        pieces = [(slice(None), factor * fiducial - bandpowers)]
        pieces += [(span, fiducial[span]) for span in model.slices.values()]
        pieces += [(model.slices[s], model.bins[s].apply(t.template)) for s, t in self._templates]
        self._pieces = pieces  # r, m and t, each with its place in the data vector

        bins, bases = zip(*(_basis(model, share) for share in shares), strict=True)
        self._basis = sparse.vstack(bases, format="csr")
        self._cmb_bins = np.concatenate(bins)
        self._edges = np.cumsum([0, *map(len, bins)])
        self._everywhere = np.ones(len(shares), dtype=bool)

    def table(self, position: Mapping[str | None, int]) -> kernels.Table:
        """What the kernel reads, for parameters at these positions. None is the 1."""

        def factor(four: list[Gain]) -> list[int]:
            return [position[name] for gain in four for name in gain]

        spectra = list(self._model.bins)
        first_tilt = len(self.base) + len(self._shares)
        tilt_rows = {term: first_tilt + p for p, (_, term) in self._tilted.items()}
        used = [gain for spectrum in spectra for gain in gains(spectrum)]
        efficiency = next((gain.efficiency for gain in used if gain.efficiency), None)
        calibrations = [OVERALL, efficiency, *{None, *(gain.power for gain in used)}]
        rows = [[len(spectra), *(position[name] for name in calibrations)]]
        rows += [factor(gains(spectrum)) for spectrum in spectra]
        for spectrum, term in self._templates:
            names = [term.linear, *(term.roots or (None, None))]
            rows.append([1 + spectra.index(spectrum), tilt_rows.get(term, 0)])
            rows[-1] += [position[name] for name in names]
        rows += [factor(share.gains) for share in self._shares]
        width = max(map(len, rows))
        return np.array([row + [position[None]] * (width - len(row)) for row in rows], np.uint16)

    @abstractmethod
    def rows(self, dls: Dls) -> Rows:
        """The matrix for these spectra, with every spectral index at Planck's value."""

    @abstractmethod
    def _fill_tilts(self, rows: Rows, first: int, u: Array, active: BoolArray) -> None:
        """Fill one row for each share, from ``first`` on. Those that are not active are zero."""

    def _x(self, dls: Dls) -> Array:
        return (self._model.cmb(dls) - self._cmb)[self._cmb_bins]

    def tilt(self, rows: Rows, nuisance: Nuisance) -> None:
        """Bring the matrix to these spectral indices."""
        vector, active = np.zeros(self._edges[-1]), ~self._everywhere
        size = max(self._model.lmax.values()) + 1
        with np.errstate(all="ignore"):
            change = {
                tilt: tilt.factor(nuisance, size) - 1
                for tilt in {term.tilt for _, term in self._tilted.values()}
                if tilt and nuisance[tilt.parameter] != FIXED[tilt.parameter]
            }
            for p, (spectrum, term) in self._tilted.items():
                if term.tilt in change:
                    cl = term.template * change[term.tilt][: len(term.template)]
                    start, stop = self._edges[p : p + 2]
                    vector[start:stop], active[p] = self._model.bins[spectrum].apply(cl), True
        first = len(self.base) + len(active)
        self._fill_tilts(rows, first, vector, active)
        rows.size = len(rows.matrix) if change else first


def _basis(model: Model, share: Share) -> tuple[IntArray, sparse.csr_array]:
    """The CMB bins of a share, and the weight with which each enters each bandpower."""
    weights = np.zeros(len(model.cmb_bin))
    for spectrum, weight in share.weights.items():
        weights[model.slices[spectrum]] = weight
    at = np.flatnonzero(weights)
    bins, rows = np.unique(model.cmb_bin[at], return_inverse=True)
    return bins, sparse.csr_array((weights[at], (rows, at)), shape=(len(bins), len(weights)))
