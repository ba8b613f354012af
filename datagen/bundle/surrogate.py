"""The calls of CAMB that ship with the package, so that yaml/lcdm.yaml starts at once."""

import os
from pathlib import Path
from unittest import mock

from cobaya import get_model
from cobaya.yaml import yaml_load_file

from mflikeplik.support.resources import RUN_FILES
from mflikeplik.surrogate.boltzmann import warm_start
from mflikeplik.surrogate.boltzmann.calls import read_calls, write_calls

# Far below the usual one, so that the calls also serve the wider posteriors of other data.
_TOLERANCE = 0.02


def write_surrogate(work: Path, data: Path) -> None:
    """Search for the posterior of lcdm.yaml with a cache in ``work``, and gather its calls."""
    run_file = yaml_load_file(str(RUN_FILES / "lcdm.yaml"))
    info = {block: run_file[block] for block in ("theory", "likelihood", "params")}
    info["theory"]["mflikeplik.Surrogate"]["tolerance"] = _TOLERANCE
    cache = work / "calls"
    with (
        mock.patch.dict(os.environ, MFLIKEPLIK_CACHE=str(cache)),
        mock.patch.object(warm_start, "SHIPPED", cache / "none"),
    ):
        get_model(info)
    stored = [read_calls(path) for path in sorted(cache.glob("surrogates/*/*/*.npz"))]
    header = {"identity": stored[0][0]["identity"]}
    write_calls(data / "surrogates/lcdm.npz", header, [calls[0] for _, calls in stored])
