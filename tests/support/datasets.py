"""A small dataset of made-up numbers, and a Cobaya theory of fixed spectra."""

import numpy as np
from cobaya.theory import Theory

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import model_of, with_reference
from mflikeplik.model.binning import Bins
from mflikeplik.model.foregrounds import fgspectra_templates
from mflikeplik.model.parameters import FIDUCIAL
from mflikeplik.model.spectrum import PLIK_RANGES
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


class ScaledSpectra(Theory):
    """The toy spectra times the parameter `scale`."""

    params = {"scale": None}  # noqa: RUF012
    length = LMAX

    def calculate(self, state, want_derived=True, **params):
        state["dls"] = {kind: params["scale"] * dl for kind, dl in toy_dls(self.length).items()}

    def get_Cl(self, ell_factor=False, units="FIRASmuK2"):
        dls = self.current_state["dls"]
        return dls if ell_factor else {kind: cl_from_dl(dl) for kind, dl in dls.items()}
