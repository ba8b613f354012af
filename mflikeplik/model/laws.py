"""Evaluates spectral energy distributions (SEDs): fgspectra's laws, or a user's Python function."""

import inspect
import linecache
import runpy
from collections.abc import Callable, Collection, Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from mflikeplik.model.passband import KELVIN_PER_GHZ, T_CMB, cmb_radiance
from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError, did_you_mean

# A function, or where to find one: "file.py:name" or "package.module:name".
Code = str | Callable[..., Any]


def _power_law(nu: Any, beta: Any) -> Any:
    return np.exp((beta + 2.0) * np.log(nu))


def _modified_black_body(nu: Any, beta: Any, temp: Any) -> Any:
    return np.exp((beta + 3.0) * np.log(nu)) / (np.exp(nu * (KELVIN_PER_GHZ / temp)) - 1.0)


def _thermal_sz(nu: Any) -> Any:
    x = nu * (KELVIN_PER_GHZ / T_CMB)
    return (x + 2.0 * x / (np.exp(x) - 1.0) - 4.0) * cmb_radiance(nu)


# The spectral radiance of each of fgspectra's laws, but for a constant, in a form that a tape can
# record. fgspectra takes 100 microseconds for each, and so serves the plain model alone.
RADIANCES: Mapping[str, Callable[..., Any]] = {
    "PowerLaw": _power_law,
    "Synchrotron": _power_law,
    "ModifiedBlackBody": _modified_black_body,
    "CIB": _modified_black_body,
    "ThermalSZ": _thermal_sz,
}


def is_code(law: object) -> bool:
    return callable(law) or ":" in str(law)


def check_law(law: Code, arguments: Collection[str]) -> None:
    """Refuse an unknown law, and arguments other than its own. fgspectra would ignore those."""
    if is_code(law):
        check_arguments(law, ["nu"], arguments)
        return
    if str(law) not in RADIANCES:
        raise InputError(
            f"'{law}' is not a law that can be used. {did_you_mean(law, RADIANCES)} Leave `sed` "
            "out for a component with the CMB's spectrum, or give your own as file.py:function."
        )
    needed = ["nu_0", *list(inspect.signature(RADIANCES[str(law)]).parameters)[1:]]
    if set(arguments) != set(needed):
        given = ", ".join(arguments) or "none"
        raise InputError(f"{law} takes the arguments {', '.join(needed)}, and was given {given}.")


def check_arguments(code: Code, first: list[str], others: Collection[str]) -> None:
    try:
        inspect.signature(function_of(code)).bind(*first, **dict.fromkeys(others))
    except TypeError as error:
        raise InputError(
            f"{code} cannot be called as function({', '.join([*first, *others])}): {error}."
        ) from None


def sed(law: Code, nu: Array, arguments: Mapping[str, Any]) -> Array:
    """In units of the CMB's temperature, at frequencies in GHz."""
    if is_code(law):
        return result_of(law, nu, **arguments)
    from fgspectra import frequency

    return np.ravel(getattr(frequency, str(law))().eval(nu=nu, **arguments))


def result_of(code: Code, points: Array, *others: Any, **arguments: Any) -> Array:
    """The user's function, which must give a number for each of the ``points``."""
    try:
        result = function_of(code)(points.copy(), *others, **arguments)
        return np.broadcast_to(np.asarray(result, float), points.shape)
    except Exception as error:  # Cobaya would take most of these for a rejected point.
        raise InputError(
            f"{code} fails at {dict(arguments)}: {error!r}. It must return a number for each "
            "element of its first argument, or NaN to reject the point."
        ) from error


def function_of(code: Code) -> Callable[..., Any]:
    if callable(code):
        return code
    source, _, name = code.rpartition(":")
    try:
        if source.endswith(".py"):
            names = _names_in(source, Path(source).read_bytes())
        else:
            names = vars(import_module(source))
    except (OSError, ImportError, SyntaxError, ValueError) as error:
        raise InputError(f"{code} cannot be loaded: {error}. Write file.py:function.") from None
    if not callable(names.get(name)):
        raise InputError(f"{source} has no function '{name}'. Write file.py:function.")
    return names[name]


@cache
def _names_in(path: str, _content: bytes) -> dict[str, Any]:
    """A file is run once, and again if it has been edited."""
    linecache.checkcache(path)  # from which a fingerprint reads its source
    return runpy.run_path(path)
