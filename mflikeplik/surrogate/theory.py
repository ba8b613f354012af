"""The Cobaya theory `mflikeplik.Surrogate`: its options, and its set-up before a run."""

import shutil
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from cobaya.log import LoggedError
from cobaya.model import as_requirement_list
from cobaya.theories.camb import CAMB
from cobaya.theory import Provider

from mflikeplik.likelihoods.copying import CopiesAlone
from mflikeplik.likelihoods.shim import CallingRun, calling_run, options_being_installed
from mflikeplik.support.descriptions import first_paragraph
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate.boltzmann.calls import Outputs
from mflikeplik.surrogate.boltzmann.products import REFUSED
from mflikeplik.surrogate.boltzmann.solver import Code, Requirements, Solver, code_class
from mflikeplik.surrogate.boltzmann.upstream import Upstream
from mflikeplik.surrogate.emulator import Emulator
from mflikeplik.surrogate.getters import Serving
from mflikeplik.surrogate.load_or_train import Training, beside, chains_fit, resumed_fit
from mflikeplik.surrogate.search.cobaya_posterior import Answer, Target
from mflikeplik.surrogate.search.start import parse_hint
from mflikeplik.surrogate.search.stopping import Limits, landscape_doubts
from mflikeplik.surrogate.steps import start_in_posterior
from mflikeplik.surrogate.theory_block import DEFAULT_CODE, PASSED_ON

_MAX_CALLS = 500


