"""The fits that bring the bundled dataset closer to Planck's: to its model, not to its sky.

The targets are Plik's templates and conditional errors. No bandpower and no chi2 enters.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.optimize import least_squares

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats import native, refined, text2021
from mflikeplik.model.binding import Templates
from mflikeplik.planck.curves import FIRST, chebyshev_basis, dust_cl
from mflikeplik.planck.sky import DUST_PIVOT, PIVOT, TT_SPECTRA, sz_scaling
from mflikeplik.support.arrays import Array, dl_factor, dl_from_cl
from mflikeplik.support.matrices import cholesky, inverse

# The figures are those of docs/validation.md. Measure them again when the dataset changes.
APPROXIMATION = (
    "The bundled dataset approximates Planck's: real bandpowers and errors, but model "
    "correlations and leakage, and templates fitted to Planck's. Cosmological parameters shift by "
    "up to 0.1 sigma, nuisance parameters by up to 0.35 sigma and chi2 by -9; publish with "
    "dataset: pr3."
)
_PROVENANCE = {
    "correlations": "analytic, by datagen, on Planck-like model masks, then matched to a smooth "
    "fit of Plik's conditional errors",
    "foregrounds": "curves fitted to Plik's templates; fgspectra's for the CIB at 217 GHz and for "
    "tSZ x CIB",
    "sub-pixel effect and correlated noise": "curves fitted to Plik's templates",
}
_COEFFICIENTS = 6
# The match of the conditional errors stops early, once the misfit is that of their smoothing. An
# exact one puts large terms of opposite sign on spectra that are almost fully correlated.
_STEPS, _DAMPING = 6, 0.35


def _rounded(values: Iterable[float]) -> list[float]:
    """Without the digits that depend on the machine."""
    return [float(f"{value:.6g}") for value in values]


def _fit_logarithm(values: Array) -> list[float]:
    """The logarithmic series up to the pivot that best gives ``values``, from ell = 0."""
    basis = chebyshev_basis(_COEFFICIENTS, PIVOT, logarithmic=True)[FIRST : len(values)]
    return _rounded(np.round(np.linalg.lstsq(basis, np.log(values[FIRST:]))[0], 8))


def _fit_dust(cl: Array) -> list[float]:
    def coefficients(x: Array) -> list[float]:
        """From the height and the place of the bump, which are less degenerate than h and t."""
        height, k, place, n = x
        return [height * (np.e / place) ** k, k, place / k, n]

    def misfit(x: Array) -> Array:
        ratio = dust_cl(coefficients(x), len(cl) - 1)[FIRST:] / cl[FIRST:]
        return np.log(ratio / ratio[DUST_PIVOT - FIRST])

    limits = ([-0.9, 0.5, 10, -4], [5, 30, 1000, -2])
    fits = [least_squares(misfit, [0.2, 5, at, -2.6], bounds=limits) for at in (60, 150, 300)]
    best = min(fits, key=lambda fit: fit.cost).x
    return _rounded(coefficients(best) if abs(best[0]) > 1e-4 else [0, 0, 1, best[3]])


def _fit_systematic(cl: Array, errors: Array) -> list[float]:
    """The series of D_ell that best gives ``cl``, whose errors reach as far as it is to."""
    ell = np.arange(FIRST, len(errors))
    basis = chebyshev_basis(_COEFFICIENTS, ell[-1], logarithmic=False)[ell]
    design = basis / (dl_factor(ell) * errors[ell])[:, None]
    return _rounded(np.linalg.lstsq(design, cl[ell] / errors[ell])[0])


def fit_curves(base: Dataset, foregrounds: Templates, systematics: Templates) -> refined.Curves:
    """The coefficients that give these templates over the multipoles of ``base``."""
    errors = {  # of one multipole, as wider bins have smaller ones
        s: np.interp(
            np.arange(bins.last + 1),
            bins.ell,
            base.errors[base.slices[s]] * np.sqrt(bins.lmax - bins.lmin + 1),
        )
        for s, bins in base.bins.items()
    }
    widest = TT_SPECTRA[-1]
    with np.errstate(invalid="ignore"):  # at ell = 0 and 1
        cib = {
            s: cl / base.foregrounds["cib"][s][: len(cl)] for s, cl in foregrounds["cib"].items()
        }
    return refined.Curves(
        ksz=_fit_logarithm(dl_from_cl(foregrounds["ksz"][widest])),
        tsz=_fit_logarithm(dl_from_cl(foregrounds["tsz"][widest]) / sz_scaling(widest)),
        cib={str(s): _fit_logarithm(ratio) for s, ratio in cib.items()},
        dust={str(s): _fit_dust(cl) for s, cl in foregrounds["dust"].items()},
        systematics={
            name: {
                str(s): _fit_systematic(systematics[name][s], errors[s])
                for s in base.bins
                if s in systematics[name]
            }
            for name in ("subpixel", "correlated_noise")
        },
    )


def fit_diagonal(base: Dataset, conditional_errors: Array) -> Array:
    """What to add to the correlations' diagonal for conditional errors like the given ones.

    Their ratio to those of ``base`` is smoothed first.
    """
    correlation = base.covariance / np.outer(base.errors, base.errors)

    def conditional_variance(diagonal: Array) -> Array:
        factor = cholesky(correlation + np.diag(diagonal), "The matched correlation matrix")
        return 1 / (np.diag(inverse(factor)) * (1 + diagonal))

    diagonal = np.zeros(len(correlation))
    own = conditional_variance(diagonal)
    log_ratio = np.log((conditional_errors / base.errors) ** 2 / own)
    for at in base.slices.values():
        ell = base.ell[at]
        log_ratio[at] = Chebyshev.fit(ell, log_ratio[at], _COEFFICIENTS - 1)(ell)
    for _ in range(_STEPS):
        diagonal += _DAMPING * (own * np.exp(log_ratio) - conditional_variance(diagonal))
    return np.round(diagonal, 7)


def write_refinement(plik: Path, base: Path, folder: Path) -> None:
    """Fit the dataset in ``base`` to ``plik``, a 2021 text folder that needs no covariance."""
    data = native.read(base)
    foregrounds, systematics, conditional_errors = text2021.read_model(plik, data.bins)
    refined.write(
        folder,
        base,
        fit_curves(data, foregrounds, systematics),
        fit_diagonal(data, conditional_errors),
        approximation=APPROXIMATION,
        provenance=_PROVENANCE,
    )
