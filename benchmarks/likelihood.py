"""The likelihood's speed as a ratio to clipy's, on one clik folder of Plik TTTEEE.

python benchmarks/likelihood.py FOLDER
"""

import argparse
import contextlib
import io
import os
import subprocess
import sys
import time
import timeit

import numpy as np

import mflikeplik

ROUNDS = 15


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
    new_dls, tilted = {kind: dl.copy() for kind, dl in dls.items()}, dict(nuisance)

    def new_nuisance() -> None:
        nuisance["A_planck"] += 1e-12
        like.loglike(dls, **nuisance)

    def new_index() -> None:
        tilted["cib_index"] += 1e-9
        like.loglike(dls, **tilted)

    def new_spectra() -> None:
        new_dls["tt"][100] += 1e-9
        like.loglike(new_dls, **nuisance)

    cases = {
        "clipy": (lambda: peer(peer.default_par), 3),
        "new nuisance parameters": (new_nuisance, 2000),
        "new CIB index": (new_index, 100),
        "new spectra": (new_spectra, 30),
    }
    # The cases take turns, so that a change in the machine's load touches them all.
    rounds = [[timeit.timeit(f, number=n) / n for f, n in cases.values()] for _ in range(ROUNDS)]
    seconds = np.median(rounds, axis=0)
    for name, each in zip(cases, seconds, strict=True):
        print(f"{name:26}{each * 1e6:10.1f} us {seconds[0] / each:8.0f} x clipy")
    for name, dataset in (("bundled", "bundled"), ("clik folder", folder)):
        print(f"{'start-up, ' + name:26}{start_up_seconds(dataset):10.2f} s")


if __name__ == "__main__":
    main()
