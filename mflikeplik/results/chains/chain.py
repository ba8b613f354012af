"""A chain in memory, and its statistics."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from getdist import MCSamples, WeightedSamples, chains

from mflikeplik.results.chains.names import NUISANCE, label
from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.record import Verdict

# Cobaya's choice for judging the convergence of a single chain.
SINGLE_CHAIN_PIECES = 4
# GetDist's rule for a one-sided 95% limit: the density at the prior's edge, over the greatest.
_PILED_UP = 0.14

chains.print_load_details = False


class Limit(NamedTuple):
    """A one-sided 95% limit. ``side`` is "<" for an upper one and ">" for a lower one."""

    side: str
    value: float


class Estimate(NamedTuple):
    """A posterior mean and standard deviation."""

    mean: float
    error: float


@dataclass(frozen=True)
class Setup:
    """What a run's own files say about it. Parameters go by their standard names."""

    columns: tuple[str, ...]  # of the sample files, after the weight and -log(posterior)
    sampled: tuple[str, ...]
    fixed: dict[str, float] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    limits: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    scales: dict[str, float] = field(default_factory=dict)  # from a file's column to its value
    priors: dict[str, Any] = field(default_factory=dict)  # frozen scipy.stats distributions
    joint_priors: tuple[str, ...] = ()  # names only: they are code, which we do not run
    chi2_columns: dict[str, str] = field(default_factory=dict)  # by the likelihood's name
    likelihoods: tuple[str, ...] = ()  # by their classes' names where known; empty if none is
    own_data: tuple[str, ...] = ()  # the datasets that are not `pr3` or `bundled`
    nuisance: frozenset[str] = NUISANCE  # Plik's, and those of the run's declared models
    other_model: bool = False  # whether a likelihood has the option `model`
    cuts: tuple[str, ...] = ()  # of Planck's spectra, in words
    has_ttteee: bool = True  # False if the run is known to have no likelihood of that name
    temperature: float = 1.0
    sampler: str = ""  # its name in Cobaya
    markov: bool = True  # False for nested sampling, which has no burn-in and no R-1
    samplers_r_minus_1: float | None = None  # the last that the sampler itself measured
    trimmed: bool = False  # whether the files hold no burn-in any more
    coverage: Verdict | None = None  # of a chain that was run with the surrogate


@dataclass(frozen=True, eq=False)
class Chain:
    """The samples of one run at unit temperature, without burn-in, all files end to end."""

    name: str
    setup: Setup
    weights: Array
    minuslogpost: Array
    varied: dict[str, Array]  # every finite column that is not constant
    fixed: dict[str, float]  # fixed parameters and constant columns
    file_lengths: tuple[int, ...]
    burn_in: str  # what was done about it, in words
    notes: tuple[str, ...] = ()  # on the files and lines that were left out

    @property
    def sampled(self) -> list[str]:
        """The sampled parameters that moved."""
        return [name for name in self.setup.sampled if name in self.varied]

    @property
    def logpost(self) -> Array:
        """ln of the posterior at each sample. The files hold it over the temperature."""
        return -self.setup.temperature * self.minuslogpost

    @cached_property
    def samples(self) -> MCSamples:
        """The varied columns for GetDist."""
        return MCSamples(
            samples=np.column_stack(list(self.varied.values())),
            weights=self.weights,
            names=[getdist_name(name) for name in self.varied],
            labels=[label(name, self.setup.labels.get(name)) for name in self.varied],
            ranges={getdist_name(name): limits for name, limits in self.setup.limits.items()},
            sampler="mcmc" if self.setup.markov else "nested",
            ignore_rows=0,
        )

    def estimate(self, name: str) -> Estimate | None:
        """The mean and error of a column, or None if the chain does not vary it."""
        if name not in self.varied:
            return None
        column = getdist_name(name)
        return Estimate(float(self.samples.mean(column)), float(self.samples.std(column)))

    def limit(self, name: str) -> Limit | None:
        """The limit of a column whose posterior piles up at one edge of its prior, and only one."""
        estimate = self.estimate(name)
        if estimate is None or name not in self.setup.limits:
            return None
        values, piled = self.varied[name], []
        for sign, edge in zip((1, -1), self.setup.limits[name], strict=True):
            if edge is not None and (sign * (values - edge)).min() >= 0:
                steps = sign * (values - edge) / (estimate.error / 3)
                if steps.min() < 1:
                    counts = np.bincount(steps.astype(int), self.weights)
                    piled += [sign] * bool(counts[0] > _PILED_UP * counts.max())
        if len(piled) != 1:
            return None
        level, side = (0.95, "<") if piled == [1] else (0.05, ">")
        return Limit(
            side, float(np.quantile(values, level, weights=self.weights, method="inverted_cdf"))
        )

    @cached_property
    def best_sample(self) -> dict[str, float]:
        """Every parameter and chi2 at the sample of highest posterior."""
        row = np.argmin(self.minuslogpost)
        return self.fixed | {name: float(values[row]) for name, values in self.varied.items()}

    @cached_property
    def r_minus_1(self) -> float | None:
        """Gelman and Rubin's R-1 of the means, in the worst direction of the sampled parameters.

        It is taken between files, or between pieces of a single file. None if there are too few
        samples to tell, or if they are not a Markov chain.
        """
        if not self.setup.markov or not self.sampled:
            return None
        edges = np.cumsum([0, *self.file_lengths])
        if len(self.file_lengths) == 1:
            edges = np.linspace(0, len(self.weights), SINGLE_CHAIN_PIECES + 1).astype(int)
        if np.diff(edges).min() <= len(self.sampled):
            return None
        table = np.column_stack([self.varied[name] for name in self.sampled])
        table = (table - table.mean(axis=0)) / table.std(axis=0)  # As is 1e-9, ps_A is 1e2
        pieces = [
            WeightedSamples(samples=table[start:stop], weights=self.weights[start:stop])
            for start, stop in pairwise(edges)
        ]
        whole = MCSamples(samples=table, weights=self.weights, ignore_rows=0)
        eigenvalues = whole.getGelmanRubinEigenvalues(len(self.sampled), pieces)
        return None if eigenvalues is None else float(np.max(eigenvalues))


def getdist_name(name: str) -> str:
    """A column's name without the characters that GetDist forbids."""
    return name.translate(str.maketrans(" \t*?", "____"))
