"""Our chi2 less the official Plik's, with CAMB, at samples of a chain on the official one."""

import argparse
import hashlib
import logging
from functools import cache
from pathlib import Path

import numpy as np
from cobaya import get_model
from cobaya.yaml import yaml_load_file

import mflikeplik
from mflikeplik.model.parameters import FIDUCIAL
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
    model = get_model(
        {"theory": {"camb": theory}, "likelihood": {"one": None}, "params": params},
        debug=logging.ERROR,
    )
    model.add_requirements({"Cl": dict.fromkeys(KINDS, 2508)})
    return model


def camb_spectra(point: dict[str, float], folder: Path) -> np.ndarray:
    """D_ell of TT, TE and EE for LCDM with N_eff, computed once and kept in ``folder``."""
    point = {"nnu": 3.046} | {name: float(value) for name, value in point.items()}
    path = folder / f"{hashlib.sha256(repr(sorted(point.items())).encode()).hexdigest()[:16]}.npy"
    if not path.exists():
        camb_model().logposterior(point)
        dls = camb_model().provider.get_Cl(ell_factor=True)
        with atomic_file(path) as scratch:
            np.save(scratch, [dls[kind][:2509] for kind in KINDS])
    return np.load(path)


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
    official = chain.varied[chain.setup.chi2_columns["planck_2018_highl_plik.TTTEEE"]][rows]
    calls = []
    for row in rows:
        dls = camb_spectra({name: chain.varied[name][row] for name in BASE}, args.spectra)
        nuisance = {name: chain.varied[name][row] for name in FIDUCIAL if name in chain.varied}
        calls.append((dict(zip(KINDS, dls, strict=True)), nuisance))
    table = [["dataset", "mean", "standard deviation"]]
    for dataset in args.datasets:
        like = mflikeplik.TTTEEE({"dataset": dataset})
        excess = [-2 * like.loglike(dls, **nuisance) for dls, nuisance in calls] - official
        table.append([dataset, f"{excess.mean():+.2f}", f"{excess.std(ddof=1):.2f}"])
    print(format_table(table))


if __name__ == "__main__":
    main()
