"""Runs Cobaya's own `camb` or `classy` theory at chosen points, outside the run's model.

Paths, arguments, units, derived parameters and modified codes then behave as the user knows them.
"""

import inspect
import logging
import re
import sys
import threading
from collections.abc import Collection, Mapping, Sequence
from copy import copy, deepcopy
from functools import cached_property
from typing import Any

import numpy as np
from cobaya.component import get_component_class
from cobaya.input import update_info
from cobaya.likelihood import Likelihood
from cobaya.log import NoLogging
from cobaya.model import Model, as_requirement_list
from cobaya.theories.camb import CAMB
from cobaya.theories.classy import classy
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.yaml import yaml_dump

from mflikeplik.support.arrays import Array
from mflikeplik.support.camb_versions import settings_for
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate.boltzmann import identity
from mflikeplik.surrogate.boltzmann.calls import Outputs, as_stored, digest
from mflikeplik.surrogate.boltzmann.identity import Identity
from mflikeplik.surrogate.boltzmann.products import Product, products_of, read_all
from mflikeplik.surrogate.boltzmann.upstream import SIGNATURE, Upstream, signature
from mflikeplik.surrogate.theory_block import ASSIGNING

Requirements = Sequence[tuple[str, Any]]

_LMAX_SETTINGS = ("lmax", "l_max_scalars")
_ONE_AT_A_TIME = threading.Lock()  # Boltzmann codes keep their state in global variables.
_SAME_SIGNATURE = 1e-8  # far above rounding, and far below any change that the data could see
_IN_A_MODEL = (*ASSIGNING, "requires")  # options that need a model around the theory
_UNREAD = re.compile(r"did not read input parameter\(s\): (.*)")  # CLASS's complaint
_ANGLES = {"cosmomc_theta", "thetastar"}


def code_class(name: object) -> type[BoltzmannBase]:
    """The Cobaya theory of this name, which must be a Boltzmann code."""
    if isinstance(name, str):
        cls = get_component_class(name, kind="theory")
        if issubclass(cls, BoltzmannBase) and not cls.__module__.startswith("mflikeplik"):
            return cls
    raise InputError(f"code: {name!r} is not a Boltzmann code of Cobaya's. Use camb or classy.")


class Code:
    """An installed Boltzmann code, with the options that its own Cobaya theory would take."""

    def __init__(self, name: str, options: Mapping[str, Any], packages_path: str | None) -> None:
        cls = code_class(name)
        own = {key: cls.get_defaults().get(key) for key in ("extra_args", "path")}
        self.name, self.options, self.packages_path = name, own | dict(options), packages_path
        self.is_camb = issubclass(cls, CAMB)
        alone = {key: value for key, value in self.options.items() if key not in _IN_A_MODEL}
        self.theory = cls(deepcopy(alone), packages_path=packages_path)
        extra_args = self.options.get("extra_args") or {}
        self.extra_args = settings_for(self.theory.camb, extra_args) if self.is_camb else extra_args
        self.options["extra_args"] = self.extra_args
        self.inputs = set(self.theory.get_can_support_params())
        self._helpers = list(self.theory.get_helper_theories().values())
        for helper in self._helpers:
            self.inputs.update(helper.get_can_support_params())

    def needs(self, requirements: Mapping[str, Any] | None = None) -> Requirements:
        """What the code asks of other theories: always, or in order to provide ``requirements``."""
        if requirements is None:
            asked = self.theory.get_requirements()
        else:
            asked = self.theory.must_provide(**deepcopy(dict(requirements)))
        inside = {name for helper in self._helpers for name in helper.get_can_provide_methods()}
        return [tuple(r) for r in as_requirement_list(asked or []) if r.name not in inside]

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy loads the code again: its module and its compiled objects cannot be pickled."""
        return Code, (self.name, self.options, self.packages_path)

    @cached_property
    def build(self) -> str:
        cls, theory = type(self.theory), self.theory
        modules = [getattr(theory, n) for n in ("camb", "classy_module") if hasattr(theory, n)]
        # A user's subclass is part of the code, with its parents, their packages and its options.
        homes = {parent.__module__.partition(".")[0] for parent in cls.__mro__}
        if not (others := sorted(homes - {"cobaya", "builtins"})):
            return identity.build_of(*modules)
        modules += [sys.modules[name] for name in others]
        return digest([identity.build_of(*modules), yaml_dump(cls.get_defaults())])

    @cached_property
    def _defaults(self) -> Mapping[str, Any]:
        if self.is_camb:
            return identity.camb_defaults(self.theory.camb, self.extra_args)
        return identity.CLASS_DEFAULTS if isinstance(self.theory, classy) else {}

    def essential(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The settings that make a physical model: without lmax, and without any default."""
        if self.is_camb:
            settings = settings_for(self.theory.camb, settings)
        return {
            name: identity.by_content(value)
            for name, value in settings.items()
            if name not in _LMAX_SETTINGS
            and not (isinstance(value, int | float) and self._defaults.get(name) == value)
        }

    def hubble_range(self, inputs: Collection[str]) -> tuple[float, float] | None:
        """The H0 outside which CAMB rejects a model that is given by its acoustic scale."""
        if not (self.is_camb and _ANGLES.intersection(inputs)):
            return None
        arguments = inspect.signature(self.theory.camb.CAMBparams.set_cosmology).parameters
        low, high = self.extra_args.get("theta_H0_range", arguments["theta_H0_range"].default)
        return low, high


