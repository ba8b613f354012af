"""Regenerate data/: the bundled dataset, its licence and the surrogate's calls for LCDM."""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np

import datagen
from datagen.bundle.dataset import bundled_dataset
from datagen.bundle.published import obtain_wheel, read_bandpowers, read_licence
from datagen.bundle.refinement import write_refinement
from datagen.bundle.surrogate import write_surrogate
from datagen.runtime.progress import log
from mflikeplik.datasets.formats import native, text2021
from mflikeplik.datasets.reference import with_reference
from mflikeplik.datasets.sources import BUNDLED_EDITIONS
from mflikeplik.model.spectrum import KINDS
from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.planck.spectra import plik_bins
from mflikeplik.support.console import run_command
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file
from mflikeplik.support.resources import RUN_FILES

_REFINED, _BASE = (edition.name for edition in BUNDLED_EDITIONS)
_PLIK = "mflike2021"


def write_dataset(config_file: Path, inputs: Path, work: Path, data: Path) -> None:
    wheel = obtain_wheel(work)
    published = read_bandpowers(wheel)
    # The run takes its foregrounds from this copy, so that it needs nothing that is in data/.
    no_cmb = {kind.lower(): np.zeros(plik_bins().last + 1) for kind in KINDS}
    native.write(with_reference(published, no_cmb, FIDUCIAL), work / "published", compact=True)
    changes: dict[str, object] = {"templates": str((work / "published").resolve())}
    changes["weights"] = "inverse_variance"
    # The base is the first edition, whose numbers chains hold. It has the paper's formula alone.
    changes |= {"covariance": {"formula": "paper"}, "point_sources": {"simulations": 0}}
    config = datagen.Config.model_validate(datagen.load_config(config_file).model_dump() | changes)

    datagen.fetch_inputs(config, inputs)
    with datagen.open_run(config, work, inputs=inputs) as run:
        native.write(bundled_dataset(run, published), data / _BASE, compact=True)
    with atomic_file(data / "LICENSE.pspipe_utils") as scratch:
        scratch.write_bytes(read_licence(wheel))


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m datagen.bundle", description=__doc__)
    for flag, text in {
        "--inputs": f"Planck's spectra and beams, which are downloaded if missing, and {_PLIK}/",
        "--out": "a folder for intermediate results",
        "--data": "the folder to regenerate",
    }.items():
        parser.add_argument(flag, type=Path, required=True, metavar="DIR", help=text)
    default = RUN_FILES / "datagen/pr3_spectra.yaml"
    parser.add_argument("--config", type=Path, default=default, help=f"default: {default.name}")
    parser.add_argument("--only", choices=["dataset", "refinement", "surrogate"])
    args = parser.parse_args()
    log.addHandler(logging.StreamHandler())
    log.propagate = False  # Cobaya has its own handler for the rest.
    log.setLevel(logging.INFO)

    def regenerate() -> None:
        if args.only != "surrogate" and not text2021.is_text2021(args.inputs / _PLIK):
            raise InputError(
                f"{args.inputs / _PLIK} is not the 2021 text folder, whose templates and errors "
                "are fitted. Put it there: data/README.md says where it is published."
            )
        if args.only in (None, "dataset"):
            write_dataset(args.config, args.inputs, args.out, args.data)
        if args.only != "surrogate":
            write_refinement(args.inputs / _PLIK, args.data / _BASE, args.data / _REFINED)
        if args.only in (None, "surrogate"):
            write_surrogate(args.out, args.data)

    return run_command("datagen.bundle", regenerate)


if __name__ == "__main__":
    sys.exit(main())
