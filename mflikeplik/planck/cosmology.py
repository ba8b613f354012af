"""Planck 2018's best-fit cosmology, and its spectra: from CAMB, or from a table."""

from collections.abc import Mapping

import numpy as np
from scipy.interpolate import CubicSpline

from mflikeplik.support.arrays import Array
from mflikeplik.support.camb_versions import settings_for
from mflikeplik.support.resources import DATA
from mflikeplik.support.text import read_table

# The best fit to Planck 2018 TT,TE,EE+lowl+lowE, under CAMB's names.
PLANCK_2018 = {
    "ombh2": 0.02237737,
    "omch2": 0.1201035,
    "H0": 67.32178,
    "tau": 0.05430138,
    "As": 2.100427e-9,
    "ns": 0.9658923,
}
# Planck 2018's settings, where today's CAMB has other defaults.
CAMB_SETTINGS = {
    "mnu": 0.06,
    "num_massive_neutrinos": 1,
    "nnu": 3.046,
    "standard_neutrino_neff": 3.046,
    "halofit_version": "mead",
    "bbn_predictor": "PArthENoPE_880.2_standard.dat",
    "recfast_approx_model": "planck",
    "lens_potential_accuracy": 1,
}
_CAMB_LMAX = 2508  # Less would change the lensing, and with it every multipole.
CMB_KINDS = ("tt", "ee", "bb", "te")  # CAMB's order


def best_fit_spectra(lmax: int) -> dict[str, Array]:
    """Lensed D_ell of TT, TE and EE from ell = 0. Past ell = 10,000 they fall as lensing does."""
    table, ell = read_table(DATA / "best_fit_cmb.txt"), np.arange(2, lmax + 1)
    known = table.column("ell")
    tail = np.minimum(known[-1] / ell, 1) ** 4
    return {
        kind: np.r_[0, 0, CubicSpline(known, table.column(kind))(np.minimum(ell, known[-1])) * tail]
        for kind in ("tt", "te", "ee")
    }


def camb_spectra(cosmology: Mapping[str, float], lmax: int) -> dict[str, Array]:
    """Lensed D_ell in muK^2 from ell = 0, with Planck's settings for all that is not given."""
    import camb

    arguments = settings_for(camb, {**CAMB_SETTINGS, **cosmology, "lmax": max(lmax, _CAMB_LMAX)})
    columns = camb.get_results(camb.set_params(**arguments)).get_total_cls(lmax, CMB_unit="muK")
    return dict(zip(CMB_KINDS, np.ascontiguousarray(columns.T), strict=True))
