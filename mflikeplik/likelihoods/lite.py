"""The CMB-only likelihoods."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.log import LoggedError
from scipy.linalg import blas

from mflikeplik.datasets.cmb_only import CmbOnly
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats import plik_lite
from mflikeplik.datasets.read_only import independent_copy, lock
from mflikeplik.datasets.sources import is_cmb_only, load_any
from mflikeplik.likelihoods.copying import CopiesAlone
from mflikeplik.likelihoods.install import InstallsPr3
from mflikeplik.likelihoods.marginalizing import marginalize
from mflikeplik.likelihoods.options import DatasetOptions
from mflikeplik.likelihoods.overrides import (
    check_override,
    gaussian_loglike,
    is_overridden,
    spectra_for_override,
)
from mflikeplik.model.binding import Binding
from mflikeplik.model.chi2 import CACHED_COSMOLOGIES
from mflikeplik.model.plain import joined
from mflikeplik.model.spectrum import KINDS
from mflikeplik.support.arrays import Array, Dls
from mflikeplik.support.errors import InputError, blame
from mflikeplik.support.matrices import cholesky, inverse

# chi2 as a polynomial in 1 - 1 / calibration^2, from the constant term up.
_Polynomial = tuple[float, float, float]


class Lite(DatasetOptions, InstallsPr3, CopiesAlone):
    """The base of the lite classes, which marginalize a dataset's foregrounds at start-up.

    `MultiFrequency_lite` documents their interface.
    """

    type = "CMB"

    _suffix = "_lite"

    @classmethod
    def _sampled(cls, binding: Binding, used: list[str]) -> list[str]:
        return [binding.overall] if binding.overall else []

    def initialize(self) -> None:
        try:
            self._use(self._load(self._cmb_only))
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None
        if self.data.approximation:
            self.mpi_warning("%s", self.data.approximation)

    @property
    def data(self) -> CmbOnly:
        """The CMB bandpowers after the cuts, in the order TT, TE, EE.

        It has ``ell``, ``bandpowers`` and ``errors`` (C_ell in muK^2), of shape (bandpowers,), the
        ``covariance``, and ``bins`` and ``slices`` under ``"TT"``, ``"TE"`` and ``"EE"``. Only the
        bandpowers can be written to, and all later calls use what is written. To change anything
        else, assign ``dataclasses.replace(like.data, ...)``.

        Example:
            >>> like.data.bandpowers[:] = like.model_vector(dls)  # a mock without noise
        """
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

    def _cmb_only(self, bundled: Path) -> CmbOnly:
        sources = self._sources()
        source = sources["bandpowers"]
        # In a mixture, a folder of plik_lite is refused as any other likelihood refuses it.
        if len(set(sources.values())) == 1 and is_cmb_only(source):
            data = load_any(source)
            assert isinstance(data, CmbOnly)
            if getattr(self, "model", None):
                raise InputError(f"{source} has the CMB alone. Leave out the option `model`.")
            self._calibration = {plik_lite.CALIBRATION: 1.0}
            data = self._cut(data, source)
            self._announce(data)
            return data
        dataset = self._assemble(bundled)
        self._announce(dataset)
        overall, fixed = dataset.binding.overall, dataset.binding.parameters.fixed
        # The name of the one parameter, if the model has it, and its value where a call has none.
        self._calibration = {overall: fixed.get(overall, 1.0)} if overall else {}
        with blame(source):
            return marginalize(dataset)

    def before_marginalizing(self) -> Dataset | None:
        """The multi-frequency data behind these, if there are such."""
        return None if is_cmb_only(self._sources()["bandpowers"]) else self._assemble(self._edition)

    def get_can_support_params(self) -> list[str]:
        return list(self._calibration)

    def initialize_with_params(self) -> None:
        if overrides := self._overrides():  # which may have parameters of their own
            check_override(self, overrides[0], Lite.logp)
        elif others := [name for name in self.input_params if name not in self._calibration]:
            raise LoggedError(self.log, "%s", self._refusal(others))

    def _refusal(self, others: list[str]) -> InputError:
        own = " alone".join([*self._calibration, ""]) or "no parameter"
        return InputError(
            f"A lite likelihood takes {own}, not {', '.join(others)}. Set other nuisance "
            "parameters under `params` in its option `model`, or use the full likelihood."
        )

    def _overall(self, params: Mapping[str, float]) -> float:
        for name, default in self._calibration.items():
            return params.get(name, default)
        return 1.0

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
        cmb = self.data.binning @ joined(dls, self._lmax)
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
                    return _loglike(polynomial, self._overall(params))
            polynomial = self._polynomial(provider.get_Cl(ell_factor=True, units="FIRASmuK2"))
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None
        self._recent = [(state, polynomial), *self._recent[: CACHED_COSMOLOGIES - 1]]
        return _loglike(polynomial, self._overall(params))

    def loglike(self, dls: Dls, **params: float) -> float:
        """The log-likelihood, -chi2 / 2, with no prior.

        Args:
            dls: Lensed D_ell in muK^2 under ``"tt"``, ``"te"`` and ``"ee"``: arrays from ell = 0 to
                at least the highest multipole of the data.
            **params: The overall calibration, such as ``A_planck``. By default it has the model's
                fixed value, or 1. Also any parameters of a subclass's `model_vector`.

        Returns:
            A float. It is -inf for NaN spectra, or a calibration of 0 or less.

        Example:
            >>> chi2 = -2 * like.loglike(dls, A_planck=1.0)
        """
        calibration = self._overall(params)
        if params.keys() <= self._calibration.keys() and not is_overridden(
            self.model_vector, _MODEL_VECTOR
        ):
            return _loglike(self._polynomial(dls), calibration)
        if not 0 < calibration < math.inf:
            return -math.inf
        model = self.model_vector(dls, **{**self._calibration, **params})
        return gaussian_loglike(self.data.bandpowers, model, self._chi2)

    def model_vector(self, dls: Dls, **params: float) -> Array:
        """The prediction for ``data.bandpowers``: the binned CMB over the calibration squared.

        Args:
            dls: Lensed D_ell in muK^2 under ``"tt"``, ``"te"`` and ``"ee"``: arrays from ell = 0 to
                at least the highest multipole of the data.
            **params: The overall calibration, such as ``A_planck``. By default it has the model's
                fixed value, or 1.

        Returns:
            C_ell in muK^2, of shape (bandpowers,).

        Example:
            >>> residuals = (like.data.bandpowers - like.model_vector(dls)) / like.data.errors
        """
        if others := [name for name in params if name not in self._calibration]:
            raise self._refusal(others)
        return self.data.binning @ joined(dls, self._lmax) / self._overall(params) ** 2


# The methods as they are defined here, whatever is assigned to the class later.
_LOGLIKE = Lite.loglike
_MODEL_VECTOR = Lite.model_vector


def _loglike(polynomial: _Polynomial, calibration: float) -> float:
    if not 0 < calibration < math.inf:
        return -math.inf
    x = 1 - calibration**-2.0
    return -0.5 * (polynomial[0] + x * (polynomial[1] + x * polynomial[2]))


class MultiFrequency_lite(Lite):
    r"""The likelihood of the CMB alone, from spectra between any bands. A declared model of their
    foregrounds is marginalized by mflikeplik, after \cite{Li:2021planck}.

    Its one parameter is the calibration that divides every map, if the model has one. Threads,
    copies and errors are as for `MultiFrequency`. A subclass may override `loglike` or
    `model_vector`. Planck's lite classes, such as `TTTEEE_lite`, have the same methods.

    Args:
        info: The options of `MultiFrequency`. The priors that are marginalized over are those of
            the ``model``, not those of a run file's ``params``.

    Example:
        >>> like = mflikeplik.MultiFrequency_lite({"dataset": "bundled", "lmax": 1000})
        >>> dls = mflikeplik.load_dataset("bundled").reference.dls
        >>> chi2 = -2 * like.loglike(dls, A_planck=1.0)
    """

    file_base_name = "MultiFrequency"
    bibtex_file = "MFLikePlik.bibtex"
    _kinds = KINDS
    _needs_every_kind = False
