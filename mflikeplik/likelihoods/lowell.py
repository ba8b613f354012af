"""Compact stand-ins for Planck's low-ell likelihoods, which need no download."""

import math
from abc import abstractmethod
from importlib.resources import files

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.typing import InfoDict
from cobaya.yaml import yaml_load

from mflikeplik.likelihoods.copying import CopiesAlone
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

_CALIBRATION = files("cobaya") / "likelihoods/base_classes/planck_calib.yaml"


class _LowEll(Likelihood, CopiesAlone):
    """A likelihood of plain means of one spectrum's D_ell / A_planck^2."""

    type = "CMB"
    speed = 50_000
    # Cobaya wants the same defaults from every likelihood that declares A_planck: take its own.
    params = yaml_load(_CALIBRATION.read_text("utf-8"))

    _kind: str
    _ranges: tuple[tuple[int, int], ...]
    _approximation: str

    def initialize(self) -> None:
        self.mpi_info(self._approximation)

    def get_requirements(self) -> InfoDict:
        return {"Cl": {self._kind: self._ranges[-1][1]}}

    def logp(self, **params: float) -> float:
        dl = self._provider().get_Cl(ell_factor=True)[self._kind]
        return self.loglike({self._kind: dl}, A_planck=params["A_planck"])

    def loglike(self, dls: dict[str, Array], *, A_planck: float = 1.0) -> float:
        """ln L for D_ell in muK^2 from ell = 0; -inf unless the power is positive and finite."""
        dl, lmax = dls[self._kind], self._ranges[-1][1]
        if len(dl) <= lmax:
            raise InputError(
                f"The {self._kind} spectrum ends at ell = {len(dl) - 1}; give it from 0 to {lmax}."
            )
        means = [float(np.add.reduce(dl[lo : hi + 1])) / (hi + 1 - lo) for lo, hi in self._ranges]
        if not all(0 < value < math.inf for value in (A_planck, *means)):
            return -math.inf
        return -0.5 * self._chi2([mean / A_planck**2 for mean in means])

    @abstractmethod
    def _chi2(self, means: list[float]) -> float:
        """-2 ln L, up to a constant."""


class LowTT(_LowEll):
    """Planck 2018 TT at ell = 2 to 29 as two log-normal bins: an approximation to Commander.

    The compression is that of Prince and Dunkley (planck-low-py). For the official
    likelihood, use Cobaya's ``planck_2018_lowl.TT``.
    """

    _kind = "tt"
    _ranges = ((2, 15), (16, 29))
    _approximation = "Two bins approximate planck_2018_lowl.TT; LCDM means move by 0.01 sigma."
    _log_normals = ((6.717, 0.09247), (6.734, 0.06038))

    def _chi2(self, means: list[float]) -> float:
        return sum(
            ((math.log(mean) - mu) / sigma) ** 2 + 2 * math.log(mean)
            for mean, (mu, sigma) in zip(means, self._log_normals, strict=True)
        )


class LowEE(_LowEll):
    """Planck 2018 low-ell EE as one offset log-normal bin: an approximation to SimAll.

    It is fitted to the SimAll table along tau, so it holds for tanh reionization and a power-law
    primordial spectrum only. For the official likelihood, use Cobaya's ``planck_2018_lowl.EE``.
    """

    _kind = "ee"
    _ranges = ((3, 7),)
    _approximation = (
        "One bin approximates planck_2018_lowl.EE, for tanh reionization only; "
        "LCDM means move by 0.01 sigma."
    )

    def _chi2(self, means: list[float]) -> float:
        return ((math.log(means[0] + 0.01906) + 3.27027) / 0.19343) ** 2
