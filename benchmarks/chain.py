"""The time of `cobaya-run yaml/lcdm.yaml`, from start to exit, in CAMB calls."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import yaml
from cobaya.yaml import yaml_dump_file, yaml_load_file
from peers import camb_seconds

from mflikeplik.support.resources import RUN_FILES

SCRIPTS = Path(sys.executable).parent


def chain(seed: int, ranks: int) -> tuple[float, float]:
    """Seconds, and the final R - 1."""
    info = yaml_load_file(str(RUN_FILES / "lcdm.yaml"))
    info["sampler"]["mcmc"]["seed"] = seed
    launcher = [SCRIPTS / "mpiexec", "-n", str(ranks)] if ranks > 1 else []
    with tempfile.TemporaryDirectory() as folder:
        yaml_dump_file(f"{folder}/run.yaml", info)
        start = perf_counter()
        command = [*launcher, SCRIPTS / "cobaya-run", "run.yaml"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = perf_counter() - start
        state = yaml.safe_load(Path(folder, "chains/lcdm.checkpoint").read_text())
    return seconds, state["sampler"]["mcmc"]["Rminus1_last"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    args = parser.parse_args()
    unit = camb_seconds()
    print(f"one CAMB call takes {unit:.2f} s")
    for ranks in args.ranks:
        for seed in args.seeds:
            seconds, r_minus_1 = chain(seed, ranks)
            print(
                f"{ranks} rank(s), seed {seed}: {seconds:.0f} s, or {seconds / unit:.0f} CAMB "
                f"calls; R - 1 = {r_minus_1:.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
