"""Our chi2 less the official Plik's, with CAMB, at samples of a chain on the official one.

Then the shifts that result: the chain is reweighted, with a quadratic fit to those spectra.
"""

import argparse
import hashlib
import logging
from functools import cache
from pathlib import Path

import numpy as np
from cobaya import get_model
from cobaya.yaml import yaml_load_file

import mflikeplik
from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.results.chains.load import load_chain
from mflikeplik.results.chains.names import BASE
from mflikeplik.support.console import format_table
from mflikeplik.support.files import atomic_file
from mflikeplik.support.resources import RUN_FILES

KINDS = ("tt", "te", "ee")


@cache
def camb_model():
    info = yaml_load_file(str(RUN_FILES / "neff.yaml"))
    (theory,) = info["theory"].values()
    params = {name: info["params"][name] for name in (*BASE, "cosmomc_theta", "As", "mnu", "nnu")}
    params |= {name: {"prior": {"min": -2, "max": 2}} for name in ("nrun", "Alens", "omk")}
    model = get_model(
        {"theory": {"camb": theory}, "likelihood": {"one": None}, "params": params},
        debug=logging.ERROR,
    )
    model.add_requirements({"Cl": dict.fromkeys(KINDS, 2508)})
    return model


def camb_spectra(point: dict[str, float], folder: Path) -> np.ndarray:
    """D_ell of TT, TE and EE for LCDM or an extension, computed once and kept in ``folder``."""
    point = {"nnu": 3.046} | {name: float(value) for name, value in point.items()}
    path = folder / f"{hashlib.sha256(repr(sorted(point.items())).encode()).hexdigest()[:16]}.npy"
    if not path.exists():
        camb_model().logposterior({"nrun": 0, "Alens": 1, "omk": 0} | point)
        dls = camb_model().provider.get_Cl(ell_factor=True)
        with atomic_file(path) as scratch:
            np.save(scratch, [dls[kind][:2509] for kind in KINDS])
    return np.load(path)


def moments(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = np.average(values, axis=0, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chain", help="an LCDM chain on planck_2018_highl_plik.TTTEEE")
    parser.add_argument("datasets", nargs="+")
    parser.add_argument("--samples", type=int, default=64)
    parser.add_argument("--spectra", type=Path, default=Path("out/camb"), help="CAMB's results")
    args = parser.parse_args()

    chain = load_chain(args.chain)
    steps = np.cumsum(chain.weights)
    rows = np.searchsorted(steps, (np.arange(args.samples) + 0.5) / args.samples * steps[-1])
    official = chain.varied[chain.setup.chi2_columns["planck_2018_highl_plik.TTTEEE"]]
    spectra = np.array(
        [camb_spectra({name: chain.varied[name][r] for name in BASE}, args.spectra) for r in rows]
    )
    nuisance = [name for name in FIDUCIAL if name in chain.varied]
    values = np.column_stack([chain.varied[name] for name in (*BASE, *nuisance)])
    thinned = np.arange(0, len(values), 2)
    mean, error = moments(values[thinned], chain.weights[thinned])
    x = np.c_[np.ones(len(values)), ((values - mean) / error)[:, : len(BASE)]]
    first, second = np.triu_indices(x.shape[1])
    monomials = x[:, first] * x[:, second]
    fit = np.linalg.lstsq(monomials[rows], spectra.reshape(len(rows), -1))[0]

    def excess(like, row, dls=None):
        dls = (monomials[row] @ fit).reshape(len(KINDS), -1) if dls is None else dls
        point = dict(zip(nuisance, values[row, len(BASE) :], strict=True))
        return -2 * like.loglike(dict(zip(KINDS, dls, strict=True)), **point) - official[row]

    titles = ["chi2 less Plik's: mean", "its standard deviation", "the quadratic's rms error in it"]
    columns = [["", *titles, *(f"shift of {name}" for name in (*BASE, *nuisance))]]
    for dataset in args.datasets:
        like = mflikeplik.TTTEEE({"dataset": dataset})
        true = np.array([excess(like, *each) for each in zip(rows, spectra, strict=True)])
        figures = [true.mean(), true.std(ddof=1), np.std([excess(like, r) for r in rows] - true)]
        change = np.array([excess(like, row) for row in thinned])
        weights = chain.weights[thinned] * np.exp((change.min() - change) / 2)
        figures += list((moments(values[thinned], weights)[0] - mean) / error)
        columns.append([dataset, *(f"{figure:.3f}" for figure in figures)])
    print(format_table(list(zip(*columns, strict=True))))


if __name__ == "__main__":
    main()
