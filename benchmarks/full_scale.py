"""A whole datagen run, from FITS files to the dataset, in units of one ducc0 transform.

The maps are simulated first, which is not timed, and deleted afterwards. They take 10 GB at nside
2048. At a lower nside, Plik's bins are cut in proportion.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import yaml
from cobaya.yaml import yaml_dump_file, yaml_load_file
from peers import transform_seconds

from mflikeplik import load_dataset
from mflikeplik.planck.spectra import PLIK_RANGES
from mflikeplik.support.resources import RUN_FILES

DATAGEN = Path(sys.executable).with_name("datagen")


def settings(nside: int) -> dict[str, object]:
    demo = yaml.safe_load((RUN_FILES / "datagen/demo.yaml").read_text())
    kept = ("version", "frequencies", "splits", "maps", "beams", "templates", "weights")
    ranges = {str(s): [low, high * nside // 2048] for s, (low, high) in PLIK_RANGES.items()}
    ranges = {name: [low, high] for name, (low, high) in ranges.items() if high > low + 50}
    return {key: demo[key] for key in kept} | {"ranges": ranges}


def measure(nside: int, folder: Path, chain: bool) -> None:
    config, inputs = folder / "config.yaml", folder / "inputs"
    config.write_text(yaml.safe_dump(settings(nside) | {"simulation": {"nside": nside}}))
    subprocess.run([DATAGEN, "simulate", config, "--inputs", inputs, "-q"], check=True)
    config.write_text(yaml.safe_dump(settings(nside)))
    os.sync()

    lmax = 3000 * nside // 2048
    unit = transform_seconds(nside, lmax)
    start = perf_counter()
    command = [DATAGEN, "run", config, "--inputs", inputs, "--out", folder]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    print(log := process.stderr.read())
    _, status, usage = os.wait4(process.pid, 0)
    seconds = perf_counter() - start
    if status:
        sys.exit("datagen failed")
    unit = min(unit, transform_seconds(nside, lmax))

    data = load_dataset(folder / "dataset")
    size = len(data.bandpowers)
    print(f"nside {nside}: one transform to lmax {lmax} takes {unit:.3f} s")
    print(f"the run: {seconds:.0f} s, or {seconds / unit:.0f} transforms")
    probes = float(re.search(r"probes +done in (\S+) s", log)[1])
    print(f"of that, the probes: {probes:.0f} s, or {probes / unit:.0f} transforms")
    print(f"peak memory: {usage.ru_maxrss * 1024 / 1e9:.2f} GB")
    print(
        f"chi2 at the true model: {data.reference.chi2:.0f} for {size} +- {(2 * size) ** 0.5:.0f}"
    )
    if chain:
        info = yaml_load_file(str(RUN_FILES / "lcdm.yaml"))
        info["likelihood"]["mflikeplik.TTTEEE"]["dataset"] = str(folder / "dataset")
        yaml_dump_file(str(folder / "run.yaml"), info)
        start = perf_counter()
        subprocess.run([DATAGEN.with_name("cobaya-run"), "run.yaml"], cwd=folder, check=True)
        print(f"from maps to a converged posterior: {seconds + perf_counter() - start:.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nside", type=int, nargs="+", default=[512, 1024, 2048])
    parser.add_argument("--scratch", type=Path, help="where to put the maps meanwhile")
    parser.add_argument("--chain", action="store_true", help="then sample LCDM on the dataset")
    args = parser.parse_args()
    for nside in args.nside:
        with tempfile.TemporaryDirectory(dir=args.scratch) as folder:
            measure(nside, Path(folder), args.chain)


if __name__ == "__main__":
    main()
