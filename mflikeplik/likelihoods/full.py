"""The multi-frequency likelihood, for any bands and any declared model."""

from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml
from cobaya.log import LoggedError

from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.read_only import independent_copy, lock
from mflikeplik.datasets.reference import has_pliks_model, model_of, typical_values
from mflikeplik.likelihoods.copying import CopiesAlone
from mflikeplik.likelihoods.install import InstallsPr3
from mflikeplik.likelihoods.marginalizing import far_from_the_priors
from mflikeplik.likelihoods.options import DatasetOptions
from mflikeplik.likelihoods.overrides import (
    check_override,
    gaussian_loglike,
    is_overridden,
    spectra_for_override,
)
from mflikeplik.model.chi2 import CACHED_COSMOLOGIES, FastChi2
from mflikeplik.model.forms import chi2_of
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.ranges import parameters_of_code
from mflikeplik.model.spectrum import KINDS
from mflikeplik.support.arrays import Array, Dls
from mflikeplik.support.errors import InputError


def _factor(data: Dataset) -> Array:
    return data.cholesky


class FullLikelihood(DatasetOptions, InstallsPr3, CopiesAlone):
    """The base of the likelihoods that sample their nuisance parameters.

    `MultiFrequency` documents their interface.
    """

    type = "CMB"

    def initialize(self) -> None:
        try:
            self._use(self._load(self._assemble))
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None
        self._announce(self.data)
        if self.data.approximation:
            self.mpi_warning("%s", self.data.approximation)

    @property
    def data(self) -> Dataset:
        """The `Dataset` after the cuts.

        Its arrays are read-only. To change the bandpowers, covariance, bins or templates, assign
        another dataset. The likelihood keeps a copy, to which no cut is applied, and all later
        calls use it, Cobaya's too. The fingerprint changes with the data, so a chain on such a mock
        resumes only with ``--allow-changes``.

        Example:
            >>> from dataclasses import replace
            >>> like.data = replace(like.data, bandpowers=like.model_vector(dls, **nuisance))
        """
        return self._data

    @data.setter
    def data(self, data: Dataset) -> None:
        self._check_new_data(data, Dataset)
        self._use(independent_copy(data))

    def _use(self, data: Dataset) -> None:
        """Compute the fast chi2's matrices for these data, and forget all earlier results."""
        lock(data)
        model = model_of(data)
        chi2 = FastChi2(model, data.bandpowers, partial(_factor, data), typical_values(data))
        if hasattr(self, "_chi2"):
            chi2.fix(self._chi2.run_values, self._chi2.sampled)
        self._forget_points()
        self._data, self._model = data, model
        self._chi2: FastChi2 = chi2
        self._recent: list[tuple[object, Dls]] = []

    def get_can_support_params(self) -> list[str]:
        """Also those that the model leaves to the run file, and those of spectra that are cut."""
        if has_pliks_model(self.data) and self._needs_every_kind:
            return []
        return self._model.declared.names

    def initialize_with_params(self) -> None:
        if overrides := self._overrides():
            # They may have parameters of their own, or set some of the model's. What reaches the
            # model is checked at each call.
            check_override(self, overrides[0], FullLikelihood.logp)
            return
        declared = self._model.declared
        try:
            declared.check([*declared.fixed, *self.input_params], self._model.parameters)
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        constants, prior = provider.model.parameterization.constant_params(), provider.model.prior
        typical = typical_values(self.data)
        for name, ref, pdf in zip(prior.params, prior.ref_pdf, prior.pdf, strict=True):
            middle = ref.median() if hasattr(ref, "median") else ref
            typical[name] = float(pdf.median() if np.isnan(middle) else middle)
        used = self._model.parameters
        varied = [name for name in used if name in self.input_params and name not in constants]
        self._chi2.fix(
            {name: constants[name] for name in used if name in constants},
            {name: typical[name] for name in varied if name in typical},
        )
        if slow := [name for name in parameters_of_code(self._model) if name in varied]:
            self.mpi_warning(
                "Python code takes %s, so each step takes the plain model: milliseconds, not "
                "microseconds. An `amplitude` or an `alpha` outside the code stays fast.",
                ", ".join(slow),
            )
        self._compare_with_reference(constants, prior)

    def _compare_with_reference(self, constants: Mapping[str, float], prior: Any) -> None:
        """Warn if the run's priors or fixed values exclude the dataset's own reference point."""
        priors = dict(zip(prior.params, prior.pdf, strict=True))
        excluded = {}
        for name in far_from_the_priors(self.data):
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

    def _has_declared_model(self) -> bool:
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
        chi2 = partial(chi2_of, factor=self.data.cholesky)
        return gaussian_loglike(self.data.bandpowers, self.model_vector(dls, **nuisance), chi2)

    def logp(self, _derived: object = None, **nuisance: float) -> float:
        try:
            if is_overridden(self.loglike, _LOGLIKE) or not self._has_declared_model():
                return self.loglike(spectra_for_override(self._provider()), **nuisance)
            return -0.5 * self._chi2.chi2(self._theory_dls(), nuisance)
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None

    def loglike(self, dls: Dls, **nuisance: float) -> float:
        """The log-likelihood, -chi2 / 2, with no prior.

        Args:
            dls: Lensed D_ell in muK^2 under ``"tt"``, ``"te"`` and ``"ee"``: arrays from ell = 0 to
                at least the highest multipole of the data.
            **nuisance: The nuisance parameters by name. Fixed ones may be left out.

        Returns:
            A float. It is -inf for NaN spectra, and where the model is undefined, as for a negative
            ``A_sz`` or calibration.

        Raises:
            InputError: If the spectra are too short, or a parameter is unknown or missing.

        Example:
            >>> chi2 = -2 * like.loglike(dls, **nuisance)
        """
        if not self._has_declared_model():
            return self._plain_loglike(dls, nuisance)
        return -0.5 * self._chi2.chi2(dls, nuisance)

    if not TYPE_CHECKING:
        # The same method, a seventh faster: Python compares each of dozens of keywords with every
        # argument that has a name to be called by, and this form has none.
        @wraps(loglike)
        def loglike(self, dls=None, /, **nuisance):
            if dls is None and (dls := nuisance.pop("dls", None)) is None:
                raise TypeError("loglike() needs the spectra, dls")
            if not self._has_declared_model():
                return self._plain_loglike(dls, nuisance)
            return -0.5 * self._chi2.chi2(dls, nuisance)

    def components(self, dls: Dls, **nuisance: float) -> dict[str, Array]:
        """The bandpowers of the CMB and of each component of the model, with the gains applied.

        Args:
            dls: Lensed D_ell in muK^2 under ``"tt"``, ``"te"`` and ``"ee"``: arrays from ell = 0 to
                at least the highest multipole of the data.
            **nuisance: The nuisance parameters by name. Fixed ones may be left out.

        Returns:
            C_ell in muK^2, each of shape (bandpowers,), under names such as ``"cmb"``, ``"cib"``,
            ``"dust"`` and ``"leakage"``.

        Example:
            >>> cleaned = like.data.bandpowers - like.components(dls, **nuisance)["dust"]
        """
        return self._model.components(dls, {**self._chi2.fixed, **nuisance})

    def model_vector(self, dls: Dls, **nuisance: float) -> Array:
        """The prediction for ``data.bandpowers``, which is the sum of the `components`.

        Args:
            dls: Lensed D_ell in muK^2 under ``"tt"``, ``"te"`` and ``"ee"``: arrays from ell = 0 to
                at least the highest multipole of the data.
            **nuisance: The nuisance parameters by name. Fixed ones may be left out.

        Returns:
            C_ell in muK^2, of shape (bandpowers,).

        Example:
            >>> model = like.model_vector(dls, **nuisance)
            >>> residuals = (like.data.bandpowers - model) / like.data.errors
        """
        return np.sum(list(self.components(dls, **nuisance).values()), axis=0)