class Surrogate(Serving, CopiesAlone):
    """An emulator of CAMB or CLASS, which mflikeplik trains on the posterior of the run.

    It takes the place of the theory ``camb`` or ``classy``, and serves spectra, distances and P(k)
    in Cobaya's shapes and units. At initialisation it finds the posterior in some tens or hundreds
    of calls of the Boltzmann code, and fits the outputs there. Far from the posterior it calls the
    Boltzmann code itself. The arguments are the options of its block in a run file.

    Args:
        code: ``"camb"`` (the default), ``"classy"``, or the Cobaya name of a subclass of either.
        extra_args: As for that theory, like ``path`` and its other options.
        tolerance: The rms error in chi2 that the fit may have. The default is 0.2.
        max_calls: The most calls that one run may spend on the search. The default is 500. With 0
            there is no fit.
        region: A hint of where the posterior is, as ``{"mnu": {"mean": 0.05, "sigma": 0.03}}``.
        steer: False leaves the sampler's start, steps and stop as the run file has them.

    Example:
        In a run file:

        .. code-block:: yaml

            theory:
              mflikeplik.Surrogate:  # was camb
                extra_args: {lens_potential_accuracy: 1}
    """

    extra_args: dict[str, Any] | None = None
    region: dict[str, Any] | None = None
    renames: dict[str, str] = CAMB.get_defaults()["renames"]
    speed = 300  # per second, with the time that the likelihood then spends on new spectra

    # Cobaya would take a default for these, in a chain that began without them, as a change.
    code: str
    path: str | None
    ignore_obsolete: bool
    external_primordial_pk: bool
    use_non_linear_ratio: bool
    tolerance: float
    max_calls: int
    steer: bool

    _get_desc: Any = classmethod(first_paragraph)
    _at_resume_prefer_new: ClassVar[list[str]] = [
        *("version", "path", "region", "tolerance", "max_calls", "steer")
    ]

    def set_instance_defaults(self) -> None:
        self.code, self.path, self.ignore_obsolete = DEFAULT_CODE, None, False
        self.tolerance, self.max_calls, self.steer = 0.2, _MAX_CALLS, True

    @classmethod
    def get_modified_defaults(
        cls, defaults: dict[str, Any], input_options: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        """Parameters have the aliases that the chosen code gives them."""
        try:
            code = code_class((input_options or {}).get("code", DEFAULT_CODE))
        except InputError as error:
            raise LoggedError("mflikeplik.Surrogate", "%s", error) from None
        return defaults | {"renames": dict(code.get_defaults().get("renames") or {})}

    @contextmanager
    def _logged_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None

    def initialize(self) -> None:
        with self._logged_errors():
            self._check_options()
            self.renames = self._own_renames()
            super().initialize()
            self._hints = {
                self.translate_param(name): parse_hint(name, entry)
                for name, entry in (self.region or {}).items()
            }
            # What the run file does not give is left to the defaults of the code's own class.
            options = {name: value for name in PASSED_ON if (value := getattr(self, name, None))}
            self._code = Code(self.code, options, self.packages_path)
        self._requirements: list[tuple[str, Any]] = []
        self._needs: set[str] = set()  # of other theories
        self._training: Training | None = None
        self._solver: Solver

    def _own_renames(self) -> dict[str, str]:
        """The user's and the code's. `post` mixes in CAMB's if a step's block has no `code`."""
        cambs, own = (code_class(c).get_defaults().get("renames") for c in ("camb", self.code))
        if own == cambs or not cambs.items() <= self.renames.items():
            return self.renames
        return (own or {}) | {k: v for k, v in self.renames.items() if cambs.get(k) != v}

    def __getstate__(self) -> dict[str, Any]:
        """A copy keeps the fit, and leaves the model and its sampler behind."""
        state = {**super().__getstate__(), "_training": None, "_target": None}
        if "_solver" in state:
            training = self._training
            state["_answer"] = training.emulator.with_fallback if training else self._solver
        return state

    def _check_options(self) -> None:
        for option in ("extra_args", "region"):
            if not isinstance(getattr(self, option) or {}, Mapping):
                raise InputError(f"The option {option} must be a mapping of names to values.")
        for option in ("tolerance", "max_calls"):
            value = getattr(self, option)
            if option == "max_calls" and value == 0:
                continue
            if (
                isinstance(value, bool)
                or not isinstance(value, int | float)
                or not 0 < value < np.inf
            ):
                raise InputError(f"The option {option} must be a positive number, not {value!r}.")

    def get_version(self) -> str | None:
        return self._code.theory.get_version()

    @classmethod
    def get_bibtex(cls) -> str:
        """Cobaya asks without the options, so this is the default code's."""
        return CAMB.get_bibtex()

    @classmethod
    def _to_install(cls) -> Any:
        """The theory whose code `cobaya-install` is to fetch. CAMB comes with this package."""
        code = code_class(options_being_installed().get("code", DEFAULT_CODE))
        return code if hasattr(code, "install") and not issubclass(code, CAMB) else None

    @classmethod
    def is_installed(cls, path: str | None = None, **options: Any) -> bool:
        if not (code := cls._to_install()):
            return True
        own = path if path in (None, "global") else code.get_path(path)
        return bool(code.is_installed(path=own, **options))

    @classmethod
    def install(cls, **options: Any) -> bool:
        return not (code := cls._to_install()) or bool(code.install(**options))

    def get_allow_agnostic(self) -> bool:
        return self._code.theory.get_allow_agnostic()

    def get_can_support_params(self) -> set[str]:
        return self._code.inputs

    def get_can_provide_params(self) -> set[str]:
        required = {name for name, _ in self.get_requirements()}
        return set(self._code.theory.get_can_provide_params()) - required

    def _listed(self) -> Requirements:
        return [tuple(item) for item in as_requirement_list(super().get_requirements())]

    def get_requirements(self) -> Requirements:
        return [*self._listed(), *self._code.needs()]

    def get_can_provide(self) -> list[str]:
        return list(REFUSED)  # so that they are refused by name

    def must_provide(self, **requirements: Any) -> Requirements:
        for name in requirements.keys() & REFUSED:
            raise LoggedError(
                self.log,
                f"A likelihood asks for {name}, which the surrogate cannot serve: it is no array "
                f"of fixed shape. Use the theory `{self.code}`; or run without that likelihood, "
                "and add it with Cobaya's `post`.",
            )
        self._requirements += deepcopy(list(requirements.items()))
        self._states.clear()
        needs = self._code.needs(requirements)
        self._needs.update(name for name, _ in needs)
        return needs

    def initialize_with_provider(self, provider: Provider) -> None:
        super().initialize_with_provider(provider)
        model, run = provider.model, calling_run()
        self._training = None
        with self._logged_errors():
            self._code.options["stop_at_error"] = self.stop_at_error
            needs = self._needs.union(name for name, _ in self.get_requirements())
            self._code.options["requires"] = [name for name, _ in self._listed()]
            upstream = Upstream.supplying(model, needs)
            own = [*self.input_params, *sorted(self.input_params_extra)]
            given = [name for name in sorted(needs) if name in model.input_params]
            self._other_inputs = [p for p in dict.fromkeys(given + upstream.inputs) if p not in own]
            inputs, derived = own + self._other_inputs, self.output_params
            self._solver = Solver(self._code, inputs, self._requirements, derived, upstream)
            self._serve(self._solver.products)
            self._answer: Answer = self._solver
            self._target = Target(model, self, inputs, self._use)
            if not self.max_calls:
                self.mpi_info("There is no fit: %s computes each point.", self.code)
            elif run.is_post:
                self._prepare_post(run)
            elif run.is_evaluate:
                self.mpi_info("Single points are computed by %s itself.", self.code)
            elif not self._is_constrained():
                self.mpi_info("No data constrain the theory, so %s computes each point.", self.code)
            else:
                self._train(model, run)

    def _is_constrained(self) -> bool:
        model, slow = self._target.model, self._target.names[: self._target.slow]
        customers = [like for like in model.likelihood.values() if like.get_requirements()]
        return any(like in model.sampled_dependence[name] for name in slow for like in customers)

    def trained_for(self, path: Path | None, announce: Callable[[str], None]) -> Training | None:
        """For a model that was built without a fit: the one in a file, or else a search's.

        ``announce`` is called before a search, with the reason if the file does not serve. There
        is no fit if no data constrain the theory.
        """
        if not self._is_constrained():
            return None
        limits = Limits(self.tolerance, _MAX_CALLS)
        training = Training(self._target, self._solver, self._hints, limits, self.log)
        training.run(path, together=False, before_search=announce)
        return training

    def _train(self, model: Any, run: CallingRun) -> None:
        for later in model.components[model.components.index(self) + 1 :]:
            later.initialize_with_provider(self.provider)
        limits = Limits(self.tolerance, int(self.max_calls))
        training = Training(self._target, self._solver, self._hints, limits, self.log)
        # A script may build its model in only some MPI processes, which must not wait for others.
        training.run(resumed_fit(run.output), together=run.builds_the_model)
        self._training, trained = training, training.emulator.trained
        calls = f"{trained.made} new calls of {self.code} and {trained.stored} stored ones"
        self.mpi_info(
            "%s: rms error %.2g in chi2 out of sample, %.2g sigma in derived parameters.",
            "The fit that this chain began with" if training.is_the_chains_own else calls,
            *(trained.error.chi2, trained.error.derived),
        )
        if trained.error.chi2 > self.tolerance:
            self.mpi_warning(
                "That is above the tolerance, but all except %.2g of it is the numerical noise of "
                "%s, which a chain with the code itself has too.",
                *(trained.error.misfit, self.code),
            )
        if doubts := landscape_doubts(training.landscape):
            self.mpi_warning("The fit may hide part of the posterior: %s.", "; ".join(doubts))
        if self.steer:
            start_in_posterior(self._target, trained.posterior, trained.samples)

    def _prepare_post(self, run: CallingRun) -> None:
        """Post-processing has only some of the likelihoods, and so no posterior to search."""
        files = [path for o in run.chains_read if (path := beside(o, "npz")).is_file()]

        def first(params: Mapping[str, float]) -> Outputs:
            with self._logged_errors():
                found = chains_fit(files[0], self._solver, params) if files else None
            self._answer = self._solver
            if found:
                trained, names = found
                emulator = Emulator(trained, self._solver, names, self.tolerance, self.log)
                self._answer = emulator.with_fallback
            untested = "the chain's fit, whose error in an added likelihood has not been measured"
            self.mpi_info("Samples are computed by %s.", untested if found else self.code)
            return self._answer(params)

        self._answer = first

    def _use(self, answer: Answer) -> None:
        """Change who answers, and make every component forget what it has computed."""
        if answer == self._answer:
            return
        self._answer = answer
        for component in self._provider().model.components:
            component._states.clear()

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: float) -> bool:
        if self._other_inputs:
            params |= {name: self._provider().params[name] for name in self._other_inputs}
        state["inputs"] = params
        with self._logged_errors():
            outputs = self._answer(params)
        if outputs:
            self._fill(state, outputs)
        return bool(outputs)

    def get_auto_covmat(self, params_info: Any, likes_info: Any) -> dict[str, str] | None:
        """For ``covmat: auto``: the covariance that the search found, in a file."""
        if self._training is None:
            return self._code.theory.get_auto_covmat(params_info, likes_info)
        path = Path(tempfile.mkdtemp(prefix="mflikeplik-"), "surrogate.covmat")
        weakref.finalize(self, shutil.rmtree, path.parent, ignore_errors=True)
        covariance = self._training.emulator.trained.posterior.covariance
        np.savetxt(path, covariance, header=" ".join(self._target.names))
        return {"folder": str(path.parent), "name": path.name}

    def set_cache_size(self, n: int) -> None:
        """A sampler calls this last when it sets itself up: the moment to meet it."""
        super().set_cache_size(n)
        if not (training := getattr(self, "_training", None)):
            return
        # Cobaya's mcmc takes seconds to import, and no sampler is of a class that is not loaded.
        sampler, mcmc = calling_run().sampler, sys.modules.get("cobaya.samplers.mcmc.mcmc")
        if sampler is None:
            self.mpi_warning(
                "The sampler of this run was not found. Unless it is `mflikeplik.MCMC`, it gets "
                "no long jumps, no files beside its chain, and no check that the chain holds the "
                "whole posterior: name that sampler in the place of `mcmc`."
            )
        elif mcmc and isinstance(sampler, mcmc.MCMC):
            from mflikeplik.surrogate.sampler import adopt

            adopt(sampler)
        else:
            training.save(sampler.output)
