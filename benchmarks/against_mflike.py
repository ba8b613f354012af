"""MultiFrequency's chi2 and speed beside MFLike's, on the made-up files of the reference folder.

The files are written to mflike_packages/ in the current folder.
"""

import argparse
import itertools
import logging
import subprocess
import sys
from pathlib import Path

import numpy as np
from cobaya import get_model
from likelihood import turn

import mflikeplik

ROUNDS, POINTS = 15, 20
SET_UP = """
import sys, time
start = time.perf_counter()
import mflikeplik
mflikeplik.MultiFrequency({"dataset": sys.argv[1], "model": "mflike"})
# getrusage would give the parent's peak, which a new process inherits.
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(f"{time.perf_counter() - start:.1f} s, {int(peak) * 1024 / 1e9:.2f} GB")
"""


def near(point: dict, sky: dict, rng: np.random.Generator) -> dict:
    """Every parameter moved: the sky's by 1%, gains by 3e-4, shifts and angles by 0.2."""
    return {
        name: value + rng.normal() * (0.01 * value if name in sky else 3e-4 if value else 0.2)
        for name, value in point.items()
    }


def compare(oracle, case: str, chromatic: bool) -> None:
    peer, dls, point = oracle.model(case, chromatic), oracle.cmb(), oracle.point(case)
    theirs, foregrounds = peer.likelihood["like"], peer.theory["mflike.BandpowerForeground"]
    model = {"extends": "mflike", "bands": {"*": {"chromatic": chromatic}}}
    options = {"dataset": str(oracle.build(case)), "model": model, "data": theirs.data}
    like, rng = mflikeplik.MultiFrequency(options), np.random.default_rng(0)
    points = [point, *(near(point, oracle.SKY, rng) for _ in range(POINTS - 1))]
    worst = max(abs(2 * like.loglike(dls, **p) + oracle.chi2(peer, p)) for p in points)
    print(f"{case}{', chromatic' * chromatic}: {len(like.data.ell)} bins; chi2 within {worst:.1e}")

    # Gains, shifts, angles and SEDs are free, and so is the one tilt that MFLike samples.
    fixed = {n: point[n] for n in ("alpha_s", "alpha_p", "alpha_dT", "alpha_dE")}
    point = near(point, oracle.SKY, rng) | fixed
    free = {name: {"prior": [-1e3, 1e3], "ref": value} for name, value in point.items()}
    blocks = {"likelihood": {"mflikeplik.MultiFrequency": options}, "theory": {"cmb": oracle.Fixed}}
    ours = get_model(blocks | {"params": free | fixed}, debug=logging.ERROR)
    sampled = {name: point[name] for name in ours.parameterization.sampled_params()}
    cosmologies = itertools.cycle(
        [{k: dl * (1 + 1e-4 * i) for k, dl in dls.items()} for i in range(8)]
    )
    totals = foregrounds.get_foreground_model_totals(**point)

    def stepped(values: dict) -> dict:
        values["a_c"] += 1e-9
        return values

    def their_step() -> None:
        theirs.loglike(dls, foregrounds.get_foreground_model_totals(**stepped(point)), **point)

    cases = {
        "a nuisance step": (their_step, lambda: like.loglike(dls, **stepped(point)), 300),
        "the same in a Cobaya model": (
            lambda: peer.loglike(stepped(point), return_derived=False),
            lambda: ours.loglike(stepped(sampled), return_derived=False),
            50,
        ),
        "new spectra alone": (
            lambda: theirs.loglike(next(cosmologies), totals, **point),
            lambda: like.loglike(next(cosmologies), **point),
            5,
        ),
        "new spectra and nuisance": (
            their_step,
            lambda: like.loglike(next(cosmologies), **stepped(point)),
            5,
        ),
    }
    for name, (first, second, count) in cases.items():
        rounds = np.array([[turn(first, 2), turn(second, count)] for _ in range(ROUNDS)])
        slow, fast = np.median(rounds, axis=0)
        ratio = np.median(rounds[:, 0] / rounds[:, 1])
        print(f"  {name:28}{slow * 1e3:7.1f} ms {fast * 1e6:8.0f} us {ratio:7.1f} x MFLike")
    command = [sys.executable, "-c", SET_UP, options["dataset"]]
    result = subprocess.run(command, check=True, capture_output=True, text=True)
    print(f"  set-up for the whole file, in a new process: {result.stdout.splitlines()[-1]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, help="the reference folder")
    sys.path.insert(0, str(parser.parse_args().reference / "tools"))
    import mflike_oracle

    for case, chromatic in (("so", False), ("act", False), ("act", True)):
        compare(mflike_oracle, case, chromatic)


if __name__ == "__main__":
    main()
