"""The stage ``dataset``: the folder that the likelihood reads."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from datagen.job.run import Run, stage
from datagen.runtime.ledger import Ledger, ledger_of
from datagen.stages.bandpowers import bandpowers, bins
from datagen.stages.checks import carried_systematics
from datagen.stages.covariance import covariance
from datagen.stages.fiducial import fiducial
from datagen.stages.leakage import leakage
from datagen.stages.spectra import is_patch
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats import native
from mflikeplik.datasets.reference import with_reference
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.arrays import Array
from mflikeplik.support.files import writing_to

DATASET_FILES = [native.MANIFEST]


@stage
def dataset(run: Run) -> Dataset:
    """Write ``dataset/``. Its reference point is the fiducial model."""
    model, systematics = fiducial(run), _carried(run)
    values, matrix = bandpowers(run).values, covariance(run)
    if template := leakage(run):
        systematics["leakage"] = template
    result = Dataset(
        bins=bins(run),
        bandpowers=values,
        covariance=matrix,
        foregrounds=run.sources.templates.foregrounds,
        systematics=systematics,
        provenance=_provenance(run),
        approximation=_approximation(run, set(systematics)),
    )
    result = with_reference(result, model.dls, model.nuisance)
    publish(
        run, ledger_of(run.store, "dataset"), partial(native.write, result), last=native.MANIFEST
    )
    return result


def _carried(run: Run) -> dict[str, dict[Spectrum, Array]]:
    """The carried systematics. Where a patch's windows reach beyond a template, it is zero."""
    ends = {spectrum: own.reach + 1 for spectrum, own in bins(run).items()}
    return {
        name: {s: np.pad(cl, (0, max(ends.get(s, 0) - len(cl), 0))) for s, cl in template.items()}
        for name, template in carried_systematics(run).items()
    }


def publish(run: Run, ledger: Ledger, write: Callable[[Path], None], *, last: str = "") -> None:
    """Have ``write`` make a folder, and move its files into the ledger's, unless they are there."""
    key = run.records.products
    if not ledger.is_current(key):
        ledger.folder.mkdir(exist_ok=True)
        with (
            writing_to(ledger.folder),
            tempfile.TemporaryDirectory(prefix=".partial-", dir=run.store.folder) as scratch,
        ):
            write(Path(scratch) / "new")
            ledger.publish(Path(scratch) / "new", key, last=last)
        run.journal.note_work()


def _provenance(run: Run) -> dict[str, str]:
    accuracy = run.accuracy
    inputs = {os.path.relpath(path, run.inputs): sha for path, sha in run.sources.checksums.items()}
    return {
        "made by": f"datagen of mflikeplik {version('mflikeplik')}",
        "config": run.config.model_dump_json(exclude_defaults=True, exclude={"downloads"}),
        "accuracy": f"nside {run.nside}, {accuracy.dtype}, lmax {accuracy.lmax}, mask_lmax "
        f"{accuracy.mask_lmax}, window_lmax {accuracy.window_lmax}, band {accuracy.band or 'all'}",
        **{f"sha256 of {name}": sha for name, sha in inputs.items()},
    }


def _approximation(run: Run, systematics: set[str]) -> str:
    """One line on how the dataset differs from Planck's own."""
    config = run.config
    notes = []
    if config.raw_spectra:
        notes.append("a covariance for model masks and a model scan")
    if config.covariance.noise == "uniform":
        notes.append("errors that take the noise as uniform")
    if config.covariance.formula == "paper":
        notes.append("the covariance formula of Li et al. 2021")
    if is_patch(run):
        notes.append("one patch of sky, decoupled in bins, whose windows it carries")
    if not (config.point_sources.simulations or config.point_sources.uses_probes):
        notes.append("no point-source correction")
    if config.simulation:
        opening = "A simulated sky from datagen, not Planck's data"
    else:
        opening = "A re-analysis by datagen, not Planck's official dataset"
        if run.sources.templates.approximation:
            notes.append(f"the approximate foreground templates of {Path(config.templates).name}")
        if config.leakage == "templates":
            notes.append("a leakage template from another analysis")
        names = {
            "leakage": "leakage",
            "subpixel": "sub-pixel",
            "correlated_noise": "correlated-noise",
        }
        if absent := [label for name, label in names.items() if name not in systematics]:
            notes.append(f"no {' or '.join(absent)} template")
    notes += run.sources.assumptions
    line = f"{opening}, with {'; '.join(notes)}." if notes else f"{opening}."
    return " ".join([line, *config.approximation.split()])
