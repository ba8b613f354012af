"""The stage ``dataset``: the folder that the likelihood reads."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

from datagen.job.run import Run, stage
from datagen.runtime.ledger import ledger_of
from datagen.runtime.progress import log
from datagen.stages.bandpowers import bandpowers
from datagen.stages.checks import carried_systematics
from datagen.stages.covariance import covariance
from datagen.stages.fiducial import fiducial
from datagen.stages.leakage import leakage
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats import native
from mflikeplik.datasets.reference import with_reference

DATASET_FILES = [native.MANIFEST]


# A fiducial model is not a best fit, and may be off by a few sigma. Wrong inputs are off by more.
_SUSPECT_CHI2 = (0.5, 1.5)


@stage
def dataset(run: Run) -> Dataset:
    """Write ``dataset/``. Its reference point is the fiducial model."""
    model, systematics = fiducial(run), carried_systematics(run)
    values, matrix = bandpowers(run).values, covariance(run)
    if template := leakage(run):
        systematics["leakage"] = template
    result = Dataset(
        bins=run.layout.bins,
        bandpowers=values,
        covariance=matrix,
        foregrounds=run.sources.templates.foregrounds,
        systematics=systematics,
        provenance=_provenance(run),
        approximation=_approximation(run, set(systematics)),
    )
    result = with_reference(result, model.dls, model.nuisance)
    publish(run, "dataset", partial(native.write, result), last=native.MANIFEST)
    return result


def summarize(run: Run) -> None:
    """Say where the dataset is, and how well the fiducial model fits it."""
    data = dataset(run)
    assert data.reference
    chi2, size = data.reference.chi2, len(data.bandpowers)
    model = "true" if run.config.simulation else "fiducial"
    log.info("The dataset is in %s. %s", run.out / "dataset", data.approximation)
    log.info("chi2 at the %s model: %.1f for %d bins", model, chi2, size)
    allowed = 5 * (2 / size) ** 0.5
    if not _SUSPECT_CHI2[0] - allowed < chi2 / size < _SUSPECT_CHI2[1] + allowed:
        log.warning(
            "The %s model does not describe these bandpowers: chi2 is %.0f for %d bins. Look at "
            "the plots, and check the units, the polarization convention, the beams, and "
            "the foregrounds under `fiducial`.",
            model,
            chi2,
            size,
        )


def publish(run: Run, name: str, write: Callable[[Path], None], *, last: str = "") -> None:
    ledger, key = ledger_of(run.store, name), run.records.products
    if not ledger.is_current(key):
        ledger.folder.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=run.store.folder) as scratch:
            write(Path(scratch) / name)
            ledger.publish(Path(scratch) / name, key, last=last)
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
    if not config.point_sources.simulations:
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
    line = f"{opening}, with {'; '.join(notes)}." if notes else f"{opening}."
    return " ".join([line, *config.approximation.split()])
