"""The multi-frequency likelihoods."""

from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml
from cobaya.log import LoggedError
from cobaya.yaml import yaml_dump
from scipy.linalg import solve_triangular

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.read_only import independent_copy, lock
from mflikeplik.datasets.reference import model_of
from mflikeplik.likelihoods.copying import CopiesAlone
from mflikeplik.likelihoods.install import InstallsPr3
from mflikeplik.likelihoods.marginalizing import unlike_plancks
from mflikeplik.likelihoods.options import DatasetOptions, plik_defaults
from mflikeplik.likelihoods.overrides import (
    check_override,
    gaussian_loglike,
    is_overridden,
    spectra_for_override,
)
from mflikeplik.model.chi2 import CACHED_COSMOLOGIES, FastChi2
from mflikeplik.model.parameters import FIDUCIAL, FIXED, Nuisance, check_names
from mflikeplik.model.spectrum import KINDS
from mflikeplik.support.arrays import Array, Dls
from mflikeplik.support.errors import InputError


def _factor(data: Dataset) -> Array:
    return data.cholesky


class MFLikePlik(DatasetOptions, InstallsPr3, CopiesAlone):
    """The base of TTTEEE, TT, TE and EE. Use one of those.

    ``data`` is the Dataset after the cuts. Theory spectra, ``dls``, map "tt", "te" and "ee" to
    lensed D_ell in muK^2 from ell = 0. Fixed nuisance parameters may be left out. Threads may
    call one likelihood at once, and it may be pickled or copied.

    A subclass may override `loglike`, `model_vector` or `components`. Each is computed from the
    next, and Cobaya samples the result.
    """

    type = "CMB"

    @classmethod
    def get_defaults(
        cls,
        return_yaml: bool = False,
        yaml_expand_defaults: bool = True,
        input_options: Mapping[str, Any] | None = None,
    ) -> Any:
        """Our options, with the parameters, priors and aliases of Cobaya's class of this name."""
        defaults = super().get_defaults(return_yaml, yaml_expand_defaults, input_options or {})
        if "_kinds" not in vars(cls) or not cls._kinds:
            return defaults
        name = "TTTEEE" if cls._kinds == KINDS else cls._kinds[0]
        plik = plik_defaults(name)
        shared = {key: plik[key] for key in ("aliases", "params", "prior") if key in plik}
        if return_yaml:
            return f"{MFLikePlik.get_associated_file_content('.yaml')}\n{yaml_dump(shared)}"
        return defaults | shared

    def initialize(self) -> None:
        try:
            if not self._kinds:
                raise InputError("MFLikePlik is a base class. Use TTTEEE, TT, TE or EE.")
            self._use(self._load(self._assemble))
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None
        if self.data.approximation:
            self.mpi_warning("%s", self.data.approximation)

    @property
    def data(self) -> Dataset:
        """The Dataset after the cuts, which is read-only. For a mock, assign another."""
        return self._data

    @data.setter
    def data(self, data: Dataset) -> None:
        self._check_new_data(data, Dataset)
        self._use(independent_copy(data))

    def _use(self, data: Dataset) -> None:
        """Compute the fast chi2's matrices for these data, and forget all earlier results."""
        lock(data)
        model = model_of(data)
        chi2 = FastChi2(model, data.bandpowers, partial(_factor, data))
        if hasattr(self, "_chi2"):
            chi2.fix(self._chi2.fixed)
        self._forget_points()
        self._data, self._model = data, model
        self._chi2: FastChi2 = chi2
        self._recent: list[tuple[object, Dls]] = []

    def initialize_with_params(self) -> None:
        if overrides := self._overrides():
            # They may have parameters of their own, or set some of Plik's. What reaches Plik's
            # model is checked at each call.
            check_override(self, overrides[0], MFLikePlik.logp)
            return
        try:
            check_names([*FIXED, *self.input_params], self._model.parameters)
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        constants = provider.model.parameterization.constant_params()
        self._chi2.fix({name: value for name, value in constants.items() if name in FIDUCIAL})
        self._compare_with_reference(constants, provider.model.prior)

    def _compare_with_reference(self, constants: Mapping[str, float], prior: Any) -> None:
        """Warn if the dataset's sky is not Planck's, and the run file still takes it for that."""
        priors = dict(zip(prior.params, prior.pdf, strict=True))
        excluded = {}
        for name in unlike_plancks(self.data):
            assert self.data.fiducial
            value = self.data.fiducial.nuisance[name]
            if name in priors:
                if priors[name].logpdf(value) < priors[name].logpdf(priors[name].mean()) - 8:
                    excluded[name] = value
            elif not np.isclose(constants.get(name, value), value):
                excluded[name] = value
        if excluded:
            self.mpi_warning(
                "The dataset was made for another sky than this run assumes. If its reference "
                "point is right, the result is biased: add %s to `params`. For the CMB alone, the "
                "lite likelihoods need no such change.",
                yaml.safe_dump(excluded, default_flow_style=True, width=1000).strip(),
            )

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_recent": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        lock(self._data)  # The copy of an array is writable.

    def get_requirements(self) -> dict[str, Any]:
        return {"Cl": dict(self._model.lmax)}

    def _theory_dls(self) -> Dls:
        """The current spectra, which are fetched once for each state of the theory."""
        provider = self._provider()
        state = provider.requirement_providers["Cl"].current_state
        for known, dls in self._recent:
            if known is state:
                return dls
        spectra = provider.get_Cl(ell_factor=True, units="FIRASmuK2")
        dls = {kind: np.array(spectra[kind]) for kind in self._model.lmax if kind in spectra}
        self._recent = [(state, dls), *self._recent[: CACHED_COSMOLOGIES - 1]]
        return dls

    def _overrides(self) -> list[Callable[..., Any]]:
        """The methods that are not this class's own, in the order in which they are called."""
        methods = (
            (self.loglike, _LOGLIKE),
            (self.model_vector, _MODEL_VECTOR),
            (self.components, _COMPONENTS),
        )
        return [method for method, original in methods if is_overridden(method, original)]

    def _has_pliks_model(self) -> bool:
        """Whether the fast chi2, which calls neither of these methods, stands for them."""
        try:
            return (
                self.model_vector.__func__ is _MODEL_VECTOR  # type: ignore[attr-defined]
                and self.components.__func__ is _COMPONENTS  # type: ignore[attr-defined]
            )
        except AttributeError:  # A function has been assigned to this object.
            return False

    def _plain_loglike(self, dls: Dls, nuisance: Nuisance) -> float:
        """`loglike` from `model_vector`, in milliseconds."""

        def chi2(residual: Array) -> float:
            factor = self.data.cholesky
            whitened = solve_triangular(factor, residual, lower=True, check_finite=False)
            return float(whitened @ whitened)

        return gaussian_loglike(self.data.bandpowers, self.model_vector(dls, **nuisance), chi2)

    def logp(self, _derived: object = None, **nuisance: float) -> float:
        try:
            if is_overridden(self.loglike, _LOGLIKE) or not self._has_pliks_model():
                return self.loglike(spectra_for_override(self._provider()), **nuisance)
            return -0.5 * self._chi2.chi2(self._theory_dls(), nuisance)
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None

    def loglike(self, dls: Dls, **nuisance: float) -> float:
        """-chi2 / 2, with no prior. It is -inf for NaN spectra and where the model is undefined."""
        if not self._has_pliks_model():
            return self._plain_loglike(dls, nuisance)
        return -0.5 * self._chi2.chi2(dls, nuisance)

    if not TYPE_CHECKING:
        # The same method, a seventh faster: Python compares each of the 47 keywords with every
        # argument that has a name to be called by, and this form has none.
        @wraps(loglike)
        def loglike(self, dls=None, /, **nuisance):
            if dls is None and (dls := nuisance.pop("dls", None)) is None:
                raise TypeError("loglike() needs the spectra, dls")
            if not self._has_pliks_model():
                return self._plain_loglike(dls, nuisance)
            return -0.5 * self._chi2.chi2(dls, nuisance)

    def components(self, dls: Dls, **nuisance: float) -> dict[str, Array]:
        """The calibrated C_ell bandpowers of the CMB, of each foreground and of each systematic."""
        return self._model.components(dls, {**self._chi2.fixed, **nuisance})

    def model_vector(self, dls: Dls, **nuisance: float) -> Array:
        """The sum of the components: the prediction for ``data.bandpowers``."""
        return np.sum(list(self.components(dls, **nuisance).values()), axis=0)


