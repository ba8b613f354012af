"""The config's section ``fiducial``, and the CMB that it asks for."""

from collections.abc import Mapping
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field as Option
from pydantic import model_validator

from datagen.settings import Settings
from mflikeplik.datasets.formats.theory_spectra import TheoryTable, interpret
from mflikeplik.planck.cosmology import CMB_KINDS, PLANCK_2018, camb_spectra
from mflikeplik.support.arrays import Array, Dls
from mflikeplik.support.errors import InputError

# Beyond these, a call of CAMB takes hours.
_CAMB_LIMITS = {
    "AccuracyBoost": 10,
    "lAccuracyBoost": 10,
    "lens_potential_accuracy": 100,
    "lens_margin": 25_000,
    "kmax": 10_000,
    "k_per_logint": 1000,
    "max_eta_k": 10_000_000,
}


class FiducialSettings(Settings):
    """The fiducial model: by default Planck's best fit, from CAMB.

    ``cosmology`` changes arguments of ``camb.set_params``; or ``cmb`` names a table of spectra,
    and ``cmb_holds`` says what is in it, if the file does not. ``nuisance`` changes parameters of
    the model: from Planck's values, from no foregrounds with ``cmb_alone``, or from a declared
    model's `ref`. ``fit`` names a chain, whose best point overrides both the CMB and those.

    Plik has no model for TT foregrounds across 100 GHz and another frequency, so their
    correlations are set. The defaults are those of Planck's spectra, less the CMB, near ell = 1200.
    """

    later_keys = ("cmb_holds", "cmb_alone", "fit")
    switch_keys = ("cosmology",)

    cmb: str | None = None
    cmb_holds: str = Option(default="", pattern=r"^([CD]_ell in ((mu|u|m)?K|T_CMB)\^2)?$")
    cmb_alone: bool = False
    fit: str | None = None
    cosmology: dict[str, float] = {}
    nuisance: dict[str, float] = {}
    correlation_100x143: float = Option(default=0.75, ge=-1, le=1)
    correlation_100x217: float = Option(default=0.3, ge=-1, le=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cmb is not None and self.cosmology:
            raise ValueError("give either cmb or cosmology")
        if self.cmb is None and self.cmb_holds:
            raise ValueError("cmb_holds goes with cmb")
        for name, limit in _CAMB_LIMITS.items():
            if (value := self.cosmology.get(name, 0)) > limit:
                raise ValueError(f"cosmology.{name} is {value:g}, and its limit is {limit}")
        return self

    @property
    def camb_parameters(self) -> dict[str, float]:
        """The cosmology in full, or nothing if the spectra come from a file."""
        if self.cmb is not None:
            return {}
        by_angle = {"cosmomc_theta", "thetastar"} & self.cosmology.keys()
        return {k: v for k, v in PLANCK_2018.items() if k != "H0" or not by_angle} | self.cosmology


def cmb_spectra(
    settings: FiducialSettings, inputs: Path, lmax: int, *, lmax_data: int | None = None
) -> dict[str, Array]:
    """Lensed D_ell in muK^2 from ell = 0 to ``lmax``, under "tt", "te", "ee" and "bb".

    A file must reach ``lmax_data``, the last multipole of the bandpowers; a power law continues
    it from its end. If it has no BB, that is zero.
    """
    if settings.cmb is not None:
        return read_cmb(settings, inputs, lmax, lmax_data=lmax_data or lmax).dls
    return _camb_spectra(settings.camb_parameters, lmax)


def read_cmb(
    settings: FiducialSettings, inputs: Path, lmax: int, *, lmax_data: int, polarized: bool = True
) -> TheoryTable:
    """`cmb_spectra` from the file ``cmb``. For maps with no polarization, TT is enough."""
    assert settings.cmb is not None
    dls, assumptions = interpret(
        inputs / settings.cmb,
        lmax_data,
        needed=("tt", "te", "ee") if polarized else ("tt",),
        holds=settings.cmb_holds,
        key="fiducial.cmb_holds",
    )
    zeros = dict.fromkeys(CMB_KINDS, np.zeros_like(dls["tt"]))
    used = dls if {"te", "ee"} <= dls.keys() else {"tt": dls["tt"]}
    return TheoryTable(_continued(zeros | used, lmax), assumptions)


def _camb_spectra(cosmology: Mapping[str, float], lmax: int) -> dict[str, Array]:
    import camb

    try:
        return camb_spectra(cosmology, lmax)
    except (camb.CAMBError, ValueError, TypeError) as error:
        raise InputError(
            f"CAMB rejects `cosmology` under `fiducial`: {error}. "
            f"It takes the arguments of camb.set_params, such as {', '.join(PLANCK_2018)}."
        ) from None


def _continued(dls: Dls, lmax: int) -> dict[str, Array]:
    """Spectra from 0 to lmax. All take the final slope of TT, and so stay a possible sky."""
    end = len(dls["tt"]) - 1
    start = int(0.8 * end)
    slope = min(0.0, np.log(dls["tt"][end] / dls["tt"][start]) / np.log(end / start))
    tail = (np.arange(end + 1, lmax + 1) / end) ** slope
    return {kind: np.r_[dls[kind], dls[kind][end] * tail][: lmax + 1] for kind in CMB_KINDS}


def fitted_cmb(usual: Dls, fitted: Dls) -> dict[str, Array]:
    """The spectra of a fit as far as they go, and then the ``usual`` ones, scaled to join."""
    end = min(len(usual["tt"]), *map(len, fitted.values()))
    near = slice(int(0.9 * end), end)
    scale = fitted["tt"][near].sum() / usual["tt"][near].sum() if "tt" in fitted else 1
    return {
        kind: np.r_[fitted[kind][:end], scale * dl[end:]] if kind in fitted else dl
        for kind, dl in usual.items()
    }
