"""Turns the likelihoods' requirements (spectra, distances, P(k)) into arrays that can be fitted.

Each such product has a name and a fixed shape, and is read from the Boltzmann code after a call.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.boltzmann.calls import Outputs, digest

SPECTRA = ("Cl", "unlensed_Cl", "lensed_scal_Cl")
GROWTH = ("sigma8_z", "fsigma8")
BACKGROUND = (
    *("Hubble", "angular_diameter_distance", "comoving_radial_distance"),
    *("angular_diameter_distance_2", "Omega_b", "Omega_cdm", "Omega_nu_massive"),
)
# These are objects, or tables whose shape changes with the parameters.
REFUSED = (
    *("CAMBdata", "CAMB_transfers", "source_Cl", "CLASS_background", "CLASS_thermodynamics"),
    *("CLASS_primordial", "CLASS_perturbations", "CLASS_sources"),
)
TEMPERATURE = "T_cmb"
T_FIRAS = 2.7255  # K. In Cobaya it defines the usual muK, whatever the model's temperature.

# CAMB and CLASS return these with any spectrum, so likelihoods may read them without asking.
_ALWAYS = ("tt", "te", "ee", "bb")
_LAST_FIXED_K = 0.6  # 1/Mpc
_FIXED_K = np.r_[
    np.geomspace(1e-5, 1e-2, 60, endpoint=False),
    np.geomspace(1e-2, _LAST_FIXED_K, 267, endpoint=False),
]
_SAME = {"et": "te", "be": "eb", "bt": "tb", "tp": "pt", "ep": "pe"}


@dataclass(frozen=True)
class Product:
    """One array, and how to ``read`` it from a Cobaya theory that has just computed."""

    requirement: str
    read: Callable[[Any], Any]
    asked: bool = True
    is_background: bool = False  # whether it can be had without perturbations, at little cost
    axes: tuple[Array, ...] = ()
    lmax: int | None = None


def parameter_key(name: str) -> str:
    return f"parameter/{name}"


def redshifts_key(name: str, redshifts: Array) -> str:
    return f"{name}/{digest(np.round(redshifts, 9))}"


def ends_key(key: str) -> str:
    """For the last two wavenumbers of the P(k) that has this key."""
    return f"ends of {key}"


def grid_key(request: tuple[Any, ...]) -> str:
    return "/".join(map(str, request))


def products_of(theory: Any, lmax: int, redshifts: Array | None) -> dict[str, Product]:
    """The arrays behind all that a Cobaya Boltzmann theory has been asked for.

    Spectra are D_ell in FIRAS muK^2, at least to ``lmax``. ``redshifts`` are those at which the
    code gives P(k), or None if it chooses them itself.
    """
    products: dict[str, Product] = {}
    for name, options in theory.requested().items():
        if name in SPECTRA:
            products |= _spectra(name, options, max(lmax, *options.values()))
        elif name in GROWTH + BACKGROUND:
            z = np.array(options.get("z", options.get("z_pairs")))
            read = partial(_at_redshifts, name, z)
            products[redshifts_key(name, z)] = Product(name, read, True, name in BACKGROUND, (z,))
        elif name[0] == "Pk_grid":
            # CLASS's own last wavenumbers jump about `k_max` with the model. These are their means.
            ends = options["k_max"] * np.array([0.89, 1.12]) if redshifts is None else None
            z = _dense(options["z"]) if redshifts is None else redshifts
            key = f"{grid_key(name)}/{digest([options['k_max'], z])}"
            products[key] = Product(name[0], partial(_power, name, ends, z), axes=(z,))
            products[ends_key(key)] = Product(name[0], partial(_ends, name, ends))
        elif name[0] == "sigma_R":
            z, radii = options["z"], options["R"]
            key = f"{grid_key(name)}/{digest([z, radii])}"
            products[key] = Product(name[0], partial(_sigma, name, z), axes=(z, radii))
        else:
            own = theory.translate_param(name)
            cheap = not ("sigma8" in own or own in ("As", "A_s", "S8"))
            products[parameter_key(own)] = Product(name, partial(_parameter, name), True, cheap)
    return dict(sorted(products.items()))


def read_all(theory: Any, products: Mapping[str, Product]) -> Outputs:
    """The products that the theory has. One that nobody asked for may be absent."""
    outputs = {}
    for key, product in products.items():
        if (value := product.read(theory)) is not None:
            outputs[key] = np.array(value, dtype=float)
    return outputs


def _spectra(name: str, asked: Mapping[str, int], lmax: int) -> dict[str, Product]:
    kinds = {_SAME.get(kind, kind) for kind in asked}
    spare = (*_ALWAYS, "pp") if name == "Cl" else _ALWAYS
    products = {
        f"{name}/{kind}": Product(
            name, partial(_spectrum, name, kind, lmax), asked=kind in kinds, lmax=lmax
        )
        for kind in kinds.union(spare)
    }
    return products | {TEMPERATURE: Product(name, partial(_temperature, name))}


def _spectrum(name: str, kind: str, lmax: int, theory: Any) -> Array | None:
    spectra = getattr(theory, f"get_{name}")(ell_factor=True, units="FIRASmuK2")
    dl = spectra.get(kind, spectra.get(kind[::-1]))
    return None if dl is None else dl[: lmax + 1]


def _temperature(name: str, theory: Any) -> float:
    own, firas = (getattr(theory, f"get_{name}")(units=u) for u in ("muK2", "FIRASmuK2"))
    kind = next((kind for kind in _ALWAYS if kind in own), None)  # CLASS has only what is asked for
    return round(T_FIRAS * float(own[kind][2] / firas[kind][2]) ** 0.5, 12) if kind else T_FIRAS


def _at_redshifts(name: str, z: Array, theory: Any) -> Array:
    if name == "Hubble":
        return theory.get_Hubble(z, units="1/Mpc")
    return getattr(theory, f"get_{name}")(z)


def _parameter(name: str, theory: Any) -> float:
    return theory.get_param(name)


def wavenumbers(ends: Array) -> Array:
    """A grid of fixed length in 1/Mpc, whose last two points are the code's own ``ends``.

    Extrapolation therefore starts where the code's does, and with its slope. Through the baryon
    oscillations the grid is fixed, as the code's own moves with the model. If the code ends before
    that part does, the points beyond are to be left out.
    """
    beyond = np.geomspace(_LAST_FIXED_K, max(ends[0], _LAST_FIXED_K), 50, endpoint=False)
    return np.r_[_FIXED_K, beyond, ends]


def _ends(request: tuple[Any, ...], given: Array | None, theory: Any) -> Array:
    return theory.get_Pk_grid(request[2:], request[1])[0][-2:] if given is None else given


def _dense(z: Array) -> Array:
    """The redshifts that were asked for, and enough others to interpolate."""
    more = np.expm1(np.linspace(0, np.log1p(max(z)), 20))
    return np.union1d(z, [value for value in more if np.abs(value - z).min() > 1e-3])


def _power(request: tuple[Any, ...], ends: Array | None, z: Array, theory: Any) -> Array:
    own_k, own_z, power = theory.get_Pk_grid(request[2:], request[1])
    sign = np.sign(power[0, 0])
    one_sign = bool((sign * power > 0).all())
    values = np.log(sign * power) if one_sign else power
    if len(own_z) != len(z) or not np.allclose(own_z, z):
        order = np.argsort(own_z)
        values = CubicSpline(own_z[order], values[order])(z)
    own_x, x = np.log(own_k), np.log(wavenumbers(_ends(request, ends, theory)))
    inside = np.clip(x, own_x[0], own_x[-1])
    slopes = (np.diff(values) / np.diff(own_x))[:, np.where(x < inside, 0, -1)]
    values = CubicSpline(own_x, values, axis=1)(inside) + one_sign * slopes * (x - inside)
    return sign * np.exp(values) if one_sign else values


def _sigma(request: tuple[Any, ...], z: Array, theory: Any) -> Array:
    own_z, _, sigma = theory.get_sigma_R(request[1:])
    return sigma[[np.abs(np.asarray(own_z) - value).argmin() for value in z]]