class _Customer(Likelihood):
    """Asks for what the run's own likelihoods do."""

    wants: Any = None

    def get_requirements(self) -> Requirements:
        return deepcopy(self.wants)


class Solver:
    """A code that is set up for some inputs, requirements and derived parameters.

    The ``inputs`` include those of the theories ``upstream``.
    """

    def __init__(
        self,
        code: Code,
        inputs: Sequence[str],
        requirements: Requirements,
        derived: Sequence[str],
        upstream: Upstream | None = None,
    ) -> None:
        self.code, self.inputs, self._upstream = code, list(inputs), upstream or Upstream()
        self._requirements, self._derived = list(requirements), list(derived)
        wants = [(name, options) for name, options in requirements if name not in derived]
        if code.hubble_range(inputs) and "H0" not in derived:
            wants.append(("H0", None))
        # The lensing potential is kept for later runs, where asking for it changes no setting.
        if "lens_potential_accuracy" in code.extra_args and any(name == "Cl" for name, _ in wants):
            wants.append(("Cl", {"pp": 2}))
        options, others = deepcopy(code.options), deepcopy(self._upstream.theories)
        if "input_params" in options:
            options["input_params"] = [name for name in options["input_params"] if name in inputs]
        derived = [*derived, *(name for name in self._upstream.outputs if name not in inputs)]
        info = update_info(
            {
                "theory": {code.name: options},
                "likelihood": {"customer": {"external": _Customer, "wants": wants}},
                "params": dict.fromkeys(inputs, 0.0) | dict.fromkeys(derived),
            }
        )
        if not wants:
            info["likelihood"] = update_info({"likelihood": {"one": None}})["likelihood"]
        theories = others | info["theory"]
        self._model = Model(info["params"], info["likelihood"], None, theories, code.packages_path)
        self._parts = [c for c in self._model._component_order if c in self._model.theory.values()]
        self._before = [part for part in self._parts if part.get_name().startswith(tuple(others))]
        self._theory = theory = self._model.theory[code.name]
        lmax = max(code.extra_args.get(name, 0) for name in _LMAX_SETTINGS)
        redshifts = np.sort(theory.extra_args.get("redshifts", [])) if code.is_camb else None
        self._complete_requests()
        self.products = products_of(theory, lmax, redshifts)
        if others:
            self.products[SIGNATURE] = Product(SIGNATURE, self._signature, asked=False)
        self._numerics = self._added_settings()

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, (self.code, self.inputs, self._requirements, self._derived, self._upstream)

    def _complete_requests(self) -> None:
        """A likelihood may use P(k) as far as the user's own kmax."""
        for name, options in self._theory.requested().items():
            if name[0] == "Pk_grid":
                settings = self._theory.extra_args
                options["k_max"] = settings.get("kmax", settings.get("P_k_max_1/Mpc"))

    def _added_settings(self) -> dict[str, Any]:
        theory, own = self._theory, self.code.essential(self.code.extra_args)
        added = {**theory.extra_args, **getattr(theory, "extra_attrs", {})}
        if isinstance(added.get("output"), str):
            added["output"] = sorted(added["output"].split())
        given = self.code.extra_args
        return {
            name: value
            for name, value in added.items()
            if name in _LMAX_SETTINGS
            or (name not in given and not isinstance(value, type))
            or (name in own and name in given and not np.array_equal(value, given[name]))
        }

    def identity(self, params: Mapping[str, float], varied: Collection[str]) -> Identity:
        """That of calls in which only ``varied`` differ from ``params``."""
        code, translate = self.code, self._theory.translate_param
        fixed = {translate(name): value for name, value in params.items() if name not in varied}
        settings = code.essential({**code.extra_args, **fixed})
        if self._upstream.theories:
            settings[SIGNATURE] = self._upstream.content
        names = tuple(sorted(map(translate, varied)))
        return Identity(code.name, code.build, names, settings, self._numerics)

    def only(self, keys: Collection[str], params: Mapping[str, float]) -> "Solver":
        """A fast solver for some products of the background, which works at ``params``."""
        names = {self.products[key].requirement for key in keys}
        requirements = [item for item in self._requirements if item[0] in names]
        derived = [name for name in self._derived if name in names]

        def without(unwanted: Collection[str]) -> Solver:
            code = copy(self.code)
            code.extra_args = {k: v for k, v in code.extra_args.items() if k not in unwanted}
            code.options = code.options | {"extra_args": code.extra_args}
            inputs = [p for p in self.inputs if self._theory.translate_param(p) not in unwanted]
            return Solver(code, inputs, requirements, derived, self._upstream)

        perturbations = ["sigma8", "output", "lensing"]
        solver = without(perturbations)
        # CLASS refuses any setting that it has no use for, and names those.
        if isinstance(self._theory, classy) and (
            unread := _UNREAD.search(solver.complaint(params))
        ):
            return without([*perturbations, *unread[1].strip().split(", ")])
        return solver

    def __call__(self, params: Mapping[str, float]) -> Outputs:
        """The products at one point, or none if the code rejects it."""
        with _ONE_AT_A_TIME:
            return self._solve(params)

    def has_upstream_of(self, outputs: Outputs, params: Mapping[str, float]) -> bool:
        """Whether the theories upstream give at ``params`` what they gave for these outputs."""
        if not self._before:
            return True
        if not (SIGNATURE in outputs and self._compute(self._before, params)):
            return False
        return bool(abs(self._signature() - outputs[SIGNATURE]) < _SAME_SIGNATURE)

    def _signature(self, _: object = None) -> Array:
        return signature([part.current_state for part in self._before])

    def _compute(self, parts: Sequence[Any], params: Mapping[str, float]) -> bool:
        self._model.provider.set_current_input_params(dict(params))
        return all(
            part.check_cache_and_compute(
                {name: params[name] for name in part.input_params}, want_derived=True, cached=False
            )
            for part in parts
        )

    def complaint(self, params: Mapping[str, float]) -> str:
        """The code's own message at a point that it rejects, if it has one."""
        parts = {part: part.stop_at_error for part in self._model.theory.values()}
        try:
            for part in parts:
                part.stop_at_error = True
            with NoLogging(logging.CRITICAL):
                self(params)
        except Exception as error:  # Each code has its own kinds.
            return str(error).strip()
        finally:
            for part, stops in parts.items():
                part.stop_at_error = stops
        return ""

    def _solve(self, params: Mapping[str, float]) -> Outputs:
        if not self._compute(self._parts, params):
            return {}
        outputs = read_all(self._theory, self.products)
        if absent := [key for key, p in self.products.items() if p.asked and key not in outputs]:
            raise InputError(f"{self.code.name} does not give {', '.join(absent)}. Ask for less.")
        # Like Cobaya, keep a point at which only a derived parameter is undefined.
        finite = all(np.isfinite(v).all() or k.startswith("parameter/") for k, v in outputs.items())
        return as_stored(outputs) if finite else {}