# The methods as they are defined here, whatever is assigned to the class later.
_LOGLIKE = MFLikePlik.loglike
_MODEL_VECTOR = MFLikePlik.model_vector
_COMPONENTS = MFLikePlik.components


class TTTEEE(MFLikePlik):
    r"""The Planck 2018 high-$\ell$ likelihood of TT, TE and EE at 100, 143 and 217 GHz
    \cite{Aghanim:2019ame}, computed by mflikeplik after \cite{Li:2021planck}."""

    _kinds = KINDS


class TT(MFLikePlik):
    r"""The Planck 2018 high-$\ell$ likelihood of TT at 100, 143 and 217 GHz
    \cite{Aghanim:2019ame}, computed by mflikeplik after \cite{Li:2021planck}."""

    _kinds = ("TT",)


class TE(MFLikePlik):
    r"""The Planck 2018 high-$\ell$ likelihood of TE at 100, 143 and 217 GHz
    \cite{Aghanim:2019ame}, computed by mflikeplik after \cite{Li:2021planck}."""

    _kinds = ("TE",)


class EE(MFLikePlik):
    r"""The Planck 2018 high-$\ell$ likelihood of EE at 100, 143 and 217 GHz
    \cite{Aghanim:2019ame}, computed by mflikeplik after \cite{Li:2021planck}."""

    _kinds = ("EE",)
