"""A chain's best fit, evidence and profile against other ways to the same numbers.

The commands are timed from start to exit with an empty cache, in calls of the true code.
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
from cobaya import get_model

import mflikeplik
from mflikeplik.results.analysis.opened import OpenChain
from mflikeplik.surrogate.theory_block import with_the_code


def true_chi2(
    chain: OpenChain, points: list[dict], packages: str | None
) -> tuple[np.ndarray, float]:
    """-2 ln posterior by Cobaya's own theory for the code, and the time of a call."""
    info, posterior = chain._stored, chain._posterior
    blocks = {key: info[key] for key in ("likelihood", "params", "prior") if info.get(key)}
    blocks["theory"] = with_the_code(info["theory"])
    model = get_model(blocks, packages_path=packages, debug=logging.ERROR)
    names, start = dict(zip(posterior.own_names, posterior.names, strict=True)), perf_counter()
    values = [model.logpost({own: point[name] for own, name in names.items()}) for point in points]
    return -2 * np.array(values), (perf_counter() - start) / len(points)


def best_fit(chain: OpenChain, args: argparse.Namespace) -> None:
    fits = [chain.best_fit(seed=seed) for seed in range(4)]
    true, _ = true_chi2(chain, [fits[0].params], args.packages_path)
    print(
        f"Best fits from four seeds span {2 * np.ptp([f.minuslogpost for f in fits]):.4f} in chi2"
    )
    print(f"The true code's chi2 there differs by {true[0] - 2 * fits[0].minuslogpost:+.4f}")


def profile(chain: OpenChain, args: argparse.Namespace) -> None:
    found, best = chain.profile(args.parameter), chain.best_fit()
    rows = np.unique(np.linspace(0, len(found.values) - 1, 4).astype(int))
    true, _ = true_chi2(chain, [best.params, *(found.points[r] for r in rows)], args.packages_path)
    for row, value in zip(rows, true[1:] - true[0], strict=True):
        print(
            f"{found.values[row]:.5g}: profile {found.delta_chi2[row]:.3f}, true code {value:.3f}"
        )
    print(f"Largest stated error {found.errors.max():.3f}; {found.intervals}")


def savage_dickey(chain: OpenChain, args: argparse.Namespace) -> None:
    nested = mflikeplik.open_chain(args.nested, packages_path=args.packages_path)
    (name,) = set(chain._chain.sampled) - set(nested._chain.sampled)
    density = chain.samples.get1DDensity(name)
    density.normalize("integral", in_place=True)
    ratio = chain._chain.setup.priors[name].pdf(args.value) / density.Prob(args.value)
    ours = chain.evidence().log_z - nested.evidence().log_z
    print(f"ln B for {name}: {ours:.3f}; Savage-Dickey {np.log(ratio):.3f}")


def nested_sampling(chain: OpenChain, args: argparse.Namespace) -> None:
    """nautilus on the chain's fit, in a box of 5.5 sigma, which holds all of the posterior."""
    from nautilus import Sampler

    posterior = chain._posterior
    box = posterior.moments.mean[:, None] + 5.5 * np.outer(posterior.moments.sigma, [-1, 1])
    low, high = np.clip(box.T, *posterior.bounds.T)
    sampler = Sampler(
        lambda u: low + (high - low) * u,
        lambda x: max(posterior(x).logpost, -1e30),
        n_dim=len(low),
        n_live=600,
        n_networks=1,
        seed=0,
    )
    sampler.run(n_eff=3000, discard_exploration=True)
    ours = chain.evidence()
    theirs = sampler.log_z + np.log(high - low).sum()
    print(f"ln Z: {ours.log_z:.3f} +- {ours.error:.3f}; nautilus {theirs:.3f}")


def times(chain: OpenChain, args: argparse.Namespace) -> None:
    samples = chain._posterior.samples[-3:]
    points = [dict(zip(chain._posterior.names, x, strict=True)) for x in samples]
    unit = true_chi2(chain, points, args.packages_path)[1]
    for words in (["bestfit"], ["evidence"], ["profile", args.parameter], ["robustness"]):
        with tempfile.TemporaryDirectory() as folder:
            command = [Path(sys.executable).parent / "mflikeplik", words[0], chain.root, *words[1:]]
            start = perf_counter()
            environment = os.environ | {"MFLIKEPLIK_CACHE": folder}
            subprocess.run(command, env=environment, check=True, capture_output=True)
        print(
            f"{words[0]}: the time of {(perf_counter() - start) / unit:.1f} calls of {unit:.1f} s"
        )


def main() -> None:
    checks = {f.__name__: f for f in (best_fit, profile, savage_dickey, nested_sampling, times)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chain")
    parser.add_argument("checks", nargs="+", choices=checks)
    parser.add_argument("-p", "--packages-path")
    parser.add_argument("--parameter", default="H0", help="to profile")
    parser.add_argument("--nested", help="the chain without one of the parameters")
    parser.add_argument("--value", type=float, help="at which that chain holds it")
    args = parser.parse_args()
    chain = mflikeplik.open_chain(args.chain, packages_path=args.packages_path)
    for name in args.checks:
        checks[name](chain, args)


if __name__ == "__main__":
    main()
