"""Loads a resumed chain's emulator, or trains a new one, and saves it beside the chain."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from cobaya import mpi
from cobaya.output import OutputReadOnly

from mflikeplik.support.errors import InputError
from mflikeplik.surrogate import record
from mflikeplik.surrogate.boltzmann.cache import Cache
from mflikeplik.surrogate.boltzmann.calls import digest
from mflikeplik.surrogate.boltzmann.ranks import Ranks, Spread
from mflikeplik.surrogate.boltzmann.solver import Solver
from mflikeplik.surrogate.emulator import Emulator
from mflikeplik.surrogate.search.cobaya_posterior import Target
from mflikeplik.surrogate.search.emulated_posterior import Explorer
from mflikeplik.surrogate.search.posterior_map import Landscape
from mflikeplik.surrogate.search.result import Trained
from mflikeplik.surrogate.search.rounds import Search, explored
from mflikeplik.surrogate.search.start import Hint, first_guess
from mflikeplik.surrogate.search.stopping import Limits, landscape_doubts


def beside(output: OutputReadOnly, ending: str) -> Path:
    """ROOT.surrogate.npz holds the fit, and ROOT.surrogate.yaml says how good it is."""
    return Path(f"{output.file_updated.removesuffix('updated.yaml')}surrogate.{ending}")


def resumed_fit(output: OutputReadOnly | None) -> Path | None:
    """Where the fit is kept of the chain that a run resumes, if it resumes one."""
    return beside(output, "npz") if output and output.is_resuming() else None


class _OtherFitError(Exception):
    """A stored fit is sound, but is not for this model. The message says what differs."""


class Training:
    """For one model, with ``region`` as a hint of where its posterior is."""

    emulator: Emulator

    def __init__(
        self,
        target: Target,
        solver: Solver,
        region: Mapping[str, Hint],
        limits: Limits,
        log: logging.Logger,
    ) -> None:
        translate = solver.code.theory.translate_param
        if unknown := sorted(set(region) - set(map(translate, solver.inputs))):
            raise InputError(
                f"region: {', '.join(unknown)} is not among the parameters that go to "
                f"{solver.code.name}, which are {', '.join(solver.inputs)}."
            )
        self.target, self._limits, self._log = target, limits, log
        self._guess = first_guess(target, region, translate)
        params = target.params(self._guess.mean) or {}
        for name in target.varied:
            if not isinstance(params[name], Real):
                raise InputError(
                    f"{name} varies, and is {params[name]!r}: the surrogate can only vary single "
                    "numbers. Use an input that is one (for CLASS's equal masses, one m_ncdm with "
                    f"deg_ncdm), or the theory `{solver.code.name}`."
                )
        self.cache = Cache(solver, params, target.varied, log)
        self.is_the_chains_own = self.is_shared = False

    @property
    def landscape(self) -> Landscape:
        assert self.emulator.trained.landscape
        return self.emulator.trained.landscape

    def run(
        self,
        path: Path | None,
        *,
        together: bool,
        search: bool = True,
        before_search: Callable[[str], None] = lambda _: None,
    ) -> None:
        """Put a fit in the model: a chain's own from the file ``path``, or else a search's.

        Without ``search``, the present fit stays if the chain has none. With ``together``, all MPI
        processes must call this, and those that have the same model get the same fit.
        ``before_search`` is told why the file does not serve, or "" if there is none.
        """
        key = digest([vars(self.cache.identity), self.target.names])
        ranks, self.is_shared = Ranks.agreeing_on(key) if together else Ranks(), together

        def plan(spread: Spread) -> tuple[Trained, bool]:
            file = path if path and path.is_file() else None
            fault = ""
            try:
                if file:
                    return self._resumed(file), True
            except _OtherFitError as error:
                fault = f"{file} is not used: {error}."
                self._log.info("%s", fault)
            except InputError as error:
                self._log.warning("Not used: %s", error)
                file, fault = None, f"{file} cannot be read."
            if not search:
                return self.emulator.trained, False
            before_search(fault)
            rounds = Search(self.target, self.cache, spread, ranks.size, self._limits, self._log)
            return rounds.run(self._guess, file), False

        trained, self.is_the_chains_own = ranks.lead(plan, self.cache.call)
        solver, tolerance = self.cache.solver, self._limits.tolerance
        self.emulator = Emulator(trained, solver, self.cache.names, tolerance, self._log)
        self.target.use(self.emulator.with_fallback)

    def _resumed(self, path: Path) -> Trained:
        target, cache = self.target, self.cache
        asked = {key for key, product in cache.solver.products.items() if product.asked}
        trained, identity, sampled = Trained.read(path, asked)
        calls = trained.fit.calls
        if sampled != target.names:
            raise _OtherFitError("it is for other sampled parameters, or another order of them")
        if lacking := sorted(asked - calls[0].outputs.keys()):
            raise _OtherFitError(f"it lacks {', '.join(lacking)}")
        if not identity.same(cache.identity):
            raise _OtherFitError(identity.change_to(cache.identity))
        if not all(map(cache.is_current, calls)):
            raise _OtherFitError("a theory that feeds the code now gives other results")
        if trained.landscape is None:  # A fit of format 2 or 3 has none.
            explorer = Explorer(target, trained.fit, cache.names, trust_region=False)
            peak = explorer.gaussian([trained.posterior, self._guess])
            landscape = explored(target, cache, trained.fit, calls, [peak]).landscape
            trained = replace(trained, landscape=landscape)
        return trained

    def save(
        self, output: OutputReadOnly | None, coverage: Mapping[str, Any] | None = None
    ) -> None:
        """Write the fit beside a run's output, and its record with the check of ``coverage``."""
        if not output:
            return
        trained, code = self.emulator.trained, self.cache.solver.code
        if mpi.is_main_process():
            if not self.is_the_chains_own:
                trained.write(beside(output, "npz"), self.cache.identity, self.target.names)
            doubts = landscape_doubts(self.landscape)
            unchecked = record.coverage_entry(record.UNCHECKED, self.landscape.in_doubt, doubts)
            content = {
                "code": f"{code.name} {code.theory.get_version()}",
                "calls_made": trained.made,
                "calls_from_the_cache": trained.stored,
                "calls_in_the_fit": len(trained.fit.calls),
                "calls_while_sampling": self.emulator.true_calls,
                "rms_error_in_chi2": float(f"{trained.error.chi2:.3g}"),
                "rms_error_in_derived_parameters_in_sigma": float(f"{trained.error.derived:.3g}"),
                "tolerance": self._limits.tolerance,
                "coverage": coverage or unchecked,
            }
            record.write_record(beside(output, "yaml"), content)
        self.is_the_chains_own = True


def chains_fit(
    path: Path, solver: Solver, params: Mapping[str, float]
) -> tuple[Trained, list[str]] | None:
    """A chain's own fit and the names of its parameters, if it serves a post-processing step."""
    asked = {key: product for key, product in solver.products.items() if product.asked}
    trained, identity, _ = Trained.read(path, asked)
    names = {solver.code.theory.translate_param(name): name for name in params}
    if not names.keys() >= set(identity.varied):
        return None
    varied = [names[name] for name in identity.varied]
    now, outputs = solver.identity(params, varied), trained.fit.calls[0].outputs
    if (now.model, now.build) != (identity.model, identity.build):
        return None
    for key, product in asked.items():
        if key not in outputs or (product.lmax and len(outputs[key]) <= product.lmax):
            return None
    for call in trained.fit.calls:
        if not solver.has_upstream_of(
            call.outputs, {**params, **dict(zip(varied, call.point, strict=True))}
        ):
            return None
    return trained, varied
