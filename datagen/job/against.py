"""Two runs on the same maps under different masks: the covariance of their difference."""

from pathlib import Path

from datagen.job.run import Run
from datagen.runtime.progress import log
from datagen.workspace.doubts import probe_warnings
from datagen.workspace.two_masks import IN_THE_DIFFERENCE, difference_errors
from mflikeplik.datasets.formats import difference
from mflikeplik.datasets.sources import load_dataset
from mflikeplik.support.errors import InputError, blame


def check_comparable(one: Run, other: Run) -> None:
    """Refuse two runs whose maps or bins differ. This takes no transform."""
    if not (one.config.has_maps and other.config.has_maps):
        raise InputError("--against needs two runs from `maps`.")
    files = [{name: own.key for name, own in run.plan.files.items()} for run in (one, other)]
    if files[0] != files[1]:
        raise InputError(
            "--against needs two runs on the same maps, read alike: only their masks may differ. "
            "For other maps, `mflikeplik diff` compares the datasets without a probability."
        )
    if list(one.layout.bins.items()) != list(other.layout.bins.items()):
        raise InputError("--against needs the same `binning` and `ranges` in both configs.")


def write_difference(one: Run, other: Run) -> Path:
    """Store it beside the first run's dataset, where `mflikeplik diff` finds it."""
    for run in (one, other):
        run.plan.dataset.get()
    settings = one.config.point_sources
    first, second = (
        (run.plan.geometry.get(), run.plan.weights.get(), run.plan.model.get())
        for run in (one, other)
    )
    with blame("--against"):
        errors, weights = difference_errors(first, second, one.config.covariance)
        probes = settings.uses_probes and settings.probes
        covariance, findings = errors.covariance(weights, probes=probes, seed=settings.seed)
    for line in probe_warnings(errors.geometry, errors.model.red, findings):
        log.warning("%s%s", IN_THE_DIFFERENCE, line)
    folders = [run.out / "dataset" for run in (one, other)]
    return difference.write(covariance, folders[0], *map(load_dataset, folders))
