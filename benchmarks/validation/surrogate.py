"""Run a file with the surrogate and an empty cache, and check its chain against the true code.

The time is given in calls of that code: the mean of those that the check makes.
"""

import argparse
import logging
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import yaml
from cobaya import get_model
from cobaya.yaml import yaml_dump_file, yaml_load_file

from mflikeplik.results.chains.load import load_chain
from mflikeplik.surrogate.theory_block import NAME as SURROGATE
from mflikeplik.surrogate.theory_block import with_the_code


def changed(args: argparse.Namespace) -> dict:
    info = yaml_load_file(args.run_file)
    likelihoods, spectra = {}, f"mflikeplik.{args.spectra}"
    for name, options in info["likelihood"].items():
        if name.startswith("mflikeplik.TTTEEE"):
            changes = yaml.safe_load(args.options)
            likelihoods[name.replace("mflikeplik.TTTEEE", spectra)] = (options or {}) | changes
        elif not name.startswith(tuple(args.without)):
            likelihoods[name] = options
    info["likelihood"] = likelihoods
    info["theory"][SURROGATE] = (info["theory"][SURROGATE] or {}) | yaml.safe_load(args.surrogate)
    info.pop("resume", None)
    return info | {"output": f"chains/{args.name}", "packages_path": args.packages_path}


def check(info: dict, samples: int) -> tuple[np.ndarray, float, float]:
    """The stored chi2 less the true one, the worst derived parameter's rms, and a call's time."""
    theory = with_the_code(info["theory"])
    blocks = {key: info[key] for key in info.keys() & {"likelihood", "params", "prior"}}
    model = get_model(
        blocks | {"theory": theory}, packages_path=info["packages_path"], debug=logging.ERROR
    )
    chain = load_chain(info["output"])
    names = dict(zip(chain.setup.sampled, model.parameterization.sampled_params(), strict=True))
    derived = chain.setup.columns[len(names) :][: len(model.parameterization.derived_params())]
    rng = np.random.default_rng(0)
    chi2, shifts, start = [], [], perf_counter()
    for row in rng.choice(len(chain.weights), samples, p=chain.weights / chain.weights.sum()):
        true = model.logposterior([chain.varied[name][row] for name in names])
        chi2.append(chain.varied["chi2"][row] + 2 * true.loglike)
        shifts.append(
            [
                (chain.varied[name][row] - value) / chain.estimate(name).error
                for name, value in zip(derived, true.derived, strict=True)
                if name in chain.varied and not name.startswith("chi2")
            ]
        )
    worst = np.sqrt(np.mean(np.square(shifts), axis=0)).max(initial=0)
    return np.array(chi2), worst, (perf_counter() - start) / samples


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run_file", help="such as yaml/neff.yaml")
    parser.add_argument("name", help="the chain goes to chains/NAME")
    parser.add_argument("-p", "--packages-path")
    parser.add_argument("--spectra", default="TTTEEE", choices=["TTTEEE", "TT", "TE", "EE"])
    parser.add_argument("--options", default="{}", help="the likelihood's, as '{lmax: 1500}'")
    parser.add_argument("--surrogate", default="{}", help="its options, as '{tolerance: 2}'")
    parser.add_argument("--without", nargs="+", default=[], help="likelihoods, by a prefix")
    parser.add_argument("--cache", help="a cache to use in the place of an empty one")
    parser.add_argument("--samples", type=int, default=40)
    args = parser.parse_args()

    info = changed(args)
    with tempfile.TemporaryDirectory() as folder:
        yaml_dump_file(f"{folder}/run.yaml", info)
        command = [Path(sys.executable).parent / "cobaya-run", "-f", f"{folder}/run.yaml"]
        start = perf_counter()
        subprocess.run(
            command, env=os.environ | {"MFLIKEPLIK_CACHE": args.cache or folder}, check=True
        )
        seconds = perf_counter() - start
    record = yaml.safe_load(Path(f"chains/{args.name}.surrogate.yaml").read_text())
    calls = f"{record['calls_made']} + {record['calls_while_sampling']} calls"
    print(f"{args.name}: {calls}, {seconds:.0f} s; logged error {record['rms_error_in_chi2']}")
    print(f"{args.name}: coverage {record['coverage']}")
    if args.samples:
        chi2, derived, unit = check(info, args.samples)
        print(
            f"{args.name}: the time of {seconds / unit:.0f} calls of {unit:.1f} s; error in chi2 "
            f"{np.sqrt(np.mean(chi2**2)):.3f} rms, {np.abs(chi2).max():.3f} at most; "
            f"derived parameters {derived:.4f} sigma"
        )


if __name__ == "__main__":
    main()
