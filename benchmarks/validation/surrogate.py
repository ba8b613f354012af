"""The surrogate against CAMB, at samples of a chain that was run with it."""

import argparse
import logging

import numpy as np
from cobaya import get_model
from cobaya.yaml import yaml_load_file

from mflikeplik.results.chains.load import load_chain

DERIVED = ("H0", "omegam", "sigma8", "S8", "rdrag", "age")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run_file", help="such as yaml/lcdm.yaml, after it has been run")
    parser.add_argument("--samples", type=int, default=40)
    args = parser.parse_args()

    info = yaml_load_file(args.run_file) | {"debug": logging.ERROR}
    chain = load_chain(info["output"])
    camb = {"extra_args": info["theory"]["mflikeplik.Surrogate"]["extra_args"]}
    models = get_model(info), get_model(info | {"theory": {"camb": camb}})
    rng = np.random.default_rng(0)
    rows = rng.choice(len(chain.weights), args.samples, p=chain.weights / chain.weights.sum())

    chi2, derived = [], []
    for row in rows:
        point = {name: chain.varied[name][row] for name in chain.sampled}
        ours, true = (model.logposterior(point, as_dict=True) for model in models)
        chi2.append(-2 * (ours["logpost"] - true["logpost"]))
        derived.append(
            [(ours["derived"][n] - true["derived"][n]) / chain.estimate(n).error for n in DERIVED]
        )
    print(f"total chi2, surrogate less CAMB, at {args.samples} samples of {chain.name}:")
    print(f"  rms {np.sqrt(np.mean(np.square(chi2))):.4f}, largest {np.abs(chi2).max():.4f}")
    print(f"worst derived parameter: rms {np.sqrt(np.mean(np.square(derived), 0)).max():.4f} sigma")


if __name__ == "__main__":
    main()
