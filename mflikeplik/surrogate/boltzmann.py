"""Calls to CAMB, set up as Cobaya's ``camb`` theory sets them up."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError

#: The rows of ``Prediction.dls``.
KINDS = ("tt", "ee", "te", "pp")

#: FIRAS's CMB temperature in K. As in Cobaya, it defines the muK whatever ``TCMB`` is.
T_FIRAS = 2.7255

#: The derived parameters, by CAMB's names, in the order of ``Prediction.derived``.
DERIVED = (
    *("H0", "omegam", "omega_de", "omnuh2", "sigma8", "YHe", "Y_p", "DH", "zrei", "age"),
    *("zstar", "rstar", "thetastar", "DAstar", "zdrag", "rdrag", "kd", "thetad", "zeq", "keq"),
    *("thetaeq", "thetarseq"),
)


_MODEL_CLASSES = tuple(
    f"{part}_model"
    for part in ("dark_energy", "initial_power", "non_linear", "recombination", "reionization")
)


class NoHubbleConstant(Exception):
    """No H0 within ``theta_H0_range`` gives the acoustic scale that was asked for."""


class CambFailure(Exception):
    """CAMB cannot compute the model."""


@dataclass(frozen=True)
class Prediction:
    """One cosmology.

    ``dls`` has shape (len(KINDS), lmax + 1): lensed D_ell in muK^2 from ell = 0, and for "pp"
    [L (L + 1)]^2 C_L / 2 pi. ``derived`` follows ``DERIVED``.
    """

    dls: Array
    derived: Array


def camb_version() -> str:
    """The version of the installed CAMB."""
    import camb

    return str(camb.__version__)


def run_camb(arguments: Mapping[str, Any]) -> Prediction:
    """CAMB's result for these arguments of ``camb.set_params``, which must include ``lmax``."""
    import camb
    from camb.baseconfig import CAMBError, CAMBUnknownArgumentError, CAMBValueError

    try:
        params = camb.set_params(**{"redshifts": [0.0], **arguments})
        nonlinear = arguments.get("lens_potential_accuracy", 1) >= 1
        params.NonLinear = "NonLinear_lens" if nonlinear else "NonLinear_none"
        if params.WantTensors:
            params.Accuracy.AccurateBB = True
        results = camb.get_results(params)
    except CAMBUnknownArgumentError as error:
        raise InputError(f"CAMB {camb_version()} does not know an argument. {error}") from None
    except (CAMBError, CAMBValueError) as error:
        kind = NoHubbleConstant if "theta_H0_range" in str(error) else CambFailure
        raise kind(str(error)) from None

    lmax = arguments["lmax"]
    tt, ee, _, te = results.get_total_cls(lmax).T * (1e6 * T_FIRAS) ** 2
    pp = results.get_lens_potential_cls(lmax)[:, 0]
    derived = results.get_derived_params() | {
        "H0": params.H0,
        "omegam": params.omegam,
        "omega_de": results.omega_de,
        "omnuh2": params.omnuh2,
        "sigma8": results.get_sigma8_0(),
        "YHe": params.YHe,
        "Y_p": params.get_Y_p(),
        "DH": params.get_DH(),
        "zrei": params.get_zrei(),
    }
    prediction = Prediction(np.array([tt, ee, te, pp]), np.array([derived[p] for p in DERIVED]))
    if not (np.isfinite(prediction.dls).all() and np.isfinite(prediction.derived).all()):
        raise CambFailure("its results are not finite")
    return prediction


def parameter_names(extra_args: Mapping[str, Any]) -> set[str]:
    """The numbers that CAMB accepts, given the model classes that ``extra_args`` selects."""
    import camb

    classes = {name: value for name, value in extra_args.items() if name in _MODEL_CLASSES}
    return set(camb.get_valid_numerical_params(**classes))
