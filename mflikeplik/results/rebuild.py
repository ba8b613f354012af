"""A Cobaya run's model at its best point, built again and held to the chi2 that the run stored.

The parameters take their stored values, so that none of the run's lambdas is executed. Python code
that its option `model` names is run, as its theory's is.
"""

import logging
from collections.abc import Mapping
from copy import deepcopy
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import get_model
from cobaya.component import get_component_class
from cobaya.log import LoggedError

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.cuts import kept
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats.sacc_input import is_sacc
from mflikeplik.datasets.native_lite_cut import NativeLiteCut
from mflikeplik.datasets.sources import BUNDLED_EDITIONS, PARTS, load_any, load_selected
from mflikeplik.likelihoods.lite import Lite
from mflikeplik.likelihoods.options import DatasetOptions, selection_in
from mflikeplik.model.spectrum import KINDS
from mflikeplik.results.chains import cobaya_files
from mflikeplik.results.chains.best_fit import BestFit
from mflikeplik.results.chains.names import standard_name, with_camb_inputs
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.upgrade.chains import keep_low_ee

Components = dict[str, dict[str, Any]]

_KINDS = ("tt", "te", "ee")
# The chi2 of a run's own code comes back but for the rounding of the stored parameters. A surrogate
# has an error, and a code's numerical settings follow whichever likelihoods are present.
_EXACT, _NUMERICAL = 0.1, 2.0


