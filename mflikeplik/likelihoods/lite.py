"""The CMB-only likelihoods."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.log import LoggedError
from cobaya.yaml import yaml_dump
from scipy.linalg import blas

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats import plik_lite
from mflikeplik.datasets.native_lite_cut import NativeLiteCut
from mflikeplik.datasets.read_only import independent_copy, lock
from mflikeplik.datasets.sources import is_cmb_only, load_any
from mflikeplik.likelihoods.copying import CopiesAlone
from mflikeplik.likelihoods.install import InstallsPr3
from mflikeplik.likelihoods.marginalizing import cut_afterwards, marginalize
from mflikeplik.likelihoods.options import DatasetOptions, plik_defaults
from mflikeplik.likelihoods.overrides import (
    check_override,
    gaussian_loglike,
    is_overridden,
    spectra_for_override,
)
from mflikeplik.model.calibration import OVERALL
from mflikeplik.model.chi2 import CACHED_COSMOLOGIES
from mflikeplik.model.plain import joined
from mflikeplik.model.spectrum import KINDS
from mflikeplik.support.arrays import Array, Dls
from mflikeplik.support.errors import InputError, blame
from mflikeplik.support.matrices import cholesky, inverse

# chi2 as a polynomial in 1 - 1 / A_planck^2, from the constant term up.
_Polynomial = tuple[float, float, float]


class Lite(DatasetOptions, InstallsPr3, CopiesAlone):
    """The base of the lite classes, which marginalize a dataset's foregrounds at start-up.

    ``data`` holds the CMB bandpowers. Spectra, threads and copies are as for MFLikePlik. A
    subclass may override `loglike` or `model_vector`, and Cobaya samples the result.
    """

    type = "CMB"
    file_base_name = "MFLikePlik"  # They have the same options, and cite the same papers.

    # The cut of Cobaya's native plik_lite. It has no default, so that earlier chains resume.
    dataset_params: Mapping[str, Any] | None

    _suffix = "_lite"

    @classmethod
    def get_defaults(
        cls,
        return_yaml: bool = False,
        yaml_expand_defaults: bool = True,
        input_options: Mapping[str, Any] | None = None,
    ) -> Any:
        """Our options, with A_planck and the aliases of Cobaya's Plik."""
        defaults = super().get_defaults(return_yaml, yaml_expand_defaults, input_options or {})
        if "_kinds" not in vars(cls):
            return defaults
        plik = plik_defaults("TTTEEE" if cls._kinds == KINDS else cls._kinds[0])
        shared = {"aliases": plik["aliases"], "params": {OVERALL: plik["params"][OVERALL]}}
        if return_yaml:
            return f"{Lite.get_associated_file_content('.yaml')}\n{yaml_dump(shared)}"
        return defaults | shared

    @classmethod
    def _option_names(cls) -> list[str]:
        return [*super()._option_names(), "dataset_params"]

    def initialize(self) -> None:
        try:
            self._native_cut = self._read_dataset_params()
            self._use(self._load(self._cmb_only))
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None
        if self.data.approximation:
            self.mpi_warning("%s", self.data.approximation)

    @property
    def data(self) -> CmbOnly:
        """The data after the cuts. For a mock, write into their bandpowers, or assign others."""
        return self._data

    @data.setter
    def data(self, data: CmbOnly) -> None:
        self._check_new_data(data, CmbOnly)
        size = sum(map(len, data.bins.values()))
        if np.shape(data.bandpowers) != (size,) or np.shape(data.covariance) != (size, size):
            raise InputError(
                f"{size} bins do not go with bandpowers of shape {np.shape(data.bandpowers)} and a "
                f"covariance of shape {np.shape(data.covariance)}. Give a value for each bin."
            )
        self._use(independent_copy(replace(data, bandpowers=np.asarray(data.bandpowers, float))))

    def _use(self, data: CmbOnly) -> None:
        lock(data)
        self._precision = inverse(cholesky(data.covariance, "The CMB's covariance"))
        self._data, self._lmax, self._known_bandpowers = data, data.lmax, b""
        self._follow_bandpowers()

    def _follow_bandpowers(self) -> None:
        """If the bandpowers have been written to, forget all that was computed from them."""
        bandpowers = self._data.bandpowers
        if (current := bandpowers.tobytes()) == self._known_bandpowers:
            return
        if not np.isfinite(bandpowers).all():
            raise InputError("Some of data.bandpowers are NaN or infinite. Write finite ones.")
        self._weighted_data = self._precision @ bandpowers
        self._recent: list[tuple[object, _Polynomial]] = []
        self._forget_points()
        self._known_bandpowers = current

    def check_cache_and_compute(self, *args: Any, **kwargs: Any) -> bool:
        """For Cobaya, which would answer a point that it has seen from its cache."""
        self._follow_bandpowers()
        return super().check_cache_and_compute(*args, **kwargs)

    def _read_dataset_params(self) -> NativeLiteCut | None:
        if not (params := getattr(self, "dataset_params", None)):
            return None
        cut, source = NativeLiteCut.parse(params), self._sources()["bandpowers"]
        if cut.bin_numbers and any((self.lmin, self.lmax, self.commands)):
            raise InputError(
                "`use_bins` of dataset_params counts the bins of the whole dataset, so it cannot "
                "go with lmin, lmax or commands. List only the bins that are to stay."
            )
        if not cut.kinds:
            listed = set(KINDS)
            if is_cmb_only(source):
                listed = plik_lite.listed_kinds(Path(str(source)).expanduser())
            if listed != set(self._kinds):
                raise InputError(
                    "dataset_params has no `use_cl`. Cobaya's native classes then use "
                    f"{' '.join(sorted(listed, reverse=True)).lower()}, whatever their name. Say "
                    f"which are meant, such as `use_cl: {' '.join(self._kinds).lower()}`."
                )
        return cut

    def _loaded_kinds(self) -> tuple[str, ...]:
        """`dataset_params` cut the bandpowers of all spectra, as Planck marginalized them all."""
        return KINDS if self._native_cut else self._kinds

    def _used_kinds(self) -> tuple[str, ...]:
        return (self._native_cut.kinds if self._native_cut else ()) or self._kinds

    def _cmb_only(self, bundled: Path) -> CmbOnly:
        sources = self._sources()
        source = sources["bandpowers"]
        # In a mixture, a folder of plik_lite is refused as any other likelihood refuses it.
        if len(set(sources.values())) == 1 and is_cmb_only(source):
            data = load_any(source)
            assert isinstance(data, CmbOnly)
            data = self._cut(data, source)
            return data.select(self._native_cut.kept(data)) if self._native_cut else data
        dataset = self._assemble(bundled)
        with blame(source):
            data = marginalize(dataset)
        return cut_afterwards(data, self._native_cut.kept(data)) if self._native_cut else data

    def before_marginalizing(self) -> Dataset | None:
        """The multi-frequency data behind these, if there are such."""
        if is_cmb_only(self._sources()["bandpowers"]):
            return None
        data = self._assemble(self._edition)
        return data.select(self._native_cut.kept(data)) if self._native_cut else data

    def initialize_with_params(self) -> None:
        if overrides := self._overrides():  # which may have parameters of their own
            check_override(self, overrides[0], Lite.logp)
        elif others := [name for name in self.input_params if name != OVERALL]:
            raise LoggedError(
                self.log,
                f"A lite likelihood takes {OVERALL} alone, not {', '.join(others)}. To set other "
                "nuisance parameters, use the full likelihood.",
            )

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_recent": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        lock(self._data)  # The copy of an array is writable.

    def get_requirements(self) -> dict[str, Any]:
        return {"Cl": dict(self._lmax)}

    def _overrides(self) -> list[Callable[..., Any]]:
        """The methods that are not this class's own, in the order in which they are called."""
        methods = ((self.loglike, _LOGLIKE), (self.model_vector, _MODEL_VECTOR))
        return [method for method, original in methods if is_overridden(method, original)]

    def _chi2(self, residual: Array) -> float:
        return float(residual @ blas.dsymv(1.0, self._precision.T, residual))

    def _polynomial(self, dls: Dls) -> _Polynomial:
        self._follow_bandpowers()
        cmb = self.model_vector(dls)
        if not np.isfinite(cmb).all():
            return math.inf, 0.0, 0.0
        residual = self.data.bandpowers - cmb
        weighted = blas.dsymv(1.0, self._precision.T, residual)
        return (
            float(residual @ weighted),
            float(2 * cmb @ weighted),
            float(cmb @ (self._weighted_data - weighted)),
        )

    def logp(self, _derived: object = None, **params: float) -> float:
        provider = self._provider()
        try:
            if is_overridden(self.loglike, _LOGLIKE) or is_overridden(
                self.model_vector, _MODEL_VECTOR
            ):
                return self.loglike(spectra_for_override(provider), **params)
            self._follow_bandpowers()
            state = provider.requirement_providers["Cl"].current_state
            for known, polynomial in self._recent:
                if known is state:
                    return _loglike(polynomial, params[OVERALL])
            polynomial = self._polynomial(provider.get_Cl(ell_factor=True, units="FIRASmuK2"))
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None
        self._recent = [(state, polynomial), *self._recent[: CACHED_COSMOLOGIES - 1]]
        return _loglike(polynomial, params[OVERALL])

    def loglike(self, dls: Dls, *, A_planck: float = 1.0, **others: float) -> float:
        """-chi2 / 2, with no prior. It is -inf for NaN spectra, and unless A_planck is positive.

        ``others`` are the parameters of a subclass's `model_vector`.
        """
        if not (others or is_overridden(self.model_vector, _MODEL_VECTOR)):
            return _loglike(self._polynomial(dls), A_planck)
        if not 0 < A_planck < math.inf:
            return -math.inf
        model = self.model_vector(dls, A_planck=A_planck, **others)
        return gaussian_loglike(self.data.bandpowers, model, self._chi2)

    def model_vector(self, dls: Dls, *, A_planck: float = 1.0) -> Array:
        """The prediction for ``data.bandpowers``."""
        return self.data.binning @ joined(dls, self._lmax) / A_planck**2


