"""The likelihood's speed as a ratio to clipy's, on one clik folder of Plik TTTEEE.

python benchmarks/likelihood.py FOLDER
"""

import argparse
import contextlib
import io
import itertools
import os
import subprocess
import sys
import time
import timeit
from collections.abc import Callable

import numpy as np

import mflikeplik

ROUNDS = 100


def turn(call: Callable[[], object], count: int) -> float:
    """Seconds per call, after one call that refills the processor's caches."""
    call()
    return timeit.timeit(call, number=count) / count


def start_up_seconds(dataset: str) -> float:
    """From a new process to the first value, imports included. The best of three."""
    script = (
        "import sys, mflikeplik; like = mflikeplik.TTTEEE({'dataset': sys.argv[1]}); "
        "point = like.data.reference; like.loglike(point.dls, **point.nuisance)"
    )
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", script, dataset], check=True, capture_output=True)
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    folder = parser.parse_args().folder

    os.environ["CLIPY_NOJAX"] = "1"  # as Cobaya runs it
    with contextlib.redirect_stdout(io.StringIO()):
        import clipy

        peer = clipy.clik(folder)
    like = mflikeplik.TTTEEE({"dataset": folder})
    dls, nuisance = like.data.reference.dls, like.data.reference.nuisance
    tilted, recalibrated = dict(nuisance), nuisance | {"calib_100P": 1.02}
    # More cosmologies than the likelihood caches, so that each is new when its turn comes.
    cosmologies = itertools.cycle(
        [{kind: dl * (1 + 1e-4 * step) for kind, dl in dls.items()} for step in range(1, 9)]
    )

    def new_nuisance() -> None:
        nuisance["A_planck"] += 1e-12
        like.loglike(dls, **nuisance)

    def new_index() -> None:
        tilted["cib_index"] += 1e-9
        like.loglike(dls, **tilted)

    cases = {
        "clipy": (lambda: peer(peer.default_par), 1),
        "new nuisance parameters": (new_nuisance, 2500),
        "new spectra": (lambda: like.loglike(next(cosmologies), **nuisance), 60),
        "new CIB index": (new_index, 100),
        "new spectra, free calib_100P": (
            lambda: like.loglike(next(cosmologies), **recalibrated),
            20,
        ),
    }
    # The cases take short turns of about equal length, and a ratio is taken within each round, so
    # that the machine's load touches both of its sides alike.
    rounds = np.array([[turn(*case) for case in cases.values()] for _ in range(ROUNDS)])
    for name, seconds in zip(cases, rounds.T, strict=True):
        low, median, high = np.percentile(rounds[:, 0] / seconds, [25, 50, 75])
        print(
            f"{name:30}{np.median(seconds) * 1e6:10.1f} us {median:8.0f} x clipy"
            f"  (quartiles {low:.0f} and {high:.0f})"
        )
    for name, dataset in (("bundled", "bundled"), ("clik folder", folder)):
        print(f"{'start-up, ' + name:30}{start_up_seconds(dataset):10.2f} s")


if __name__ == "__main__":
    main()
