"""The model, written plainly: calibration x bin(CMB + foregrounds + systematics)."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from mflikeplik.arrays import Array, cl_from_dl
from mflikeplik.calibration import calibration, calibration_parameters
from mflikeplik.dataset import Dataset, Dls, Reference
from mflikeplik.errors import InputError
from mflikeplik.foregrounds import foreground_terms
from mflikeplik.parameters import FIXED, Nuisance, check_names
from mflikeplik.systematics import systematics_terms

# Above the rounding of a stored chi2, and far below anything that moves a posterior.
_CHECK_TOLERANCE = 1e-3


class Model:
    """The prediction for a dataset's bandpowers. Fixed parameters may be left out."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self.terms = {
            spectrum: foreground_terms(dataset.foregrounds, spectrum, bins.last)
            + systematics_terms(dataset.systematics, spectrum, bins.last)
            for spectrum, bins in dataset.bins.items()
        }
        names = [name for spectrum in dataset.bins for name in calibration_parameters(spectrum)]
        names += [name for terms in self.terms.values() for t in terms for name in t.parameters]
        self.parameters = list(dict.fromkeys(names))
        self.lmax: dict[str, int] = {}
        for spectrum, bins in dataset.bins.items():
            kind = spectrum.kind.lower()
            self.lmax[kind] = max(self.lmax.get(kind, 0), bins.last)
        self._cmb_binning = self._binning_matrix()

    def _binning_matrix(self) -> sparse.csr_array:
        """The matrix from the D_ell of each kind, one after another, to bandpowers of C_ell."""
        blocks = [
            [
                sparse.csr_array(cl_from_dl(bins.matrix(lmax)))
                if kind == spectrum.kind.lower()
                else None
                for kind, lmax in self.lmax.items()
            ]
            for spectrum, bins in self.dataset.bins.items()
        ]
        return sparse.block_array(blocks, format="csr")

    def binned_cmb(self, dls: Dls) -> Array:
        """The CMB's bandpowers before calibration, from D_ell that must reach far enough."""
        needed = []
        for kind, lmax in self.lmax.items():
            if kind not in dls:
                raise InputError(f"The theory has no '{kind}'. Give D_ell for {list(self.lmax)}.")
            dl = np.asarray(dls[kind], dtype=float)
            if dl.ndim != 1 or len(dl) <= lmax:
                raise InputError(
                    f"The theory's '{kind}' has shape {dl.shape}. Give one D_ell for every "
                    f"multipole from 0 to at least {lmax}, or lower the option lmax."
                )
            needed.append(dl[: lmax + 1])
        return self._cmb_binning @ np.concatenate(needed)

    def components(self, dls: Dls, nuisance: Nuisance) -> dict[str, Array]:
        """The calibrated bandpowers of the CMB, of each foreground and of each systematic."""
        nuisance = {**FIXED, **nuisance}
        check_names(nuisance, self.parameters)
        parts = {"cmb": self.binned_cmb(dls)}
        for spectrum, bins in self.dataset.bins.items():
            span, factor = self.dataset.slices[spectrum], calibration(spectrum, nuisance)
            parts["cmb"][span] *= factor
            for term in self.terms[spectrum]:
                part = parts.setdefault(term.component, np.zeros_like(parts["cmb"]))
                part[span] = factor * bins.apply(term.cl(nuisance))
        return parts

    def vector(self, dls: Dls, nuisance: Nuisance) -> Array:
        """The sum of the components."""
        return np.sum(list(self.components(dls, nuisance).values()), axis=0)

    def chi2(self, dls: Dls, nuisance: Nuisance) -> float:
        """r^T C^-1 r, for the residual r of the data from the model."""
        residual = self.dataset.bandpowers - self.vector(dls, nuisance)
        whitened = solve_triangular(self.dataset.cholesky, residual, lower=True, check_finite=False)
        return float(whitened @ whitened)


def with_reference(dataset: Dataset, dls: Dls, nuisance: Nuisance) -> Dataset:
    """The dataset with this point, and the chi2 there, as its reference."""
    model = Model(dataset)
    chi2 = model.chi2(dls, nuisance)
    if not np.isfinite(chi2):
        raise InputError("The model is not finite at the reference point. Choose another.")
    lmax = max(model.lmax.values())
    spectra = {kind: np.array(dls[kind][: lmax + 1], dtype=float) for kind in model.lmax}
    values = {name: float(value) for name, value in {**FIXED, **nuisance}.items()}
    return replace(dataset, reference=Reference(spectra, values, chi2))


def self_check(dataset: Dataset) -> float:
    """The chi2 at the dataset's reference point, which must equal the stored one."""
    reference = dataset.reference
    if reference is None:
        raise InputError("This dataset has no reference point to be checked against.")
    chi2 = Model(dataset).chi2(reference.dls, reference.nuisance)
    if not abs(chi2 - reference.chi2) <= _CHECK_TOLERANCE + 1e-9 * reference.chi2:
        raise InputError(
            f"The self-check fails: chi2 at the reference point is {chi2:.4f}, not the stored "
            f"{reference.chi2:.4f}. A file is damaged or from another dataset, or the model is "
            "not Plik's. Restore or regenerate the folder."
        )
    return chi2
