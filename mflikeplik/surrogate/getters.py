"""Cobaya's getters, such as ``get_Cl`` and ``get_Hubble``, answered from the emulator's arrays."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from cobaya.log import LoggedError
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.tools import Pool1D, Pool2D

from mflikeplik.support.arrays import Array, dl_factor
from mflikeplik.surrogate.boltzmann.calls import Outputs
from mflikeplik.surrogate.boltzmann.products import (
    BACKGROUND,
    GROWTH,
    T_FIRAS,
    TEMPERATURE,
    Product,
    ends_key,
    grid_key,
    parameter_key,
    wavenumbers,
)

_LENSING = ("pp", "pt", "pe")
_DEFAULT_PAIR = ("delta_tot", "delta_tot")


@cache
def _to_cl(size: int, potentials: int) -> Array:
    """C_ell over what Cobaya gives with ``ell_factor``, for a spectrum with 0, 1 or 2 p's."""
    factor = dl_factor(np.arange(1, size))
    return np.r_[1, 1 / (factor * (2 * np.pi * factor) ** (potentials / 2))]


class Serving(BoltzmannBase):
    """Answers from the state's "outputs", with the conventions of Cobaya's ``camb``."""

    _is_abstract = True

    def _serve(self, products: Mapping[str, Product]) -> None:
        self._products = products
        self._by_redshift = {
            product.requirement: (key, (Pool1D, Pool2D)[product.axes[0].ndim - 1](product.axes[0]))
            for key, product in products.items()
            if product.requirement in GROWTH + BACKGROUND
        }
        self._places: dict[tuple[str, bytes], Any] = {}

    def _fill(self, state: dict[str, Any], outputs: Outputs) -> None:
        state["outputs"] = outputs
        state["derived"] = {
            name: float(outputs[parameter_key(self.translate_param(name))])
            for name in self.output_params
        }

    def get_param(self, p: str) -> float:
        state = self.current_state
        value = state["outputs"].get(parameter_key(self.translate_param(p)), state["params"].get(p))
        if value is None:
            raise LoggedError(self.log, "The parameter '%s' was not asked for at the start.", p)
        return float(value)

    def _spectra(self, name: str, ell_factor: bool, units: str) -> dict[str, Any]:
        outputs = self.current_state["outputs"]
        if f"{name}/tt" not in self._products:
            raise LoggedError(self.log, "No likelihood asked for %s at the start.", name)
        unit = self._cmb_unit_factor(units, float(outputs[TEMPERATURE])) / (1e6 * T_FIRAS)
        spectra = {}
        for key, dl in outputs.items():
            product, _, kind = key.partition("/")
            if product == name and (kind not in _LENSING or self._products[key].asked):
                potentials = kind.count("p")
                values = dl * unit ** (2 - potentials)
                if not ell_factor:
                    values *= _to_cl(len(dl), potentials)
                spectra[kind] = spectra[kind[::-1]] = values
        return {"ell": np.arange(len(values)), **spectra}

    def get_Cl(self, ell_factor: bool = False, units: str = "FIRASmuK2") -> dict[str, Any]:
        """The lensed spectra from ell = 0, tensors included."""
        return self._spectra("Cl", ell_factor, units)

    def get_unlensed_Cl(self, ell_factor: bool = False, units: str = "FIRASmuK2") -> dict[str, Any]:
        return self._spectra("unlensed_Cl", ell_factor, units)

    def get_lensed_scal_Cl(
        self, ell_factor: bool = False, units: str = "FIRASmuK2"
    ) -> dict[str, Any]:
        return self._spectra("lensed_scal_Cl", ell_factor, units)

    def _get_z_dependent(self, quantity: str, z: Any, pool: object = None) -> Array:
        z = np.atleast_1d(np.asarray(z, dtype=float))
        place = quantity, z.tobytes()
        try:
            key, own = self._by_redshift[quantity]
            if place not in self._places:
                self._places[place] = own.find_indices(z)
        except (KeyError, ValueError):
            message = "No likelihood asked for %s at z = %s at the start."
            raise LoggedError(self.log, message, quantity, z) from None
        return self.current_state["outputs"][key][self._places[place]]

    def _get_z_pair_dependent(self, quantity: str, z_pairs: Any, inv_value: float = 0) -> Array:
        pairs = np.atleast_2d(z_pairs)
        ordered = pairs[:, 0] <= pairs[:, 1]
        result = np.full(len(pairs), inv_value, dtype=float)
        result[ordered] = self._get_z_dependent(quantity, pairs[ordered])
        return result

    def _grid(self, *request: object) -> tuple[str, list[Array]]:
        """The key of a table, and copies of its axes and of itself, which the caller may change."""
        wanted = f"{grid_key(request)}/"
        for key, product in self._products.items():
            if key.startswith(wanted):
                return key, [
                    np.array(a) for a in (*product.axes, self.current_state["outputs"][key])
                ]
        raise LoggedError(self.log, "No likelihood asked for %s at the start.", request)

    def get_Pk_grid(
        self, var_pair: Sequence[str] = _DEFAULT_PAIR, nonlinear: bool = True
    ) -> tuple[Array, ...]:
        """k in 1/Mpc as far as the code's own goes, z, and P(z, k) in Mpc^3."""
        key, (z, power) = self._grid("Pk_grid", bool(nonlinear), *sorted(var_pair))
        k = wavenumbers(self.current_state["outputs"][ends_key(key)])
        kept = np.r_[k[:-2] < 0.995 * k[-2], True, True]
        return k[kept], z, power[:, kept]

    def get_sigma_R(self, var_pair: Sequence[str] = _DEFAULT_PAIR) -> tuple[Array, ...]:
        """z, R in Mpc, and sigma(z, R)."""
        return tuple(self._grid("sigma_R", *sorted(var_pair))[1])
