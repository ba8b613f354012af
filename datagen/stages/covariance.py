"""The stage ``covariance``: that of the data vector."""

from datagen.job.run import Run, stage
from datagen.runtime.store import Arrays
from datagen.stages.analytic import analytic
from datagen.stages.probes import probes
from mflikeplik.support.arrays import Array


@stage
def covariance(run: Run) -> Array:
    """The covariance of the data vector, in muK^4."""

    def compute() -> Arrays:
        findings = probes(run)
        return {"covariance": findings.covariance if findings else analytic(run).total}

    return run.store.cached(run.records.covariance, compute)["covariance"]
