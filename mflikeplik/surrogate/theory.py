"""The surrogate as a Cobaya theory."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from cobaya import mpi
from cobaya.log import LoggedError
from cobaya.model import DummyModel
from cobaya.output import Output, OutputReadOnly
from cobaya.sampler import Sampler
from cobaya.samplers.evaluate import Evaluate
from cobaya.theories.camb import CAMB
from cobaya.theory import Provider

from mflikeplik.likelihoods.copying import CopiesAlone
from mflikeplik.support.enclosing import enclosing
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate import steering
from mflikeplik.surrogate.answers import Answers
from mflikeplik.surrogate.beside import beside, scatter_from_chain, write_record
from mflikeplik.surrogate.code.calls import Outputs
from mflikeplik.surrogate.code.products import REFUSED
from mflikeplik.surrogate.code.wrapped import Code, Solver, code_class
from mflikeplik.surrogate.search.rounds import Limits
from mflikeplik.surrogate.search.start import parse_hint
from mflikeplik.surrogate.search.target import Answer, Target
from mflikeplik.surrogate.serving import Serving
from mflikeplik.surrogate.training import Training, chains_fit

_PASSED_ON = ("extra_args", "renames", "path", "ignore_obsolete")
_CAMB_ONLY = ("external_primordial_pk", "use_non_linear_ratio")


class Surrogate(Serving, CopiesAlone):
    """Stands in for the theory ``camb``, or with ``code: classy`` for CLASS.

    It takes that theory's options, such as ``path`` and ``extra_args``. At initialisation it finds
    the run's posterior in about a hundred calls, and fits the code's outputs there. Far from the
    posterior it calls the code.

    ``tolerance`` (0.2) is the rms error in chi2 that the fit may have, and ``max_calls`` (300) what
    one run may spend on it; with 0 there is no fit. ``region`` gives a parameter's rough posterior
    as a hint, as ``{mean: ..., sigma: ...}``. ``steer: false`` leaves the sampler alone.
    """

    extra_args: dict[str, Any] | None = None
    region: dict[str, Any] | None = None
    renames: ClassVar[dict[str, str]] = CAMB.get_defaults()["renames"]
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

    _at_resume_prefer_new: ClassVar[list[str]] = [
        *("version", "path", "region", "tolerance", "max_calls", "steer")
    ]

    def set_instance_defaults(self) -> None:
        self.code, self.path, self.ignore_obsolete = "camb", None, False
        self.tolerance, self.max_calls, self.steer = 0.2, 300, True

    @classmethod
    def get_modified_defaults(
        cls, defaults: dict[str, Any], input_options: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        """Parameters have the aliases that the chosen code gives them."""
        try:
            code = code_class((input_options or {}).get("code", "camb"))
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
            super().initialize()
            self._hints = {
                self.translate_param(name): parse_hint(name, entry)
                for name, entry in (self.region or {}).items()
            }
            # What the run file does not give is left to the defaults of the code's own class.
            options = {name: value for name in _PASSED_ON if (value := getattr(self, name))}
            self._code = Code(self.code, options, self.packages_path)
        self._requirements: list[tuple[str, Any]] = []
        self._answers: Answers | None = None
        self._sampler: Any = None
        self._solver: Solver

    def __getstate__(self) -> dict[str, Any]:
        """A copy keeps the fit, and leaves the model and its sampler behind."""
        state = {**super().__getstate__(), "_sampler": None, "_target": None}
        if "_solver" in state:
            state["_answer"] = self._answers.careful if self._answers else self._solver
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
        for option in _CAMB_ONLY:
            if getattr(self, option, False):
                raise InputError(
                    f"The surrogate cannot serve `{option}`: it fits functions of numbers, not of "
                    "another theory's tables. Use the theory `camb`."
                )

    def get_version(self) -> str | None:
        return self._code.theory.get_version()

    @classmethod
    def get_bibtex(cls) -> str:
        """Cobaya asks without the options, so this is the default code's."""
        return CAMB.get_bibtex()

    def get_allow_agnostic(self) -> bool:
        return self._code.theory.get_allow_agnostic()

    def get_can_support_params(self) -> set[str]:
        return self._code.inputs

    def get_can_provide_params(self) -> set[str]:
        required = {name for name in self.get_requirements() if isinstance(name, str)}
        return set(self._code.theory.get_can_provide_params()) - required

    def get_can_provide(self) -> list[str]:
        return list(REFUSED)  # so that they are refused by name

    def must_provide(self, **requirements: Any) -> None:
        for name in requirements.keys() & REFUSED:
            raise LoggedError(
                self.log,
                f"A likelihood asks for {name}, which the surrogate cannot serve: it is no array "
                f"of fixed shape. Use the theory `{self.code}`; or run without that likelihood, "
                "and add it with Cobaya's `post`.",
            )
        self._requirements += deepcopy(list(requirements.items()))
        self._states.clear()

    def initialize_with_provider(self, provider: Provider) -> None:
        super().initialize_with_provider(provider)
        model = provider.model
        self._answers = None
        with self._logged_errors():
            self._code.options["stop_at_error"] = self.stop_at_error
            inputs = [*self.input_params, *sorted(self.input_params_extra)]
            self._solver = Solver(self._code, inputs, self._requirements, self.output_params)
            self._serve(self._solver.products)
            self._answer: Answer = self._solver
            self._target = target = Target(model, self, self._use)
            users = [model.sampled_dependence[name] for name in target.names[: target.slow]]
            if not self.max_calls:
                self.mpi_info("There is no fit: %s computes each point.", self.code)
            elif enclosing(DummyModel):
                self._prepare_post()
            elif any(issubclass(cls, Evaluate) for cls in enclosing(type)):
                self.mpi_info("Single points are computed by %s itself.", self.code)
            elif not any(like in used for used in users for like in self._customers(model)):
                self.mpi_info("No data constrain the theory, so %s computes each point.", self.code)
            else:
                self._train(model)

    def _customers(self, model: Any) -> list[Any]:
        return [like for like in model.likelihood.values() if like.get_requirements()]

    def _train(self, model: Any) -> None:
        for later in model.components[model.components.index(self) + 1 :]:
            later.initialize_with_provider(self.provider)
        output = next(iter(enclosing(Output)), None)
        self._fit_file = beside(output, "npz") if output else None
        resumed = self._fit_file if output and output.is_resuming() else None
        training = Training(self._target, self._solver, self._hints, self.log)
        limits = Limits(self.tolerance, int(self.max_calls))
        trained = training.run(limits, resumed if resumed and resumed.is_file() else None)
        cache, self._is_new = training.cache, not training.is_the_chains_own
        self._identity = cache.identity
        self._answers = Answers(trained, self._solver, cache.names, self.tolerance, self.log)
        self._use(self._answers.careful)
        calls = f"{trained.made} new calls of {self.code} and {trained.stored} stored ones"
        self.mpi_info(
            "%s: rms error %.2g in chi2 out of sample, %.2g sigma in derived parameters.",
            calls if self._is_new else "The fit that this chain began with",
            *(trained.error.chi2, trained.error.derived),
        )
        if trained.error.chi2 > self.tolerance:
            self.mpi_warning(
                "That is above the tolerance, but all except %.2g of it is the numerical noise of "
                "%s, which a chain with the code itself has too.",
                *(trained.error.misfit, self.code),
            )
        if self.steer:
            steering.start_in_posterior(self._target, trained.posterior, trained.samples)
        if not (output and output.is_resuming()):
            self._keep()

    def _keep(self) -> None:
        """Write the fit and its record beside the chain."""
        if self._answers and self._fit_file and mpi.is_main_process():
            trained, code = self._answers.trained, f"{self.code} {self.get_version()}"
            if self._is_new:
                trained.write(self._fit_file, self._identity, self._target.names)
            record = self._fit_file.with_suffix(".yaml")
            write_record(record, code, trained, self.tolerance, self._answers.true_calls)
        self._is_new = False

    def _prepare_post(self) -> None:
        """Post-processing has only some of the likelihoods, and so no posterior to search."""
        files = [path for o in enclosing(OutputReadOnly) if (path := beside(o, "npz")).is_file()]

        def first(params: Mapping[str, float]) -> Outputs:
            with self._logged_errors():
                found = chains_fit(files[0], self._solver, params) if files else None
            self._answer = self._solver
            if found:
                trained, names = found
                self._answer = Answers(
                    trained, self._solver, names, self.tolerance, self.log
                ).careful
            untested = "the chain's fit, whose error in an added likelihood has not been measured"
            self.mpi_info("Samples are computed by %s.", untested if found else self.code)
            return self._answer(params)

        self._answer = first

    def _use(self, answer: Answer) -> None:
        """Change who answers, and make every component forget what it has computed."""
        self._answer = answer
        for component in self._provider().model.components:
            component._states.clear()

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: float) -> bool:
        with self._logged_errors():
            outputs = self._answer(params)
        if outputs:
            self._fill(state, outputs)
        return bool(outputs)

    def get_auto_covmat(self, params_info: Any, likes_info: Any) -> dict[str, str] | None:
        """For ``covmat: auto``: the covariance that the search found, in a file."""
        if self._answers is None:
            return self._code.theory.get_auto_covmat(params_info, likes_info)
        path = Path(tempfile.mkdtemp(prefix="mflikeplik-"), "surrogate.covmat")
        weakref.finalize(self, shutil.rmtree, path.parent, ignore_errors=True)
        covariance = self._answers.trained.posterior.covariance
        np.savetxt(path, covariance, header=" ".join(self._target.names))
        return {"folder": str(path.parent), "name": path.name}

    def set_cache_size(self, n: int) -> None:
        """A sampler calls this last when it sets itself up: the moment to meet it."""
        super().set_cache_size(n)
        sampler = next(filter(steering.is_mcmc, enclosing(Sampler)), None)
        if not (sampler and (answers := getattr(self, "_answers", None)) and self._target):
            return
        self._sampler = sampler
        if len(sampler.collection) and self._is_new:
            self._use(answers.quick)
            self._check_resumed(scatter_from_chain(sampler))
            self._use(answers.careful)
        self._keep()
        if self.steer:
            self.mpi_info("The chain takes long jumps, and starts from the search's covariance.")
            sampler.get_new_sample = steering.Steering(sampler, self._target, answers)

    def _check_resumed(self, scatter: float) -> None:
        """For a chain whose own fit is not at hand, or not of this code."""
        if scatter <= 2 * self.tolerance:
            self.mpi_info("The fit agrees with the chain's own to %.2g in chi2 (rms).", scatter)
            return
        fault = (
            f"The samples of this chain were not drawn with this theory and these data: their chi2 "
            f"now differs by {scatter:.2g} (rms)."
        )
        if self.version:  # Cobaya hands the chain's version on, unless the user allows changes.
            raise LoggedError(
                self.log, "%s Restore the code and the data, or start afresh with --force.", fault
            )
        self.log.warning("%s Going on, as changes are allowed.", fault)

    def close(self, *args: Any) -> None:
        if not (self._answers and self._sampler):
            return
        if (steps := getattr(self._sampler, "n_steps_raw", None)) is None:
            return
        if steps:
            self._keep()
        if self._answers.true_calls:
            self.mpi_info("%s itself judged %d far trials.", self.code, self._answers.true_calls)
        if self._sampler.converged:
            model, target = self._target.model, self._target
            derived = [p for p in model.parameterization.derived_params() if "chi2" not in p]
            steering.report(self._sampler, [*target.names[: target.slow], *derived], self.log)