class Rebuilt:
    """The run behind ``fit``, for a look at ``dataset``. It need not be a run of Cobaya's."""

    def __init__(self, fit: BestFit, dataset: str) -> None:
        self._fit, self._dataset = fit, dataset
        settings = fit.cobaya_settings
        self._info = cobaya_files.read_info(settings) if settings.is_file() else {}
        self._theories, self._likelihoods = (
            {name: dict(options or {}) for name, options in (self._info.get(kind) or {}).items()}
            for kind in ("theory", "likelihood")
        )
        keep_low_ee(self._likelihoods)
        self._ours = {
            name: cls
            for name, options in self._likelihoods.items()
            if (cls := _ours(name, options))
        }
        #: What could and could not be checked, in words.
        self.check = ""

    @property
    def is_lite(self) -> bool:
        """Whether the run marginalized the foregrounds, and so has no values for them."""
        return any(issubclass(cls, Lite) for cls in self._ours.values())

    def dataset_used(self) -> str:
        """The option `dataset` of the run's first likelihood that has one."""
        for name in self._ours:
            if dataset := self._likelihoods[name].get("dataset"):
                return str(dataset)
        raise InputError(
            f"{self._fit.description} is not from a Cobaya run on a dataset of mflikeplik's. "
            "Name such a chain."
        )

    @cached_property
    def edition(self) -> Path:
        """The folder that was `bundled` to the run, if that is the dataset being looked at."""
        for name in self._ours:
            if self._dataset == "bundled" == self._likelihoods[name].get("dataset"):
                return self._built(name)._edition
        return BUNDLED_EDITIONS[0]

    def _built(self, name: str) -> Any:
        cls, options = self._ours[name], self._likelihoods[name]
        known = {key: options[key] for key in cls._option_names() if key in options}
        # The command itself says what the likelihood would log.
        disabled = logging.root.manager.disable
        logging.disable(logging.WARNING)
        try:
            return self._guarded(cls, known, packages_path=self._info.get("packages_path"))
        finally:
            logging.disable(disabled)

    def as_modelled(self, whole: Dataset) -> Dataset:
        """The dataset under the run's option `model`, and its choice of a SACC file's spectra."""
        for name in self._ours:
            options = self._likelihoods[name]
            if is_sacc(Path(self._dataset).expanduser()):
                whole = load_selected(self._dataset, selection_in(options))
            if options.get("model"):
                return whole.with_model(options["model"])
        return whole

    def data(self, whole: Dataset | CmbOnly) -> Dataset | CmbOnly:
        """The bins that the run used, with any parts that it took from other sources."""
        if not self._ours:
            return whole
        (name, cls), *others = self._ours.items()
        options = self._likelihoods[name]
        mixed = any(options.get(part) for part in PARTS)
        if mixed and not others and str(options.get("dataset")) == self._dataset:
            like = self._built(name)
            is_as_used = isinstance(whole, CmbOnly) or not self.is_lite
            return like.data if is_as_used else like.before_marginalizing()
        keep = np.zeros(len(whole.bandpowers), dtype=bool)
        for name, cls in self._ours.items():
            options = self._likelihoods[name]
            cuts = {key: options.get(key) for key in ("lmin", "lmax", "commands")}
            if params := options.get("dataset_params"):
                used = kept(whole, kinds=KINDS, **cuts)
                used[used] = NativeLiteCut.parse(params).kept(whole.select(used))
            else:
                used = kept(whole, kinds=cls._kinds, **cuts)
            keep |= used
        return whole.select(keep)

    def spectra(self, lmax: Mapping[str, int]) -> dict[str, Array]:
        """D_ell in muK^2 from ell = 0, at least to the ``lmax`` of each kind."""
        if not self._theories:
            raise self._refusal("it is not from a Cobaya run with a theory")
        if scripts := [name for name, options in self._theories.items() if "external" in options]:
            raise self._refusal(f"its theory {scripts[0]} is the code of a script")
        components = (*self._theories.values(), *self._likelihoods.values())
        if not any("input_params" in options for options in components):
            raise self._refusal(
                f"{self._fit.cobaya_settings} does not say which component took which parameter, "
                "as after a run that Cobaya refused. Resume the chain with `cobaya-run -r`, which "
                "writes that again"
            )
        usable = {n: o for n, o in self._likelihoods.items() if "external" not in o}
        try:
            model = self._guarded(self._model, usable)
        except InputError:  # The data of another likelihood may not be installed here.
            model = self._guarded(self._model, {name: usable[name] for name in self._ours})
        whole = list(model.likelihood) == list(self._likelihoods)
        self._hold_to_stored_chi2(model, whole)
        asked: dict[str, int] = {}
        for requests in model.requested().values():
            for request in (r for r in requests if r.name == "Cl"):
                asked |= {k: max(v, asked.get(k, 0)) for k, v in request.options.items()}
        if any(asked.get(kind, 0) < last for kind, last in lmax.items()):
            self._guarded(model.add_requirements, {"Cl": dict(lmax)})
            self._evaluate(model)
        return {
            kind: np.array(dl)
            for kind, dl in model.provider.get_Cl(ell_factor=True).items()
            if kind in _KINDS
        }

    def _model(self, likelihoods: Components) -> Any:
        likelihoods, theories = deepcopy(likelihoods), deepcopy(self._theories)
        for name in self._ours:
            self._find_moved_dataset(likelihoods[name])
        params: dict[str, Any] = {}
        for options in (*theories.values(), *likelihoods.values()):
            params |= {name: self._value(name) for name in options.pop("input_params", None) or ()}
            params |= dict.fromkeys(options.pop("output_params", None) or ())
            options.pop("prior", None)
        info = {"theory": theories, "likelihood": likelihoods or {"one": {}}, "params": params}
        model = get_model(
            info, packages_path=self._info.get("packages_path"), debug=logging.CRITICAL
        )
        if free := list(model.parameterization.sampled_params()):
            raise self._refusal(f"the run does not say which likelihood took {free[0]}")
        return model

    def _find_moved_dataset(self, options: dict[str, Any]) -> None:
        """The likelihood will refuse the dataset that is being looked at if it is another."""
        if not options.get("clik_file") and options.get("dataset") not in ("pr3", self._dataset):
            try:
                load_any(options["dataset"])
            except InputError:
                options["dataset"] = self._dataset

    def _value(self, name: str) -> float:
        values = with_camb_inputs(self._fit.values)
        entry = (self._info.get("params") or {}).get(name)
        renames = entry.get("renames") or [] if isinstance(entry, dict) else []
        standard = standard_name(name, [renames] if isinstance(renames, str) else renames)
        for known in (name, standard, *(k for k in values if standard_name(k) == standard)):
            if known in values:
                return values[known]
        raise self._refusal(f"the run did not save {name}")

    def _evaluate(self, model: Any) -> dict[str, float]:
        loglikes = self._guarded(model.loglikes, {}, as_dict=True, return_derived=False)
        if not np.isfinite(list(loglikes.values())).all():
            raise self._refusal("its theory or a likelihood now rejects that point")
        return loglikes

    def _hold_to_stored_chi2(self, model: Any, whole: bool) -> None:
        loglikes = self._evaluate(model)
        fitted = any("Surrogate" in f"{n}{o.get('class')}" for n, o in self._theories.items())
        allowed = _EXACT if whole and not fitted else _NUMERICAL
        notes = []
        for name, loglike in loglikes.items():
            if (stored := self._fit.values.get(f"chi2__{name}")) is None:
                continue
            if abs(-2 * loglike - stored) > allowed:
                raise self._refusal(
                    f"{name} now gives chi2 = {-2 * loglike:.2f}, where the run stored "
                    f"{stored:.2f}, so its theory or its data have changed. Restore them"
                )
            if name in self._ours or not self._ours:
                notes.append(f"{name} gives chi2 = {-2 * loglike:.2f} (stored: {stored:.2f})")
        self.check = (
            f"The run's model was built again: {'; '.join(notes)}."
            if notes
            else "The run's theory was built again, but no likelihood, so it is unchecked."
        )

    def _guarded(self, function: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except (LoggedError, ImportError) as error:
            raise self._refusal(str(error).rstrip(". ")) from None

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"Cannot compute the CMB at {self._fit.description}: {cause}. "
            "Give it with --spectra FILE."
        )


def _ours(name: str, options: Mapping[str, Any]) -> Any:
    """The class of a likelihood, if it is one of those that read a dataset of ours."""
    qualified = options.get("class") or name
    if "external" in options or not str(qualified).startswith("mflikeplik."):
        return None
    cls = get_component_class(qualified, kind="likelihood")
    return cls if issubclass(cls, DatasetOptions) else None