# The methods as they are defined here, whatever is assigned to the class later.
_LOGLIKE = FullLikelihood.loglike
_MODEL_VECTOR = FullLikelihood.model_vector
_COMPONENTS = FullLikelihood.components


class MultiFrequency(FullLikelihood):
    r"""The Gaussian likelihood of TT, TE and EE between any bands, under a declared model of their
    foregrounds and calibrations, computed by mflikeplik after \cite{Li:2021planck}.

    Name it in a run file, or build it from a mapping of options to use it without a sampler.
    Planck's classes, such as `TTTEEE`, have the same methods, and all that follows holds for them.

    Args:
        info: The options, as in a run file: ``dataset`` (a name, a path or a `Dataset`),
            ``model``, and the cuts ``lmin``, ``lmax`` and ``commands``. ``cobaya-doc
            mflikeplik.MultiFrequency`` lists them all.

    Raises:
        cobaya.log.LoggedError: For an unknown option; a cut that is malformed or leaves nothing; a
            dataset that lacks the class's spectra, or has other numbers than its chain's; a missing
            or corrupt file; or a covariance that is not positive definite.

    Example:
        >>> like = mflikeplik.MultiFrequency({"dataset": "bundled", "commands": "no TT 217x217"})
        >>> point = mflikeplik.load_dataset("bundled").reference  # Planck's best fit
        >>> dls, nuisance = point.dls, point.nuisance
        >>> chi2 = -2 * like.loglike(dls, **nuisance)

    **Subclasses.** A new foreground needs none: declare it under ``model``. For anything else,
    override `loglike`, `model_vector` or `components`. Each is computed from the next, and Cobaya
    samples the result::

        class WithOffset(mflikeplik.TT):
            params = mflikeplik.TT.get_defaults()["params"] | {"offset": {"prior": [-1e-4, 1e-4]}}

            def model_vector(self, dls, offset=0.0, **nuisance):
                return super().model_vector(dls, **nuisance) + offset

    An override gets copies of the theory's spectra, and all of the likelihood's parameters by name.
    An override of `loglike` that calls ``super().loglike`` keeps the fast chi2. With an override of
    either other method a call takes milliseconds, so lower the class's ``speed``. ``mflikeplik
    plot`` draws the declared model, not a subclass's.

    **Threads and pools.** Threads may call `loglike` of one likelihood at once. They hold Python's
    global lock, so use processes for speed. A Cobaya model keeps one current point, and must not be
    shared by threads.

    Every likelihood can be pickled and copied, so ``like.loglike`` can go to a ``multiprocessing``
    pool, emcee or nautilus. If the original is in a Cobaya model, the copy keeps that model's fixed
    parameters but not its theory: `loglike` works, and ``logp`` does not. A pickle of `TTTEEE` is
    54 MB, and a pool sends its function with every batch of tasks. For many short tasks, give the
    likelihood to each worker once, in the pool's ``initializer``.
    """

    _kinds = KINDS
    _needs_every_kind = False
    bibtex_file = "MFLikePlik.bibtex"
