"""The stages that write for the user: the dataset and the diagnostic plots."""

import os
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

from datagen.context import Run, stage
from datagen.progress import log
from datagen.stages.inputs import carried_systematics, checks, coarse_mask
from datagen.stages.masking import point_sources, windows
from datagen.stages.measurement import measured_noise, noise
from datagen.stages.model import fiducial
from datagen.stages.vector import bandpowers, covariance, leakage
from mflikeplik.dataset import Dataset
from mflikeplik.formats import native
from mflikeplik.model import with_reference
from mflikeplik.spectrum import KINDS

DATASET_FILES = [native.MANIFEST]
PLOT_FILES = [
    f"{name}.png"
    for name in ("masks", "noise", "point_sources", "correlation", *(f"spectra_{k}" for k in KINDS))
]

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
        foregrounds=run.templates.foregrounds,
        systematics=systematics,
        provenance=_provenance(run),
        approximation=_approximation(run, set(systematics)),
    )
    result = with_reference(result, model.dls, model.nuisance)
    _publish(run, "dataset", partial(native.write, result), last=native.MANIFEST)
    return result


@stage
def plots(run: Run) -> list[Path]:
    """Write ``plots/``: masks, spectra, noise fits, the correction and the correlation matrix."""
    data = dataset(run)

    def write(folder: Path) -> None:
        from datagen import plots as draw
        from mflikeplik.plots.style import paper_style, save

        masks = checks(run) or {field: coarse_mask(run.mask(field)) for field in run.fields}
        white = dict(zip(run.fields, windows(run).white, strict=True))
        with paper_style():
            save(draw.masks(masks), folder / "masks.png")
            for kind in {spectrum.kind for spectrum in data.bins}:
                save(draw.spectra(data, kind), folder / f"spectra_{kind}.png")
            save(draw.noise(measured_noise(run), noise(run), white), folder / "noise.png")
            save(draw.correlation(data), folder / "correlation.png")
            if correction := point_sources(run):
                save(draw.correction(correction, run.layout), folder / "point_sources.png")

    _publish(run, "plots", write)
    return [run.out / "plots" / name for name in run.ledger("plots").names]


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


def _publish(run: Run, name: str, write: Callable[[Path], None], *, last: str = "") -> None:
    ledger, key = run.ledger(name), run.records.products
    if not ledger.is_current(key):
        ledger.folder.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=run.store.folder) as scratch:
            write(Path(scratch) / name)
            ledger.publish(Path(scratch) / name, key, last=last)
        run.note_work()


def _provenance(run: Run) -> dict[str, str]:
    accuracy = run.accuracy
    inputs = {os.path.relpath(path, run.inputs): sha for path, sha in run.checksums.items()}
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
        if run.templates.approximation:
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
