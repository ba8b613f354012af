"""How often the diagnosis warns of sound maps, and how far the probes' seed moves the errors.

CASES is the reference folder's script of small simulated inputs.
"""

import argparse
import runpy
import tempfile
from pathlib import Path

import numpy as np

import datagen


def seeded(config: datagen.Config, **point_sources: object) -> datagen.Config:
    return datagen.Config.model_validate(config.model_dump() | {"point_sources": point_sources})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", metavar="CASES")
    parser.add_argument("--skies", type=int, default=20)
    args = parser.parse_args()
    cases = runpy.run_path(args.cases)

    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(args.skies):
            folder = Path(scratch, str(seed))
            cases["Case"](seed=seed).write(folder)
            with datagen.open_run(folder / "config.yaml", folder, inputs=folder) as run:
                chi2 = datagen.stages.dataset(run).reference.chi2
                print(f"sky {seed}: chi2 {chi2:.1f}", *datagen.stages.diagnosis(run).warnings)
        folder, errors = Path(scratch, "holes"), []
        cases["CASES"]["sharp_holes"].write(folder)
        for seed in range(3):
            config = seeded(datagen.load_config(folder / "config.yaml"), seed=seed)
            with datagen.open_run(config, folder, inputs=folder) as run:
                errors.append(datagen.stages.dataset(run).errors)
        spread = np.max(np.ptp(errors, axis=0) / errors[0])
        print(f"sharp holes: three seeds of the probes move an error by {spread:.2%} at most")


if __name__ == "__main__":
    main()
