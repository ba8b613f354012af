"""Spectra of other instruments than Planck: made-up ones, and SPT-3G's in a SACC file."""

from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np
import sacc

import mflikeplik
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.model.binning import Bins
from mflikeplik.model.passband import Passband
from mflikeplik.model.spectrum import Spectrum
from support.datasets import REACH, sky_dls, toy_windows

BANDS = {"low_f090": 95.0, "mid_f150": 148.0, 220: 222.0}


def passband(centre, *, chromatic=False):
    nu = np.linspace(0.8 * centre, 1.2 * centre, 31)
    response = np.exp(-(((nu / centre - 1) / 0.15) ** 4))
    beams = {
        channel: np.exp(-(np.outer(np.arange(REACH + 1) / width, centre / nu) ** 2))
        for channel, width in {"T": 300, "E": 280}.items()
    }
    return Passband(nu, response, beams if chromatic else {})


def three_bands(model="mflike", *, te_apart=True, chromatic=False, seed=0, values=None):
    """A mock whose bands share their cosmic variance. The first has its own bins."""
    pairs = list(combinations_with_replacement(BANDS, 2))
    spectra = [Spectrum(kind, *pair) for kind in ("TT", "EE") for pair in pairs]
    spectra += [Spectrum("TE", *p) for p in (product(BANDS, BANDS) if te_apart else pairs)]
    wide, narrow = (toy_windows(Bins.from_widths(30, [(w, 229)]), 4) for w in (40, 20))
    bins = {s: wide if s.bands == ("low_f090",) * 2 else narrow for s in spectra}
    scale = {k.upper(): dl / (np.arange(REACH + 1) + 1) ** 2.5 for k, dl in sky_dls().items()}
    mixing = {"TT": [1, 0, 0], "TE": [0.8, 1.8, 0], "EE": [0.3, 0.3, 0.9]}
    root = np.vstack([np.kron(mixing[s.kind], b.windows * scale[s.kind]) for s, b in bins.items()])
    root = np.hstack([root, 0.2 * np.diag(np.linalg.norm(root, axis=1))])
    empty = Dataset(
        bins,
        np.zeros(len(root)),
        root @ root.T,
        foregrounds={},
        model=None,
        passbands={name: passband(nu, chromatic=chromatic) for name, nu in BANDS.items()},
        te_apart=te_apart,
    )
    mock = mflikeplik.mock_dataset(empty.with_model(model), sky_dls(), values, seed=seed)
    return replace(mock, approximation="")


def _normal(mean, sigma):
    return {"prior": {"dist": "norm", "loc": mean, "scale": sigma}, "proposal": sigma}


def _flat(low, high, start, step):
    return {"prior": [low, high], "ref": [start, step], "proposal": step}


# Dutcher et al. (2021), with the priors of their release as X. Garrido's spt_likelihoods has them.
SPT_MODEL = {
    "te": "mean",
    "bands": {90: {"nu": 96.7027}, 150: {"nu": 149.9942}, 220: {"nu": 222.0433}},
    "cmb": {"super_sample_lensing": "kappa", "aberration": -0.0004826},
    "seds": {"dust": {"law": "ModifiedBlackBody", "nu_0": 150, "beta": 1.59, "temp": 19.6}},
    "components": {
        "poisson": {
            "spectra": "EE",
            "amplitude": "ps_{a}_{b}",
            "shape": {"of": "ell(ell+1)", "ell_0": 3000, "alpha": 1},
        },
        "dust": {
            "spectra": ["TE", "EE"],
            "amplitude": "dust_{kind}",
            "sed": "dust",
            "shape": {"ell_0": 80, "alpha": "slope_{kind}", "alpha_offset": 2},
        },
    },
    "gains": {"T": {"T_{band}": -1}, "E": {"P_{band}": -1}},
    "params": {
        "kappa": _normal(0, 0.00045),
        "ps_{a}_{b}": _flat(0, 5, 0.1, 0.03),
        "dust_{kind}": _flat(0, 2, 0.1, 0.02),
        "slope_{kind}": _normal(-2.42, 0.02),
        "T_{band}": _flat(0.85, 1.15, 1, 0.003),
        "P_{band}": _flat(0.85, 1.15, 1, 0.003),
    },
}
SPT_BANDS = (90, 150, 220)
SPT_GAINS = [f"{channel}_{band}" for channel in "TP" for band in SPT_BANDS]


def spt_check_point(folder):
    """The spectra and the nuisance parameters at which the release gives its check value."""
    point = np.load(folder / "official_v3.npz")["check_param"]
    ell, (ee, te) = np.arange(3202), point[:6404].reshape(2, -1)
    names = ["kappa", *(f"ps_{a}_{b}" for a, b in combinations_with_replacement(SPT_BANDS, 2))]
    names += ["", "dust_TE", "", "slope_TE", "dust_EE", "", "slope_EE", *SPT_GAINS]
    values = {name: x for name, x in zip(names, point[6404:], strict=True) if name}
    return {"ee": ee * ell * (ell + 1) / 2 / np.pi, "te": te * ell * (ell + 1) / 2 / np.pi}, values


def write_spt(folder, path):
    """With the part of the covariance that depends on the model frozen at the check point."""
    official, windows = (np.load(folder / f"{name}.npz") for name in ("official_v3", "windows"))

    def write(covariance):
        file = sacc.Sacc()
        for band, spin in product(SPT_BANDS, (0, 2)):
            file.add_tracer("Map", f"{band}_s{spin}", spin=spin, ell=[0], beam=[1])
        spectra = product(combinations_with_replacement(SPT_BANDS, 2), ("cl_ee", "cl_0e"))
        rows = zip(spectra, windows["windows"], official["bandpowers"].reshape(12, -1), strict=True)
        for ((a, b), kind), weights, values in rows:
            tracers = f"{a}_s{2 * (kind == 'cl_ee')}", f"{b}_s2"
            window = sacc.BandpowerWindow(windows["ell"], weights.T)
            file.add_ell_cl(kind, *tracers, weights @ windows["ell"], values, window=window)
        file.add_covariance(covariance)
        file.save_fits(str(path), overwrite=True)

    write(official["covariance"])
    like = mflikeplik.MultiFrequency({"dataset": path, "model": SPT_MODEL})
    dls, values = spt_check_point(folder)
    to_dl = np.concatenate([bins.to_dl for bins in like.data.bins.values()])
    model = to_dl * like.model_vector(dls, **values)
    write(official["covariance"] + official["beam_covariance"] * np.outer(model, model))
