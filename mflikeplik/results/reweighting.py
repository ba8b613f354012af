"""A surrogate's chain under the true code: some of its samples, computed again and weighted."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from cobaya.collection import SampleCollection
from cobaya.yaml import yaml_dump
from tqdm import tqdm

from mflikeplik.results.chains import cobaya_files
from mflikeplik.results.chains.chain import Chain
from mflikeplik.results.run_model import build_model, run_settings, script_part, settings_file
from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file
from mflikeplik.surrogate.boltzmann.ranks import Ranks
from mflikeplik.surrogate.theory_block import DEFAULT_CODE, NAME, surrogate_in, with_the_code

SUFFIX = "reweighted"


class Shift(NamedTuple):
    """A mean under the surrogate and under the true code, and the sampling error of the change."""

    before: float
    after: float
    error: float


@dataclass(frozen=True, eq=False)
class Reweighted:
    """``rows`` of a chain, each of which stands for ``counts`` equal shares of its posterior.

    ``table`` has the chain's columns as the true code gives them, for the rows that it accepts.
    ``chi2_errors`` are the surrogate's chi2 less the true one: minus infinity at the others.
    """

    rows: IntArray
    counts: Array
    chi2_errors: Array
    header: list[str]
    columns: tuple[str, ...]  # as the chain names them
    table: Array
    info: dict[str, Any]
    code: str

    def shift(self, name: str, before: Array) -> Shift:
        """Of the mean of a column, whose values in the whole chain are ``before``.

        The same samples enter both means, so the error is that of their difference, to first order.
        """
        before, accepted = before[self.rows], np.isfinite(self.chi2_errors)
        after, weights = self.table[:, 2 + self.columns.index(name)], self.table[:, 0]
        old, new = np.average(before, weights=self.counts), np.average(after, weights=weights)
        influence = -self.counts / self.counts.sum() * (before - old)
        influence[accepted] += weights / weights.sum() * (after - new)
        return Shift(float(old), float(new), float(np.std(influence, ddof=1) * len(before) ** 0.5))

    def write(self, root: Path) -> None:
        """As a post-processed chain of Cobaya's. The settings come last, and make it whole."""
        Path(f"{root}.updated.yaml").unlink(missing_ok=True)
        with atomic_file(Path(f"{root}.1.txt")) as scratch:
            np.savetxt(scratch, self.table, fmt="%.10g", header=" ".join(self.header))
        with atomic_file(Path(f"{root}.updated.yaml")) as scratch:
            scratch.write_text(yaml_dump(self.info | {"output": root.name}), encoding="utf-8")


def reweight(chain: Chain, count: int, packages_path: Path | None) -> Reweighted:
    """Compute about ``count`` samples with the true code. Under MPI, every process must call this.

    The run's model is built as `cobaya-run` builds it, with its priors and lambdas.
    """
    info = run_settings(chain)
    name = surrogate_in(theories := info.get("theory") or {})
    if not name or "chi2" not in chain.varied:
        raise InputError(f"{chain.name} was not run with {NAME}: there is nothing to check.")
    info["theory"] = with_the_code(theories)
    if part := script_part(info):
        raise InputError(
            f"{part} of {settings_file(chain)} is the code of a script. Reweight the chain in that "
            "script, with Cobaya's `post`."
        )
    model = build_model(info, packages_path, settings_file(chain))

    marks = (np.arange(count) + 0.5) / count * chain.weights.sum()
    rows, counts = np.unique(np.cumsum(chain.weights).searchsorted(marks), return_counts=True)
    values: dict[str, Any] = {**chain.fixed, **chain.varied}
    columns = [values[p] for p in chain.setup.sampled]
    points = np.column_stack([np.broadcast_to(c, chain.weights.shape)[rows] for c in columns])
    ranks, code = Ranks.agreeing_on(chain.name), theories[name].get("code", DEFAULT_CODE)

    def plan(spread: Any) -> list[Any]:
        starts = tqdm(range(0, len(points), ranks.size), desc=code, unit="step", disable=None)
        return [result for start in starts for result in spread(points[start : start + ranks.size])]

    results = ranks.lead(plan, model.logposterior)
    true = np.array([-2 * r.loglike if r.logpost > -np.inf else np.inf for r in results])
    errors = chain.varied["chi2"][rows] - true
    if not np.isfinite(errors).any():
        raise InputError(f"{code} rejects every sample of {chain.name}. Is it the run's own code?")
    weights = counts * np.exp((errors - errors.max()) / 2)
    collection = SampleCollection(model)
    for point, result, weight in zip(points, results, weights, strict=True):
        if result.logpost > -np.inf:
            collection.add(point, logpost=result, weight=max(weight, 1e-300))
    info["post"] = {"suffix": SUFFIX, "skip": 1}  # which marks the burn-in as removed
    header, table = list(collection.data.columns), collection.data.to_numpy(float)
    names = cobaya_files.read_setup(Path(chain.name), header).columns
    return Reweighted(rows, counts.astype(float), errors, header, names, table, info, code)
