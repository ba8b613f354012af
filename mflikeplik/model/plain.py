"""The direct evaluation of a model: bandpowers = gains x bin(CMB + foreground components).

It takes milliseconds. Plots and mocks use it, and the fast chi2 is tested against it.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from mflikeplik.model.binding import Binding
from mflikeplik.model.binning import Bins, slices_of
from mflikeplik.model.formula import Formula
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.model.terms import BandAverage, MapPair, ModelTerm
from mflikeplik.support.arrays import Array, Dls, IntArray, cl_from_dl
from mflikeplik.support.errors import InputError

_CMB_EFFECTS = ("super_sample_lensing", "aberration")


def joined(dls: Dls, ends: Mapping[str, int]) -> Array:
    """The D_ell of each kind up to its end, one after another."""
    needed = []
    for kind, lmax in ends.items():
        if kind not in dls and kind in ("eb", "tb"):  # Parity forbids them.
            needed.append(np.zeros(lmax + 1))
            continue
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
    return [known.setdefault(w.tobytes().rstrip(b"\0"), len(known)) for w in bins.windows]


def _dilation(lmax: int) -> sparse.csr_array:
    """From D_ell to ell^2 (ell + 1) d/d ell [D_ell / (ell (ell + 1))], by central differences."""
    ell = np.arange(lmax + 1.0)
    slope = sparse.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(lmax + 1, lmax + 1))
    to_cl = sparse.diags_array(np.r_[0, 0, 1 / (ell * (ell + 1))[2:]])
    return sparse.csr_array(sparse.diags_array(ell**2 * (ell + 1)) @ slope @ to_cl)


def parameters_of(binding: Binding, pairs: Iterable[MapPair]) -> list[str]:
    """Those on which the spectra of these pairs of maps depend."""
    formulas = [formula for pair in pairs for formula in pair.formulas()]
    formulas += map(binding.cmb_effect, _CMB_EFFECTS)
    return list(dict.fromkeys(name for formula in formulas for name in formula.parameters))


class Model:
    """The prediction for the bandpowers of some bins. Fixed parameters may be left out."""

    def __init__(self, bins: Mapping[Spectrum, Bins], binding: Binding) -> None:
        self.bins, self.slices, self.binding = bins, slices_of(bins), binding
        self.declared = binding.parameters
        self.pairs = {spectrum: binding.map_pairs(spectrum, own) for spectrum, own in bins.items()}
        self.parameters = parameters_of(binding, (p for own in self.pairs.values() for p in own))
        effects = {key: binding.cmb_effect(key) for key in _CMB_EFFECTS}
        self.cmb_effects = {key: formula for key, formula in effects.items() if formula.products}
        #: What multiplies each row of `cmb`.
        self.cmb_amplitudes = [Formula.constant(1), *self.cmb_effects.values()]
        self.lmax: dict[str, int] = {}
        for spectrum, own in bins.items():
            kind = spectrum.kind.lower()
            self.lmax[kind] = max(self.lmax.get(kind, 0), own.reach + bool(self.cmb_effects))

    @property
    def terms(self) -> list[ModelTerm]:
        return [term for own in self.pairs.values() for pair in own for term in pair.terms]

    @property
    def averages(self) -> list[BandAverage]:
        return list(dict.fromkeys(sed for term in self.terms for sed in term.seds))

    @cached_property
    def cmb_bin(self) -> IntArray:
        """For each bandpower, the number of its bin of the CMB.

        Spectra of one kind see the same CMB, and so share the bins that have one window.
        """
        known: dict[bytes, int] = {}
        keys = [
            (list(self.lmax).index(spectrum.kind.lower()), *key)
            for spectrum, own in self.bins.items()
            for key in zip(own.lmin, own.lmax, _window_numbers(own, known), strict=True)
        ]
        return np.unique(keys, axis=0, return_inverse=True)[1]

    @cached_property
    def _cmb_binning(self) -> sparse.csr_array:
        """The matrix to the rows of `cmb`, from the D_ell of each kind one after another."""
        first = np.unique(self.cmb_bin, return_index=True)[1]
        blocks = []
        for spectrum, span in self.slices.items():
            bins = self.bins[spectrum][np.isin(np.arange(span.start, span.stop), first)]
            blocks.append(
                [
                    sparse.csr_array(cl_from_dl(bins.matrix(lmax)))
                    if kind == spectrum.kind.lower() and len(bins)
                    else sparse.csr_array((len(bins), lmax + 1))
                    for kind, lmax in self.lmax.items()
                ]
            )
        binning = sparse.block_array(blocks, format="csr")[np.argsort(np.argsort(first))]
        rows = [binning]
        for key in self.cmb_effects:  # Manzotti, Hu and Benoit-Levy (2014); Jeong et al. (2014)
            dilated = binning @ sparse.block_diag([_dilation(last) for last in self.lmax.values()])
            rows.append(-dilated if key == "aberration" else -dilated - 2 * binning)
        return sparse.vstack(rows, format="csr")

    def cmb(self, dls: Dls) -> Array:
        """The CMB in each of its distinct bins, and a row for each effect that distorts it."""
        return (self._cmb_binning @ joined(dls, self.lmax)).reshape(len(self.cmb_amplitudes), -1)

    def _values(self, nuisance: Nuisance) -> dict[str, Any]:
        given = {**self.declared.fixed, **nuisance}
        self.declared.check(given, self.parameters)
        return {name: np.float64(given[name]) for name in self.parameters}

    def binned_cmb(self, dls: Dls, nuisance: Nuisance) -> Array:
        """The CMB's share of each bandpower, before the gains."""
        values = self._values(nuisance)
        return ([amplitude(values) for amplitude in self.cmb_amplitudes] @ self.cmb(dls))[
            self.cmb_bin
        ]

    @np.errstate(all="ignore")
    def gains(self, nuisance: Nuisance) -> Array:
        """What multiplies the CMB in each bandpower."""
        values = self._values(nuisance)
        gains = [sum(pair.gain(values) for pair in own) for own in self.pairs.values()]
        return np.repeat(gains, [len(bins) for bins in self.bins.values()])

    @np.errstate(all="ignore")
    def foregrounds(self, nuisance: Nuisance) -> dict[str, Array]:
        """The bandpowers of each component but the CMB, with the gains. NaN where undefined."""
        values, averages = self._values(nuisance), {}  # type: ignore[var-annotated]
        size = sum(map(len, self.bins.values()))
        parts = {term.component: np.zeros(size) for term in self.terms}
        for spectrum, bins in self.bins.items():
            for pair in (pair for pair in self.pairs[spectrum] if pair.terms):
                cl = np.array([t.cl(lambda formula: formula(values), averages) for t in pair.terms])
                for term, binned in zip(
                    pair.terms, pair.gain(values) * bins.apply(cl), strict=True
                ):
                    parts[term.component][self.slices[spectrum]] += binned
        return parts

    @np.errstate(all="ignore")
    def components(self, dls: Dls, nuisance: Nuisance) -> dict[str, Array]:
        """The calibrated bandpowers of the CMB and of each other component."""
        cmb = self.gains(nuisance) * self.binned_cmb(dls, nuisance)
        return {"cmb": cmb, **self.foregrounds(nuisance)}

    @np.errstate(all="ignore")
    def vector(self, dls: Dls, nuisance: Nuisance) -> Array:
        """The sum of the components."""
        return np.sum(list(self.components(dls, nuisance).values()), axis=0)

    def with_cmb(self, cmb: Array, nuisance: Nuisance) -> Array:
        """The same sum, given the CMB's share of each bandpower before the gains."""
        return sum(self.foregrounds(nuisance).values(), start=self.gains(nuisance) * cmb)
