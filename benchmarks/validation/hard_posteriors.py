"""Chains on posteriors with exact answers: how many are right, and whether the others warn.

A chain is right if each mean is within 0.15 sigma and each error within 15%.
"""

import argparse
import logging
import os
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import cobaya
import yaml
from cobaya.log import LoggedError

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.hard_posteriors import CASES


def run(name: str, seed: int, options: dict, verbose: bool) -> tuple[bool, bool]:
    """Whether one chain, from an empty cache, is right, and whether it warns or stops."""
    start, level = perf_counter(), logging.INFO if verbose else logging.CRITICAL
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MFLIKEPLIK_CACHE"] = folder
        try:
            info = CASES[name].info(seed, **options)
            sampler = cobaya.run(info, output=f"{folder}/chain", debug=level)[1]
        except LoggedError as error:
            print(f"{name} {seed}: stopped: {error}")
            return False, True
        record = yaml.safe_load(Path(folder, "chain.surrogate.yaml").read_text())
    shift, change = CASES[name].misses(sampler)
    print(
        f"{name} {seed}: means to {shift:.2f} sigma, errors to {change:.0%}; "
        f"{record['calls_made']} + {record['calls_while_sampling']} calls, "
        f"{len(sampler.collection)} rows, {perf_counter() - start:.0f} s; {record['coverage']}",
        flush=True,
    )
    return shift < 0.15 and change < 0.15, record["coverage"]["check"] != "passed"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--options", default="{}", help="the surrogate's, as '{max_calls: 30}'")
    parser.add_argument("--verbose", action="store_true")
    args = parser.parse_args()
    for name in args.cases or CASES:
        options = yaml.safe_load(args.options)
        results = [run(name, seed, options, args.verbose) for seed in range(1, args.seeds + 1)]
        right, warned = map(sum, zip(*results, strict=True))
        silent = results.count((False, False))
        print(f"{name}: {right} right, {warned} warned, {silent} wrong in silence", flush=True)


if __name__ == "__main__":
    main()
