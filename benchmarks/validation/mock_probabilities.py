"""Whether the probabilities of bestfit, tension and robustness are uniform over mocks.

The theory is linear and the dataset small, so that each mock's chains can be drawn directly.
"""

import argparse
import contextlib
import io
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.stats import kstest

import mflikeplik
from mflikeplik.datasets.formats import native

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.datasets import one_sky, sky_dls
from support.linear_runs import linear_run, write_gaussian_chain


def probabilities(seed: int, folder: Path) -> dict[str, float]:
    gain = np.random.default_rng([seed, 1]).normal(1, 0.0025)
    mock = mflikeplik.mock_dataset(one_sky(noise=0.5), sky_dls(), {"A_planck": gain}, seed=seed)
    native.write(mock, folder / "mock")
    chains = {}
    for index, (name, commands) in enumerate(
        {"all": None, "TT": "only TT", "EE": "only EE"}.items()
    ):
        info = linear_run(str(folder / "mock"), commands=commands)
        write_gaussian_chain(info, folder / name, 400, seed=3 * seed + index)
        chains[name] = mflikeplik.open_chain(folder / name)
    (goodness,) = chains["all"].best_fit().goodness.values()
    found = {f"bestfit, {name}": goodness[name].probability for name in ("all", "TT_143x143")}
    for other in ("all", "EE"):
        tension = chains["TT"].tension(chains[other])
        found[f"tension, {tension.assumed}"] = tension.significance.probability
    for name, part in chains["all"].robustness(split=130).items():
        if part.significance.directions:
            found[f"robustness, {name}"] = part.significance.probability
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    args, columns = parser.parse_args(), defaultdict(list)
    for seed in range(args.first, args.first + args.mocks):
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
            for name, value in probabilities(seed, Path(folder)).items():
                columns[name].append(value)
    for name, values in columns.items():
        print(f"{name}: Kolmogorov-Smirnov p = {kstest(values, 'uniform').pvalue:.3f}")


if __name__ == "__main__":
    main()
