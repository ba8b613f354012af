"""The model, written plainly: calibration x bin(CMB + foregrounds + systematics)."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from mflikeplik.model.binning import Bins, slices_of
from mflikeplik.model.calibration import calibration, calibration_parameters
from mflikeplik.model.foregrounds import foreground_terms
from mflikeplik.model.parameters import FIXED, Nuisance, check_names
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.model.systematics import systematics_terms
from mflikeplik.model.terms import Templates
from mflikeplik.support.arrays import Array, Dls, cl_from_dl
from mflikeplik.support.errors import InputError


def joined(dls: Dls, ends: Mapping[str, int]) -> Array:
    """The D_ell of each kind up to its end, one after another."""
    needed = []
    for kind, lmax in ends.items():
        if kind not in dls:
            raise InputError(f"The theory has no '{kind}'. Give D_ell for {list(ends)}.")
        dl = np.asarray(dls[kind], dtype=float)
        if dl.ndim != 1 or len(dl) <= lmax:
            raise InputError(
                f"The theory's '{kind}' has shape {dl.shape}. Give one D_ell for every "
                f"multipole from 0 to at least {lmax}, or lower the option lmax."
            )
        needed.append(dl[: lmax + 1])
    return np.concatenate(needed)


def _window_numbers(bins: Bins, known: dict[bytes, int]) -> list[int]:
    """A number for each bin, which is the same for equal windows, and -1 for none."""
    if bins.windows is None:
        return [-1] * len(bins)
    return [known.setdefault(window.tobytes(), len(known)) for window in bins.windows]


class Model:
    """The prediction for the bandpowers of some bins. Fixed parameters may be left out."""

    def __init__(
        self, bins: Mapping[Spectrum, Bins], foregrounds: Templates, systematics: Templates
    ) -> None:
        self.bins, self.slices = bins, slices_of(bins)
        self.terms = {
            spectrum: foreground_terms(foregrounds, spectrum, own.reach)
            + systematics_terms(systematics, spectrum, own.reach)
            for spectrum, own in bins.items()
        }
        names = [name for spectrum in bins for name in calibration_parameters(spectrum)]
        names += [name for terms in self.terms.values() for t in terms for name in t.parameters]
        self.parameters = list(dict.fromkeys(names))
        self.lmax: dict[str, int] = {}
        for spectrum, own in bins.items():
            kind = spectrum.kind.lower()
            self.lmax[kind] = max(self.lmax.get(kind, 0), own.reach)
        # Spectra of one kind see the same CMB. Each bandpower has the number of its CMB bin, which
        # it shares with those that have its edges and its window.
        known: dict[bytes, int] = {}
        keys = [
            (list(self.lmax).index(spectrum.kind.lower()), *key)
            for spectrum, own in bins.items()
            for key in zip(own.lmin, own.lmax, _window_numbers(own, known), strict=True)
        ]
        _, first, self.cmb_bin = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self._cmb_binning = self._binning_matrix()[first]

    def _binning_matrix(self) -> sparse.csr_array:
        """The matrix from the D_ell of each kind, one after another, to bandpowers of C_ell."""
        blocks = [
            [
                sparse.csr_array(cl_from_dl(bins.matrix(lmax)))
                if kind == spectrum.kind.lower()
                else None
                for kind, lmax in self.lmax.items()
            ]
            for spectrum, bins in self.bins.items()
        ]
        return sparse.block_array(blocks, format="csr")

    def cmb(self, dls: Dls) -> Array:
        """The CMB in each of its distinct bins, from D_ell that must reach far enough."""
        return self._cmb_binning @ joined(dls, self.lmax)

    def binned_cmb(self, dls: Dls) -> Array:
        """The CMB's share of each bandpower, before calibration."""
        return self.cmb(dls)[self.cmb_bin]

    def components(self, dls: Dls, nuisance: Nuisance) -> dict[str, Array]:
        """The calibrated bandpowers of the CMB, of each foreground and of each systematic."""
        nuisance = {**FIXED, **nuisance}
        check_names(nuisance, self.parameters)
        parts = {"cmb": self.binned_cmb(dls)}
        for spectrum, bins in self.bins.items():
            span, factor = self.slices[spectrum], calibration(spectrum, nuisance)
            parts["cmb"][span] *= factor
            for term in self.terms[spectrum]:
                part = parts.setdefault(term.component, np.zeros_like(parts["cmb"]))
                part[span] = factor * bins.apply(term.cl(nuisance))
        return parts

    def vector(self, dls: Dls, nuisance: Nuisance) -> Array:
        """The sum of the components."""
        return np.sum(list(self.components(dls, nuisance).values()), axis=0)
