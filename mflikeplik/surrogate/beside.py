"""What the surrogate keeps beside a chain, and the check that a resumed chain still has its fit."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml
from cobaya.output import OutputReadOnly

from mflikeplik.support.files import atomic_file
from mflikeplik.surrogate.search.trained import Trained

RECORD_VERSION = 1
_CHECKED_SAMPLES = 40


def beside(output: OutputReadOnly, ending: str) -> Path:
    """ROOT.surrogate.npz holds the fit, and ROOT.surrogate.yaml says how good it is."""
    return Path(f"{output.file_updated.removesuffix('updated.yaml')}surrogate.{ending}")


def write_record(path: Path, code: str, trained: Trained, tolerance: float, later: int) -> None:
    content = {
        "version": RECORD_VERSION,
        "code": code,
        "calls_made": trained.made,
        "calls_from_the_cache": trained.stored,
        "calls_in_the_fit": len(trained.fit.calls),
        "calls_while_sampling": later,
        "rms_error_in_chi2": float(f"{trained.error.chi2:.3g}"),
        "rms_error_in_derived_parameters_in_sigma": float(f"{trained.error.derived:.3g}"),
        "tolerance": tolerance,
    }
    with atomic_file(path) as scratch:
        scratch.write_text(yaml.safe_dump(content, sort_keys=False), encoding="utf-8")


def scatter_from_chain(sampler: Any) -> float:
    """The scatter of today's chi2 around that which a resumed chain's later samples hold."""
    model, data = sampler.model, sampler.collection.data
    differences = []
    for row in np.unique(np.linspace(len(data) // 2, len(data) - 1, _CHECKED_SAMPLES).astype(int)):
        values = data.iloc[row]
        point = values[sampler.collection.sampled_params].to_numpy(float)
        stored = values[sampler.collection.chi2_names].to_numpy(float)
        differences.append((-2 * model.loglikes(point, return_derived=False) - stored).sum())
    return float(np.std(differences)) if np.isfinite(differences).all() else np.inf
