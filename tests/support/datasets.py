"""Small datasets of made-up numbers, and a Cobaya theory of fixed spectra."""

from dataclasses import replace
from itertools import cycle

import numpy as np
from cobaya.theory import Theory

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import model_of, with_reference
from mflikeplik.model.binning import Bins
from mflikeplik.model.parameters import Parameters
from mflikeplik.model.priors import NuisancePrior
from mflikeplik.model.reading import shipped
from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.planck.sky import calibration, fgspectra_templates
from mflikeplik.planck.spectra import FREQUENCIES, PLIK_RANGES
from mflikeplik.support.arrays import cl_from_dl

LMAX = 229


def toy_dls(lmax=LMAX):
    ell = np.arange(lmax + 1)
    return {"tt": 1000 + 10.0 * ell, "te": 20 * np.sin(ell / 40), "ee": 1 + ell / 100}


def toy_dataset():
    """All 16 spectra in 160 correlated bins, with every systematics template."""
    rng = np.random.default_rng(0)
    bins = dict.fromkeys(PLIK_RANGES, Bins.from_widths(30, [(20, LMAX)]))
    systematics = {
        name: {s: np.r_[0, 0, 1e-5 * rng.normal(size=LMAX - 1)] for s in bins}
        for name in ("leakage", "subpixel", "correlated_noise")
    }
    size = 10 * len(bins)
    templates = fgspectra_templates()
    empty = Dataset(bins, np.zeros(size), np.eye(size), templates, systematics)
    truth = model_of(empty).vector(toy_dls(), FIDUCIAL)
    root = 0.05 * np.abs(truth)[:, None] * (np.eye(size) + 0.02 * rng.normal(size=(size, size)))
    data = truth + root @ rng.normal(size=size)
    dataset = Dataset(
        bins, data, root @ root.T, templates, systematics, {"source": "made up"}, "Made up."
    )
    return with_reference(dataset, toy_dls(), FIDUCIAL)


REACH = 300


def toy_windows(bins, blur):
    """Windows with negative lobes, and with tails that reach every multipole."""
    ell = np.arange(REACH + 1)
    distance = (ell[:, None] - ell) / blur
    kernel = np.exp(-(distance**2) / 2) * (1.3 - 0.3 * distance**2) + 1e-3 / (1 + distance**2)
    windows = bins.matrix(REACH) @ (kernel / kernel.sum(axis=1, keepdims=True))
    return Bins(bins.lmin, bins.lmax, windows * (ell >= 2))


def sky_dls():
    ell = np.arange(REACH + 1)
    waves = {
        "tt": 0.6 * np.sin(ell / 25),
        "te": 0.5 * np.cos(ell / 25),
        "ee": -np.sin(ell / 25) / 2,
    }
    return {
        kind: (1 + waves[kind]) * level for kind, level in {"tt": 3e3, "te": 30, "ee": 5}.items()
    }


def one_sky(
    *, blurs=None, noise=0.1, spectra=PLIK_RANGES, nuisance=FIDUCIAL, scatter=True, bins=None
):
    """Spectra that share their cosmic variance, and have ``noise`` times as much of their own.

    ``blurs`` gives windows to the spectra in turn, or none for a 0.
    """
    rng, plain = np.random.default_rng(0), Bins.from_widths(30, [(20, LMAX)])
    bins = bins or {s: plain[2:] if s.freq1 == 217 else plain for s in spectra}
    for spectrum, blur in zip(spectra, cycle(blurs or [0])):
        bins[spectrum] = toy_windows(bins[spectrum], blur) if blur else bins[spectrum]
    size = sum(map(len, bins.values()))
    leakage = {s: np.r_[0, 0, 1e-5 * np.cos(np.arange(2, REACH + 1) / 9)] for s in bins}
    data = Dataset(bins, np.zeros(size), np.eye(size), fgspectra_templates(), {"leakage": leakage})
    mixing = {"TT": [1, 0, 0], "TE": [0.8, 1.8, 0], "EE": [0.3, 0.3, 0.9]}
    sigma = {k: cl_from_dl(dl) / np.sqrt(np.arange(REACH + 1) + 1) for k, dl in sky_dls().items()}
    root = np.vstack(
        [
            calibration(s, nuisance)
            * np.kron(mixing[s.kind], b.matrix(REACH) * sigma[s.kind.lower()])
            for s, b in bins.items()
        ]
    )
    root = np.hstack([root, noise * np.diag(np.linalg.norm(root, axis=1))])
    values = model_of(data).vector(sky_dls(), nuisance)
    values += scatter * root @ rng.normal(size=root.shape[1])
    data = replace(data, bandpowers=values, covariance=root @ root.T)
    return with_reference(data, sky_dls(), nuisance)


def plik_prior(names):
    return NuisancePrior.declared(Parameters.of(shipped("plik"), FREQUENCIES), names, "A_planck")


class ScaledSpectra(Theory):
    """The toy spectra times the parameter `scale`."""

    params = {"scale": None}  # noqa: RUF012
    length = LMAX

    def calculate(self, state, want_derived=True, **params):
        state["dls"] = {kind: params["scale"] * dl for kind, dl in toy_dls(self.length).items()}

    def get_Cl(self, ell_factor=False, units="FIRASmuK2"):
        dls = self.current_state["dls"]
        return dls if ell_factor else {kind: cl_from_dl(dl) for kind, dl in dls.items()}
