"""The stage ``point_sources``: the correction from signal-only simulations."""

from collections.abc import Sequence

import numpy as np

from datagen.covariance.analytic import Correction
from datagen.covariance.point_sources import Simulator, fit_correction, simulated_pairs
from datagen.job.run import Run, stage
from datagen.runtime.progress import progress
from datagen.runtime.store import Arrays, pair_name
from datagen.stages.beams import transfer
from datagen.stages.fiducial import signal
from datagen.stages.maps import full_mask, maps
from datagen.stages.spectra import masking
from datagen.stages.windows import estimator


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
        if pending := run.store.pending(records):
            run.team.broadcast(pending)
            with run.team.together():
                simulate_share(run, pending)
        simulations = np.array([record.load()["bandpowers"] for record in records.values()])
        coupling = None if run.config.covariance.formula == "paper" else masking(run)
        fit = fit_correction(run.layout, matrices, signal(run), simulations, masking=coupling)
        arrays = {name: getattr(fit, name) for name in ("ell", "measured", "smooth", "residual")}
        return arrays | {"pairs": np.array([pair_name(pair) for pair in pairs])}

    stored = run.store.cached(run.records.correction, compute)
    del stored["pairs"]
    return Correction(pairs=pairs, **stored)


def simulate_share(run: Run, indices: Sequence[int]) -> None:
    """Run and store this process's share of some simulations."""
    if share := run.team.own_share(indices):
        sky = simulator(run)
        for index in progress(share, "simulations", unit="sky"):
            result = sky.run(index, seed=run.config.point_sources.seed)
            run.store.save(run.records.simulation(index), {"bandpowers": result})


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
