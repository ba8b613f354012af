"""The multi-frequency likelihoods."""

from collections.abc import Mapping
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml
from cobaya.log import LoggedError
from cobaya.yaml import yaml_dump

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import model_of
from mflikeplik.likelihoods.copying import CopiesAlone
from mflikeplik.likelihoods.install import InstallsPr3
from mflikeplik.likelihoods.marginalizing import unlike_plancks
from mflikeplik.likelihoods.options import DatasetOptions, plik_defaults
from mflikeplik.model.chi2 import CACHED_COSMOLOGIES, FastChi2
from mflikeplik.model.parameters import FIDUCIAL, FIXED, check_names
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
            self.data = self._load(self._assemble)
            self._model = model_of(self.data)
            self._chi2 = FastChi2(self._model, self.data.bandpowers, partial(_factor, self.data))
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None
        self._recent: list[tuple[object, Dls]] = []
        if self.data.approximation:
            self.mpi_warning("%s", self.data.approximation)

    def initialize_with_params(self) -> None:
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

    def logp(self, _derived: object = None, **nuisance: float) -> float:
        try:
            return -0.5 * self._chi2.chi2(self._theory_dls(), nuisance)
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None

    def loglike(self, dls: Dls, **nuisance: float) -> float:
        """-chi2 / 2, with no prior. It is -inf for NaN spectra and where the model is undefined."""
        return -0.5 * self._chi2.chi2(dls, nuisance)

    if not TYPE_CHECKING:
        # The same method, a seventh faster: Python compares each of the 47 keywords with every
        # argument that has a name to be called by, and this form has none.
        @wraps(loglike)
        def loglike(self, dls=None, /, **nuisance):
            if dls is None and (dls := nuisance.pop("dls", None)) is None:
                raise TypeError("loglike() needs the spectra, dls")
            return -0.5 * self._chi2.chi2(dls, nuisance)

    def components(self, dls: Dls, **nuisance: float) -> dict[str, Array]:
        """The calibrated C_ell bandpowers of the CMB, of each foreground and of each systematic."""
        return self._model.components(dls, {**self._chi2.fixed, **nuisance})

    def model_vector(self, dls: Dls, **nuisance: float) -> Array:
        """The sum of the components: the prediction for ``data.bandpowers``."""
        return self._model.vector(dls, {**self._chi2.fixed, **nuisance})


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
