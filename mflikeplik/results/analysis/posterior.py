"""A chain's posterior as a function: by its fit, by the Boltzmann code, or by the model itself."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from mflikeplik.results.chains import cobaya_files
from mflikeplik.results.chains.chain import Chain
from mflikeplik.results.run_model import build_model, script_part, settings_file
from mflikeplik.support.arrays import Array, BoolArray
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate.refining import RefinedFit
from mflikeplik.surrogate.search.gaussian import Gaussian
from mflikeplik.surrogate.theory_block import surrogate_in, with_the_code, with_the_surrogate

_CHECKED_SAMPLES = 8
_LARGEST_MISMATCH = 1.0  # rms in chi2, or five tolerances: far above a fit's error or any rounding


def say(text: str) -> None:
    """Progress, which is no part of a result."""
    print(text, file=sys.stderr, flush=True)


class Posterior:
    """Points hold the sampled parameters in the order of ``names``, the theories' own first.

    ``names`` are the standard ones, as in ``chain``. Results are Cobaya's `LogPosterior`.
    """

    def __init__(self, chain: Chain, info: Mapping[str, Any], packages_path: Path | None) -> None:
        if not info:
            raise InputError(f"{chain.name} is not a run of Cobaya's, so it has no model to build.")
        if part := script_part(info):
            raise InputError(
                f"{part} of {settings_file(chain)} is the code of a script, or an object in one. "
                "In that script, use mflikeplik.open_chain(root, info=info)."
            )
        self.chain = chain
        self.model, self.fit = _model_and_fit(chain, info, packages_path)
        own = list(self.model.parameterization.sampled_params())
        stored = cobaya_files.standard_names_in(chain.name)
        if absent := [name for name in own if stored.get(name) not in chain.varied]:
            raise InputError(f"{absent[0]} has not moved in {chain.name}. Let it run longer.")
        theories, users = set(self.model.theory.values()), self.model.sampled_dependence
        self._order = np.argsort([not theories & set(users[n]) for n in own], kind="stable")
        self._back = np.argsort(self._order)
        self.own_names = [own[index] for index in self._order]
        self.names = [stored[name] for name in self.own_names]
        self.derived = [stored.get(n, n) for n in self.model.parameterization.derived_params()]
        self.is_cosmological: BoolArray = np.array(
            [bool(theories & set(users[name])) for name in self.own_names]
        )
        self.priors = [self.model.prior.pdf[index] for index in self._order]
        self.bounds: Array = np.array([prior.support() for prior in self.priors], dtype=float)
        self.samples = np.column_stack([chain.varied[name] for name in self.names])
        covariance = np.atleast_2d(np.cov(self.samples.T, aweights=chain.weights, ddof=0))
        self.moments = Gaussian(np.average(self.samples, 0, chain.weights), covariance)
        self._hold_to_chain()

    def __call__(self, x: Array, *, derived: bool = False) -> Any:
        """By the fit, however far the point is from its calls, or by the model if there is none."""
        if self.fit:
            self.fit.answer()
        return self._evaluate(x, derived)

    def by_the_code(self, x: Array) -> Any:
        """With the derived parameters. A call is kept, and enters the fit when that is refined."""
        if self.fit:
            self.fit.answer_by_the_code()
        return self._evaluate(x, True)

    def refine(self, around: Sequence[Array] = ()) -> None:
        """Fit the calls so far, and first make more at the most useful of some points."""
        if self.fit:
            self.fit.refine([x[self._back] for x in around])

    def reset(self) -> None:
        """Go back to the chain's own fit, so that no result depends on what was asked before."""
        if self.fit:
            self.fit.reset()

    def error_at(self, x: Array) -> float:
        """The rms error in chi2 to expect of the fit there."""
        return self.fit.error_at(x[self._back]) if self.fit else 0.0

    @property
    def is_single_peak(self) -> bool:
        """Whether a search has found the posterior to be close to a Gaussian."""
        return self.fit is not None and self.fit.is_gaussian

    def _evaluate(self, x: Array, derived: bool) -> Any:
        with np.errstate(all="ignore"):
            return self.model.logposterior(x[self._back], return_derived=derived, _no_check=True)

    def _hold_to_chain(self) -> None:
        chain, start = self.chain, perf_counter()
        rows = np.linspace(0, len(self.samples) - 1, _CHECKED_SAMPLES).astype(int)
        now = np.array([self(x).logpost for x in self.samples[rows]])
        seconds = (perf_counter() - start) / len(rows)
        mismatch = 2 * np.sqrt(np.median((now - chain.logpost[rows]) ** 2))
        if not mismatch < max(_LARGEST_MISMATCH, 5 * self.fit.tolerance if self.fit else 0):
            raise InputError(
                f"The model of {settings_file(chain)} does not give the posterior that the samples "
                f"hold: chi2 differs by about {mismatch:.2g}. Its code or its data have changed "
                "since the run. Restore them."
            )
        if not self.fit:
            say(
                f"{chain.name} has no fit, so its model is evaluated itself, at "
                f"{1e3 * seconds:.2g} ms a point."
                f" A maximum takes about {100 * len(self.names)} points, a profile 20 "
                "maxima, and an evidence 8000 points."
            )


def _model_and_fit(
    chain: Chain, info: Mapping[str, Any], packages_path: Path | None
) -> tuple[Any, RefinedFit | None]:
    """A chain of CAMB or CLASS gets the surrogate in its place, unless that cannot serve it."""
    given, source = info.get("theory") or {}, settings_file(chain)
    theories = with_the_surrogate(given)
    if not (name := surrogate_in(theories)):
        return build_model(info, packages_path, source), None
    options, path = theories[name] or {}, cobaya_files.companion(Path(chain.name), "surrogate.npz")
    idle = theories | {name: options | {"max_calls": 0}}
    is_own = surrogate_in(given) and options.get("max_calls") != 0 and path.is_file()

    def announce(fault: str) -> None:
        start = f"{fault} A new fit" if fault else f"{chain.name} has no fit, so one"
        say(
            f"{start} is made. That takes some tens of calls of its Boltzmann code, or about 200 "
            "for a hard posterior, less any in the cache."
        )

    try:
        model = build_model({**info, "theory": idle}, packages_path, source)
        training = model.theory[name].trained_for(path if is_own else None, announce)
    except InputError as error:
        if is_own:
            raise
        say(f"The surrogate cannot stand in for the code of {chain.name}. {error}")
        return build_model({**info, "theory": with_the_code(given)}, packages_path, source), None
    return model, training and RefinedFit(training)
