"""The time of `cobaya-run yaml/lcdm.yaml`, from start to exit with an empty cache, beside CAMB's.

With --plain it also extrapolates a converged chain of lcdm_camb.yaml: the time of some steps with
CAMB, times the steps that the same sampler needs. Those come from a short chain in which the
surrogate answers for CAMB, taking R - 1 to fall as one over the steps.
"""

import argparse
import logging
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import cobaya
import numpy as np
import yaml
from cobaya.sampler import get_sampler
from cobaya.yaml import yaml_dump_file, yaml_load_file
from getdist import loadMCSamples
from peers import camb_seconds

from mflikeplik.results.chains.names import BASE
from mflikeplik.support.resources import RUN_FILES

SCRIPTS = Path(sys.executable).parent
TIMED_STEPS, SHORT_CHAIN = 12, 3000


def chain(seed: int, ranks: int, unit: float) -> float:
    info = yaml_load_file(str(RUN_FILES / "lcdm.yaml"))
    info["sampler"]["mcmc"]["seed"] = seed
    launcher = [SCRIPTS / "mpiexec", "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        yaml_dump_file(f"{folder}/run.yaml", info)
        start = perf_counter()
        command = [*launcher, SCRIPTS / "cobaya-run", "run.yaml"]
        log = subprocess.check_output(
            command, cwd=folder, env=os.environ | {"MFLIKEPLIK_CACHE": folder}, text=True
        )
        seconds = perf_counter() - start
        state = yaml.safe_load(Path(folder, "chains/lcdm.checkpoint").read_text())
        samples = loadMCSamples(f"{folder}/chains/lcdm", settings={"ignore_rows": 0.3})
        size = min(samples.getEffectiveSamples(samples.index[name]) for name in BASE)
    print(
        f"{ranks} rank(s), seed {seed}: {seconds:.0f} s, or {seconds / unit:.0f} CAMB calls; "
        f"R - 1 = {state['sampler']['mcmc']['Rminus1_last']:.3f}; {size:.0f} effective samples or "
        f"more; {len(log.splitlines())} lines of log",
        flush=True,
    )
    return seconds


def plain_sampler(theory: str, **options: object):
    info = yaml_load_file(str(RUN_FILES / "lcdm_camb.yaml"))
    info["theory"] = {theory: info["theory"]["camb"] | options}
    blocks = {key: info[key] for key in ("theory", "likelihood", "params")}
    info["sampler"]["mcmc"] |= {"seed": 1, "max_samples": SHORT_CHAIN}
    return get_sampler(info["sampler"], cobaya.get_model(blocks, debug=logging.ERROR))


def plain_seconds() -> float:
    real = plain_sampler("camb")
    start = perf_counter()
    for _ in range(TIMED_STEPS):
        real.get_new_sample()
    step = (perf_counter() - start) / TIMED_STEPS
    print(f"one step with CAMB, with its dragging, takes {step:.2f} s", flush=True)
    speed = real.model.theory["camb"].get_speed()
    twin = plain_sampler("mflikeplik.Surrogate", steer=False, speed=speed)
    twin.run()
    steps = twin.n_steps_raw * twin.Rminus1_last / twin.Rminus1_stop
    print(f"R - 1 is {twin.Rminus1_last:.2f} after {twin.n_steps_raw} steps: {steps:.0f} needed")
    return steps * step


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--plain", action="store_true")
    args = parser.parse_args()
    unit = camb_seconds()
    print(f"one CAMB call takes {unit:.2f} s")
    times = [chain(seed, ranks, unit) for ranks in args.ranks for seed in args.seeds]
    if args.plain:
        print(f"extrapolated, CAMB takes {plain_seconds() / np.mean(times):.0f} times as long")


if __name__ == "__main__":
    main()
