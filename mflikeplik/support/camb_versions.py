"""The settings that differ between the releases of CAMB that are supported, from 1.6 on."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

from mflikeplik.support.errors import InputError

_RECFAST_FIT = "recfast_approx_model"


def settings_for(camb: ModuleType, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Arguments of ``camb.set_params``, as the imported module ``camb`` takes them.

    CAMB 1 has no ``recfast_approx_model``: its RECFAST has only the fit that CAMB 2 calls
    ``planck``. So that value is dropped there, and any other is refused. The module is asked what
    it has, not for its number, which a modified CAMB may have changed.
    """
    settings = dict(settings)
    if _RECFAST_FIT in settings and not hasattr(camb.recombination, "recfast_planck"):
        fit = settings.pop(_RECFAST_FIT)
        if fit not in ("planck", None):
            raise InputError(
                f"CAMB {camb.__version__} ({camb.__file__}) cannot give `{_RECFAST_FIT}: {fit}`: "
                "it has only Planck's fit of RECFAST. Set it to planck, or use CAMB 2.0 or later."
            )
    return settings
