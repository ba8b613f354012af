"""The stage ``probes``: the check and the correction of the analytic covariance."""

import shutil
from collections.abc import Sequence

import numpy as np

from datagen.covariance.probes.correction import Probed, Results, corrected
from datagen.covariance.probes.gradients import Probe, Prober
from datagen.covariance.probes.grids import Grids
from datagen.covariance.probes.sums import Sums
from datagen.job.run import Run, kept, stage
from datagen.runtime.progress import progress
from datagen.runtime.store import Arrays
from datagen.stages.analytic import analytic
from datagen.stages.bandpowers import bandpowers
from datagen.stages.beams import transfer
from datagen.stages.maps import full_mask
from datagen.stages.noise import signal_with_bb
from datagen.stages.spectra import decoupler
from datagen.stages.windows import windows


@stage
def probes(run: Run) -> Probed | None:
    """The corrected covariance and how far off the analytic one was, or None without probes."""
    if not run.config.point_sources.uses_probes:
        return None

    def obtain(wanted: list[Probe]) -> Results:
        records = {probe: run.records.probe(probe.name) for probe in wanted}
        if pending := run.store.pending(records):
            run.team.broadcast(pending)
            with run.team.together():
                probe_share(run, pending)
        return {probe: record.load()["covariance"] for probe, record in records.items()}

    def compute() -> Arrays:
        known, layout, parts = windows(run), run.layout, analytic(run)
        decoupler(run)  # Any other ranks find what it needs in the store.
        fractions: dict[str, float] = {}
        for spectrum, pairs in layout.pairs.items():
            fraction = known.sky_fraction(known.signal_index(*pairs[0]))
            fractions[spectrum.kind] = min(fraction, fractions.get(spectrum.kind, 1))
        findings = corrected(layout, _sums(run), parts, fractions, obtain)
        run.kept.clear()
        run.masks.clear()
        return vars(findings)

    stored = run.store.cached(run.records.findings, compute)
    shutil.rmtree(run.records.probe("any").path.parent, ignore_errors=True)
    return Probed(**stored)


def probe_share(run: Run, wanted: Sequence[Probe]) -> None:
    """Run and store this process's share of some probes."""
    for probe in progress(run.team.own_share(wanted), "probes", unit="probe"):
        result = _prober(run).run(probe, seed=run.config.point_sources.seed)
        run.store.save(run.records.probe(probe.name), {"covariance": result})


@kept
def _sums(run: Run) -> Sums:
    return Sums.create(run.layout, np.sqrt(np.diag(analytic(run).total)))


@kept
def _prober(run: Run) -> Prober:
    masks = {field: full_mask(run, field) for field in run.layout.fields}
    return Prober(
        run.layout,
        _sums(run),
        bandpowers(run).weights,
        decoupler(run),
        Grids(masks, run.accuracy.window_lmax if run.config.raw_spectra else None),
        signal_with_bb(run),
        transfer(run),
        dtype=run.accuracy.dtype,
    )
