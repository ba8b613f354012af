"""The stages that depend on masks and pixel variances, and not on what the maps show."""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from datagen.context import Run, stage
from datagen.covariance import Correction
from datagen.estimator import Estimator
from datagen.fields import Field
from datagen.harmonics import Alm
from datagen.healpix_file import RealArray
from datagen.maps import read_variance
from datagen.point_sources import Simulator, fit_correction, simulated_pairs
from datagen.progress import progress, reporter
from datagen.stages.measurement import full_mask, maps
from datagen.stages.model import signal, transfer
from datagen.store import Arrays, pair_name
from datagen.windows import Windows, window_spectra


@stage
def windows(run: Run) -> Windows:
    """The cross-spectra of the masks, their products and the noise-weighted masks."""
    maps(run)

    def compute() -> Arrays:
        with reporter("windows", unit="transform") as report:
            result = window_spectra(
                {field: full_mask(run, field) for field in run.fields},
                _Variances(run),
                lmax=run.accuracy.window_lmax,
                dtype=run.accuracy.dtype,
                progress=report,
                checkpoint=partial(_checkpoint, run),
            )
        return {"mask_cl": result.mask_cl, "cl": result.cl, "white": result.white}

    stored = run.cached(run.records.windows, compute)
    shutil.rmtree(run.records.window(0).path.parent, ignore_errors=True)
    return Windows(tuple(run.fields), **stored)


@stage
def point_sources(run: Run) -> Correction | None:
    """The point-source correction, or None if no simulations are asked for."""
    maps(run)
    indices = range(run.config.point_sources.simulations)
    if not indices:
        return None
    pairs = simulated_pairs(run.layout)

    def compute() -> Arrays:
        matrices = estimator(run)
        records = {index: run.records.simulation(index) for index in indices}
        if pending := run.pending(records):
            run.team.broadcast(pending)
            with run.team.together():
                simulate_share(run, pending)
        simulations = np.array([record.load()["bandpowers"] for record in records.values()])
        fit = fit_correction(run.layout, matrices, signal(run), simulations)
        arrays = {name: getattr(fit, name) for name in ("ell", "measured", "smooth", "residual")}
        return arrays | {"pairs": np.array([pair_name(pair) for pair in pairs])}

    stored = run.cached(run.records.correction, compute)
    del stored["pairs"]
    return Correction(pairs=pairs, **stored)


def simulate_share(run: Run, indices: Sequence[int]) -> None:
    """Run and store this process's share of some simulations."""
    if share := indices[run.team.rank :: run.team.size]:
        sky = simulator(run)
        for index in progress(share, "simulations", unit="sky"):
            result = sky.run(index, seed=run.config.point_sources.seed)
            run.save(run.records.simulation(index), {"bandpowers": result})


def simulator(run: Run) -> Simulator:
    accuracy = run.accuracy
    return Simulator(
        run.layout,
        {field: full_mask(run, field) for field in run.fields},
        signal(run),
        transfer(run),
        lmax=accuracy.lmax,
        mask_lmax=accuracy.mask_lmax,
        dtype=accuracy.dtype,
    )


def estimator(run: Run) -> Estimator:
    """The decoupling as the covariance sees it. One serves the whole run, as it keeps its work."""
    if "estimator" not in run.results:
        accuracy = run.accuracy
        run.results["estimator"] = Estimator(
            windows(run),
            transfer(run),
            lmax=accuracy.lmax,
            band=accuracy.band,
            dtype=accuracy.dtype,
        )
    return run.results["estimator"]


def _checkpoint(run: Run, row: int, transform: Callable[[], Alm]) -> Alm:
    return run.cached(run.records.window(row), lambda: {"alm": transform()})["alm"]


class _Variances(Mapping[Field, RealArray]):
    """The pixel variances, each read when it is asked for and not kept."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def __getitem__(self, field: Field) -> RealArray:
        run = self._run
        if run.config.maps is None:
            return run.survey.variance(field)
        missing = maps(run)[field.map].load("missing")["missing"]
        return read_variance(run.config.maps, run.inputs, field, missing, dtype=run.accuracy.dtype)

    def __iter__(self) -> Iterator[Field]:
        return iter(self._run.fields)

    def __len__(self) -> int:
        return len(self._run.fields)
