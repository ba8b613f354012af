"""The best fit of parts of the data, against the shift from the whole that chance allows.

A part is nested in the whole, so the covariance of that shift is the part's less the whole's
(Gratton and Challinor 2020). Both come from Fisher matrices at the whole's best fit.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.likelihoods.lite import Lite
from mflikeplik.likelihoods.marginalizing import marginalize
from mflikeplik.results.analysis import fisher
from mflikeplik.results.analysis.difference import Significance, significance
from mflikeplik.results.analysis.optimum import Optimum, Problem
from mflikeplik.results.analysis.posterior import Posterior
from mflikeplik.support.arrays import BoolArray
from mflikeplik.support.errors import InputError

# Of the whole's variance: a shift of a seventh of a sigma. Below it, the priors' edges and the
# error of a best fit would count.
_LEAST_VARIANCE = 0.02


@dataclass(frozen=True)
class Part:
    """The cosmological parameters' best ``values`` from some bins, with their ``errors``.

    ``allowed`` is the rms of the shift from the whole's value that chance gives each.
    ``chi2_error`` is that of the best fit.
    """

    bins: int
    values: dict[str, float]
    errors: dict[str, float]
    allowed: dict[str, float]
    significance: Significance
    chi2_error: float


def robustness(posterior: Posterior, best: Optimum, split: int) -> dict[str, Part]:
    """First the whole, as "all", and then each part by name. Other likelihoods stay in all."""
    likelihoods, names = fisher.dataset_likelihoods(posterior), posterior.names
    if len(likelihoods) != 1 or not posterior.is_cosmological.any():
        raise InputError(
            f"{posterior.chain.name} has {len(likelihoods)} of mflikeplik's high-ell likelihoods. "
            "Only a run with one, and with parameters of a theory, can be split into parts."
        )
    (like,), count = likelihoods.values(), int(posterior.is_cosmological.sum())
    response, priors = fisher.whole_response(posterior, like, best.point)
    others = [*fisher.other_terms(posterior, best.point).values(), *priors.values()]
    whole = fisher.inverse([response.term(), *others], response.names)[:count, :count]
    parts, masks = {}, _masks(response.data, split)
    for label, keep in tqdm(masks.items(), desc="parts of the data", leave=False, disable=None):
        covariance = fisher.inverse([response.term(keep), *others], response.names)
        found: Optimum | None = best
        if not keep.all():
            with holding(like, response.data.select(keep)):
                own = covariance[: len(names), : len(names)]
                found = Problem(posterior, covariance=own).solve([best.point])
        if not found:
            raise InputError(f"The code fails near the best fit of '{label}'. Narrow its priors.")
        own, shift = covariance[:count, :count], (found.point - best.point)[:count]
        columns = found.point, np.sqrt(np.diag(own)), np.sqrt(np.abs(np.diag(own - whole)))
        values, errors, allowed = (
            dict(zip(names[:count], c.tolist(), strict=False)) for c in columns
        )
        chance = significance(shift, own - whole, whole, _LEAST_VARIANCE)
        parts[label] = Part(int(keep.sum()), values, errors, allowed, chance, float(found.error))
    return parts


def _masks(data: Dataset | CmbOnly, split: int) -> dict[str, BoolArray]:
    keys = [key for key, bins in data.bins.items() for _ in range(len(bins))]
    kinds = np.array([key if isinstance(key, str) else key.kind for key in keys])
    masks = {f"{kind} alone": kinds == kind for kind in ("TT", "TE", "EE")}
    masks |= {f"ell < {split}": data.ell < split, f"ell > {split}": data.ell >= split}
    if isinstance(data, Dataset):
        masks |= {f"no {b}": np.array([b not in key[1:] for key in keys]) for b in data.bands}
    proper = {label: keep for label, keep in masks.items() if keep.any() and not keep.all()}
    return {"all": np.ones(len(keys), bool)} | proper


@contextmanager
def holding(like: Any, data: Dataset | CmbOnly) -> Iterator[None]:
    """A likelihood with other data. A lite one marginalizes their foregrounds."""
    own = like.data
    like.data = marginalize(data) if isinstance(like, Lite) and isinstance(data, Dataset) else data
    try:
        yield
    finally:
        like.data = own
