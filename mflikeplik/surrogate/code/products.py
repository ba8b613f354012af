"""What likelihoods ask of a Boltzmann code, as named arrays of fixed shape."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.code.calls import Outputs, digest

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
            k = _wavenumbers(options["k_max"])
            z = _dense(options["z"]) if redshifts is None else redshifts
            key = f"{grid_key(name)}/{digest([k, z])}"
            products[key] = Product(name[0], partial(_power, name, k, z), axes=(k, z))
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
    own, firas = (getattr(theory, f"get_{name}")(units=u)["tt"][2] for u in ("muK2", "FIRASmuK2"))
    return round(T_FIRAS * float(own / firas) ** 0.5, 12)


def _at_redshifts(name: str, z: Array, theory: Any) -> Array:
    if name == "Hubble":
        return theory.get_Hubble(z, units="1/Mpc")
    return getattr(theory, f"get_{name}")(z)


def _parameter(name: str, theory: Any) -> float:
    return theory.get_param(name)


def _wavenumbers(k_max: float) -> Array:
    """A grid in 1/Mpc that follows the baryon oscillations. A code's own moves with the model."""
    pieces = [(1e-5, 1e-2, 20), (1e-2, 0.6, 150), (0.6, max(k_max, 0.6), 30)]  # points per decade
    k = np.concatenate(
        [np.geomspace(a, b, round(n * np.log10(b / a)), endpoint=False) for a, b, n in pieces]
    )
    return np.r_[k[k < 0.995 * k_max], k_max]


def _dense(z: Array) -> Array:
    """The redshifts that were asked for, and enough others to interpolate."""
    more = np.expm1(np.linspace(0, np.log1p(max(z)), 20))
    return np.union1d(z, [value for value in more if np.abs(value - z).min() > 1e-3])


def _power(request: tuple[Any, ...], k: Array, z: Array, theory: Any) -> Array:
    own_k, own_z, power = theory.get_Pk_grid(request[2:], request[1])
    sign = np.sign(power[0, 0])
    one_sign = bool((sign * power > 0).all())
    values = np.log(sign * power) if one_sign else power
    if len(own_z) != len(z) or not np.allclose(own_z, z):
        order = np.argsort(own_z)
        values = CubicSpline(own_z[order], values[order])(z)
    spline = CubicSpline(np.log(own_k), values, axis=1)
    inside = np.clip(np.log(k), *np.log(own_k[[0, -1]]))
    values = spline(inside) + one_sign * spline(inside, 1) * (np.log(k) - inside)
    return sign * np.exp(values) if one_sign else values


def _sigma(request: tuple[Any, ...], z: Array, theory: Any) -> Array:
    own_z, _, sigma = theory.get_sigma_R(request[1:])
    return sigma[[np.abs(np.asarray(own_z) - value).argmin() for value in z]]
