"""Compact stand-ins for Planck's low-ell likelihoods, which need no download."""

import math
from abc import abstractmethod
from functools import cache
from importlib.resources import files

import numpy as np
from cobaya.log import LoggedError
from cobaya.typing import InfoDict
from cobaya.yaml import yaml_load

from mflikeplik.likelihoods.copying import CopiesAlone
from mflikeplik.likelihoods.interrupted_chain import mend_resumed_chain
from mflikeplik.likelihoods.overrides import check_override, is_overridden, spectra_for_override
from mflikeplik.likelihoods.resuming import HeldToItsChain, chains_options
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.support.resources import DATA
from mflikeplik.support.text import read_table
from mflikeplik.upgrade import chains as upgrade

_CALIBRATION = files("cobaya") / "likelihoods/base_classes/planck_calib.yaml"


class _LowEll(HeldToItsChain, CopiesAlone):
    """A likelihood of one spectrum's D_ell / A_planck^2, between two multipoles."""

    type = "CMB"
    speed = 50_000
    # Cobaya wants the same defaults from every likelihood that declares A_planck: take its own.
    params = yaml_load(_CALIBRATION.read_text("utf-8"))

    _kind: str
    _ells: range
    _approximation: str

    def initialize(self) -> None:
        self.mpi_info(self._approximation)

    def get_requirements(self) -> InfoDict:
        return {"Cl": {self._kind: self._ells[-1]}}

    def initialize_with_params(self) -> None:
        mend_resumed_chain()
        if is_overridden(self.loglike, _LOGLIKE):
            check_override(self, self.loglike, _LowEll.logp)

    def logp(self, _derived: object = None, **params: float) -> float:
        try:
            if is_overridden(self.loglike, _LOGLIKE):
                return self.loglike(spectra_for_override(self._provider()), **params)
            dls = self._provider().get_Cl(ell_factor=True)
            return self.loglike(dls, A_planck=params["A_planck"])
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None

    def loglike(self, dls: dict[str, Array], *, A_planck: float = 1.0) -> float:
        """The log-likelihood, up to a constant. A subclass may override it.

        Args:
            dls: D_ell in muK^2 under ``"tt"`` for `LowTT`, or ``"ee"`` for `LowEE`: an array from
                ell = 0 to at least 29.
            A_planck: The calibration. The spectrum is divided by its square.

        Returns:
            A float. It is -inf unless the power is positive and finite.
        """
        dl, lmax = dls[self._kind], self._ells[-1]
        if len(dl) <= lmax:
            raise InputError(
                f"The {self._kind} spectrum ends at ell = {len(dl) - 1}; give it from 0 to {lmax}."
            )
        if not 0 < A_planck < math.inf:
            return -math.inf
        return -0.5 * self._chi2(np.divide(dl[self._ells[0] : lmax + 1], A_planck**2))

    @abstractmethod
    def _chi2(self, dl: Array) -> float:
        """-2 ln L, up to a constant, for D_ell at the multipoles `_ells`."""


_LOGLIKE = _LowEll.loglike  # as it is defined here, whatever is assigned to the class later


class LowTT(_LowEll):
    """Planck 2018 TT at ell = 2 to 29 as two log-normal bins: an approximation to Commander. The
    compression is that of Prince and Dunkley (planck-low-py).

    It has no options and needs no download. For the official likelihood, use Cobaya's
    ``planck_2018_lowl.TT``.

    Example:
        >>> dls = mflikeplik.load_dataset("bundled").reference.dls
        >>> loglike = mflikeplik.LowTT().loglike(dls, A_planck=1.0)
    """

    _kind = "tt"
    _ells = range(2, 30)
    _approximation = "Two bins approximate planck_2018_lowl.TT; means move by 0.03 sigma at most."
    _log_normals = ((6.717, 0.09247), (6.734, 0.06038))

    def _chi2(self, dl: Array) -> float:
        means = (np.add.reduce(dl.reshape(2, -1), axis=1) / 14).tolist()
        if not all(0 < mean < math.inf for mean in means):
            return math.inf
        return sum(
            ((math.log(mean) - mu) / sigma) ** 2 + 2 * math.log(mean)
            for mean, (mu, sigma) in zip(means, self._log_normals, strict=True)
        )


@cache
def _simall_curves() -> tuple[Array, Array, Array, Array, float]:
    """The a, b, c and n of each multipole, and the constant that leaves about 0 at the best fit."""
    table = read_table(DATA / "low_ee.txt")
    a, b, c, d, n = (table.column(name).copy() for name in "abcdn")
    return a, b, c, n, float(d.sum()) - 395.7


class LowEE(_LowEll):
    """Planck 2018 EE at ell = 2 to 29 as a curve for each multipole: an approximation to SimAll.

    It needs no download. For the official likelihood, use Cobaya's ``planck_2018_lowl.EE``.

    Args:
        info: The options. ``version`` is 2 by default. A chain that began on version 1, which is
            one offset log-normal bin fitted along tau in LCDM, keeps that version.

    Example:
        >>> dls = mflikeplik.load_dataset("bundled").reference.dls
        >>> loglike = mflikeplik.LowEE().loglike(dls, A_planck=1.0)
    """

    _kind = "ee"
    _first_version = "1"
    _ells = range(2, 30)
    _approximation = "Fitted curves approximate planck_2018_lowl.EE; means move by 0.01 sigma."

    def initialize(self) -> None:
        recorded = chains_options(self)
        default = "2" if recorded is None else upgrade.low_ee_version(recorded)
        self._edition = str(self.version or default)
        if self._edition == "2":
            super().initialize()
        elif self._edition == "1":
            self._ells = upgrade.LOW_EE_1_ELLS
            self.mpi_warning(upgrade.LOW_EE_1_WARNING)
        else:
            raise LoggedError(self.log, f"There is no version {self.version}. Upgrade mflikeplik.")

    def get_version(self) -> str:
        return self._edition

    def _chi2(self, dl: Array) -> float:
        if self._edition == "1":
            return upgrade.low_ee_1_chi2(dl)
        if not (dl.min() >= 0 and 0 < dl.max() < math.inf):
            return math.inf
        a, b, c, n, constant = _simall_curves()
        x = dl + n
        return float((a / x + b) @ (1 / x) + c @ np.log(x)) + constant
