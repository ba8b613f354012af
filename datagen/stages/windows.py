"""The stage ``windows``: what the covariance needs of masks and pixel variances."""

import shutil
from collections.abc import Callable, Iterator, Mapping
from functools import partial

from datagen.covariance.estimator import Estimator
from datagen.covariance.windows import Windows, window_spectra
from datagen.fields import Field
from datagen.inputs.healpix_file import RealArray
from datagen.inputs.maps import read_variance
from datagen.job.run import Run, kept, stage
from datagen.runtime.progress import reporter
from datagen.runtime.store import Arrays
from datagen.sphere.harmonics import Alm
from datagen.stages.beams import transfer
from datagen.stages.maps import full_mask, maps
from datagen.stages.spectra import is_patch


@stage
def windows(run: Run) -> Windows:
    """The cross-spectra of the masks, their products and the noise-weighted masks."""
    maps(run)

    def compute() -> Arrays:
        with reporter("windows", unit="transform") as report:
            result = window_spectra(
                {field: full_mask(run, field) for field in run.fields},
                Variances(run),
                lmax=run.accuracy.window_lmax,
                dtype=run.accuracy.dtype,
                progress=report,
                checkpoint=partial(_checkpoint, run),
            )
        return {"mask_cl": result.mask_cl, "cl": result.cl, "white": result.white}

    stored = run.store.cached(run.records.windows, compute)
    shutil.rmtree(run.records.window(0).path.parent, ignore_errors=True)
    return Windows(tuple(run.fields), **stored)


@kept
def estimator(run: Run) -> Estimator:
    """The decoupling as the covariance sees it. One serves the whole run, as it keeps its work."""
    steps = run.layout.grid if is_patch(run) else None
    accuracy = run.accuracy
    return Estimator(
        windows(run), transfer(run), lmax=accuracy.lmax, band=accuracy.band, steps=steps
    )


def _checkpoint(run: Run, row: int, transform: Callable[[], Alm]) -> Alm:
    return run.store.cached(run.records.window(row), lambda: {"alm": transform()})["alm"]


class Variances(Mapping[Field, RealArray]):
    """The pixel variances, each read when it is asked for and not kept."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def __getitem__(self, field: Field) -> RealArray:
        run = self._run
        if run.config.maps is None:
            return run.sources.survey.variance(field)
        missing = maps(run)[field.map].load("missing")["missing"]
        return read_variance(run.config.maps, run.inputs, field, missing, dtype=run.accuracy.dtype)

    def __iter__(self) -> Iterator[Field]:
        return iter(self._run.fields)

    def __len__(self) -> int:
        return len(self._run.fields)