# The methods as they are defined here, whatever is assigned to the class later.
_LOGLIKE = Lite.loglike
_MODEL_VECTOR = Lite.model_vector


def _loglike(polynomial: _Polynomial, calibration: float) -> float:
    if not 0 < calibration < math.inf:
        return -math.inf
    x = 1 - calibration**-2.0
    return -0.5 * (polynomial[0] + x * (polynomial[1] + x * polynomial[2]))


class TTTEEE_lite(Lite):
    r"""The Planck 2018 high-$\ell$ likelihood of TT, TE and EE \cite{Aghanim:2019ame}, with the
    foregrounds marginalized by mflikeplik, after \cite{Li:2021planck}."""

    _kinds = KINDS


class TT_lite(Lite):
    r"""The Planck 2018 high-$\ell$ likelihood of TT \cite{Aghanim:2019ame}, with the foregrounds
    marginalized by mflikeplik, after \cite{Li:2021planck}."""

    _kinds = ("TT",)


class TE_lite(Lite):
    r"""The Planck 2018 high-$\ell$ likelihood of TE \cite{Aghanim:2019ame}, with the foregrounds
    marginalized by mflikeplik, after \cite{Li:2021planck}."""

    _kinds = ("TE",)


class EE_lite(Lite):
    r"""The Planck 2018 high-$\ell$ likelihood of EE \cite{Aghanim:2019ame}, with the foregrounds
    subtracted by mflikeplik, after \cite{Li:2021planck}."""

    _kinds = ("EE",)
