"""Chains with Planck's official templates and datagen's covariance, into chains/NAME_MODEL.

Each is a shipped run file with other data. Look at them with `mflikeplik compare`.
"""

import argparse

import cobaya
from cobaya.yaml import yaml_load_file

from mflikeplik.support.resources import RUN_FILES

MODELS = ("lcdm", "neff", "nrun", "alens", "omegak")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="how the names of the chains begin")
    parser.add_argument("models", nargs="+", choices=MODELS)
    parser.add_argument("--plik", default="pr3", help="Plik's bandpowers and templates")
    parser.add_argument("--ours", required=True, help="the dataset from pr3_spectra.yaml")
    parser.add_argument("--bandpowers", choices=["plik", "ours"], default="plik")
    parser.add_argument("--stop", type=float, default=0.01, help="the R - 1 at which to stop")
    args = parser.parse_args()

    # The leakage has to be averaged over pairs of maps as the bandpowers were.
    sources = {"dataset": getattr(args, args.bandpowers), "covariance": args.ours}
    for model in args.models:
        info = yaml_load_file(str(RUN_FILES / f"{model}.yaml"))
        info["likelihood"]["mflikeplik.TTTEEE"] = sources | {"foregrounds": args.plik}
        info["sampler"]["mcmc"] |= {"Rminus1_stop": args.stop, "seed": 1}
        cobaya.run(info, output=f"chains/{args.name}_{model}")


if __name__ == "__main__":
    main()
