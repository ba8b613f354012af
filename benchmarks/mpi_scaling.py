"""Point-source simulations on two MPI ranks of one thread each, beside one such process."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml

from mflikeplik.support.resources import RUN_FILES

SCRIPTS = Path(sys.executable).parent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nside", type=int, default=512, help="at least 512")
    parser.add_argument("--simulations", type=int, default=40)
    args = parser.parse_args()
    settings = yaml.safe_load((RUN_FILES / "datagen/demo.yaml").read_text())
    settings["simulation"]["nside"] = args.nside
    settings["point_sources"]["simulations"] = args.simulations

    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "config.yaml").write_text(yaml.safe_dump(settings))
        run = [SCRIPTS / "datagen", "run", "config.yaml", "--out", ".", "--stage"]
        subprocess.run([*run, "windows", "-q"], cwd=folder, check=True)
        for launcher in ([], [SCRIPTS / "mpiexec", "-n", "2"]):
            log = subprocess.run(
                [*launcher, *run, "point_sources"],
                cwd=folder,
                env=os.environ | {"OMP_NUM_THREADS": "1"},
                check=True,
                capture_output=True,
                text=True,
            ).stderr
            seconds.append(float(re.search(r"point_sources +done in (\S+) s", log)[1]))
            shutil.rmtree(Path(folder, "stages/point_sources"))
    print(f"{args.simulations} simulations at nside {args.nside}, with their set-up and the fit")
    print(f"one process: {seconds[0]:.0f} s; two ranks: {seconds[1]:.0f} s")
    print(f"speed-up: {seconds[0] / seconds[1]:.2f}")


if __name__ == "__main__":
    main()
