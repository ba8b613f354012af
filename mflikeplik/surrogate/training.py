"""Getting a fit for a run: the one that its chain began with, or else the result of a search."""

import logging
from collections.abc import Mapping
from numbers import Real
from pathlib import Path

from mflikeplik.support.errors import InputError
from mflikeplik.surrogate.code.cache import Cache
from mflikeplik.surrogate.code.calls import digest
from mflikeplik.surrogate.code.ranks import Ranks, Spread
from mflikeplik.surrogate.code.wrapped import Solver
from mflikeplik.surrogate.search.rounds import Limits, Search
from mflikeplik.surrogate.search.start import Hint, first_guess
from mflikeplik.surrogate.search.target import Target
from mflikeplik.surrogate.search.trained import Trained


class Training:
    """For one model, with ``region`` as a hint of where its posterior is."""

    def __init__(
        self, target: Target, solver: Solver, region: Mapping[str, Hint], log: logging.Logger
    ) -> None:
        translate = solver.code.theory.translate_param
        if unknown := sorted(set(region) - set(map(translate, solver.inputs))):
            raise InputError(
                f"region: {', '.join(unknown)} is not among the parameters that go to "
                f"{solver.code.name}, which are {', '.join(solver.inputs)}."
            )
        self._target, self._log = target, log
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
        self.is_the_chains_own = False

    def run(self, limits: Limits, chain_file: Path | None) -> Trained:
        """Every process must call this. ``chain_file`` has the fit of a chain that is resumed."""
        ranks = Ranks.agreeing_on(digest([vars(self.cache.identity), self._target.names]))

        def plan(spread: Spread) -> tuple[Trained, bool]:
            file = chain_file
            try:
                if file and (trained := self._resumed(file)):
                    return trained, True
            except InputError as error:
                self._log.warning("Not used: %s", error)
                file = None
            search = Search(self._target, self.cache, spread, ranks.size, limits, self._log)
            return search.run(self._guess, file), False

        trained, self.is_the_chains_own = ranks.lead(plan, self.cache.call)
        return trained

    def _resumed(self, path: Path) -> Trained | None:
        asked = {key for key, product in self.cache.solver.products.items() if product.asked}
        trained, identity, sampled = Trained.read(path, asked)
        whole = asked <= trained.fit.calls[0].outputs.keys() and sampled == self._target.names
        return trained if whole and identity.same(self.cache.identity) else None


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
    return trained, varied
