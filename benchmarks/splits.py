"""Whole runs on two splits and on many, under one mask: their time and memory."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

TESTS = Path(__file__).parents[1] / "tests"
# In a process of its own, since a child's peak memory starts from its parent's.
WRITE = """
import pathlib, sys
from support.surveys import Survey
Survey(int(sys.argv[1]), (60,) * int(sys.argv[2])).write(pathlib.Path(sys.argv[3]))
"""


def measure(nside: int, splits: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        arguments = map(str, (nside, splits, folder))
        subprocess.run([sys.executable, "-c", WRITE, *arguments], cwd=TESTS, check=True)
        start = perf_counter()
        command = [Path(sys.executable).with_name("datagen"), "run", "config.yaml", "--out", "out"]
        _, status, usage = os.wait4(subprocess.Popen([*command, "-q"], cwd=folder).pid, 0)
        seconds, memory = perf_counter() - start, usage.ru_maxrss * 1024 / 1e9
    if status:
        sys.exit("datagen failed")
    print(f"{splits} splits: {seconds:.0f} s and {memory:.2f} GB")
    return seconds, memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nside", type=int, default=512)
    parser.add_argument("--splits", type=int, default=20)
    args = parser.parse_args()
    two, many = (measure(args.nside, count) for count in (2, args.splits))
    print(f"{many[0] / two[0]:.1f} times the time, and {many[1] / two[1]:.1f} times the memory")


if __name__ == "__main__":
    main()
