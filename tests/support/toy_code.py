"""An instant Boltzmann code of a few smooth formulas, and a likelihood for it."""

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.tools import Pool1D

CODE = "support.toy_code.ToyCode"
TRUTH = {"As": 2.1e-9, "ns": 0.96, "bump": 0.0}
CALLS = []  # the parameters of each call that computed spectra


def toy_spectra(As, ns, bump=0.0, lmax=300):
    ell = np.arange(lmax + 1.0)
    scale = As / 2.1e-9 * (np.maximum(ell, 1) / 100) ** (ns - 1) * (ell >= 2)
    tt = 3000 * np.exp(-ell / 700) * (1 + 0.2 * np.sin(3 * bump * np.cos(ell / 9) + ns - 1))
    ee = 1 + ell / 100
    return {"tt": scale * tt, "ee": scale * ee, "te": scale * 9 * np.sin(ell / 50)}


def toy_sigma8(As, ns, **_):
    return 0.81 * (As / 2.1e-9) ** 0.5 * ns**2


class ToyCode(BoltzmannBase):
    """``noise`` in extra_args adds numerical noise, and it fails for ns above ``fails_above``."""

    path = None
    ignore_obsolete = False
    extra_args = None
    renames = {"tilt": "ns"}  # noqa: RUF012

    def get_version(self):
        return "1.0"

    def get_allow_agnostic(self):
        return False

    def get_can_support_params(self):
        return ["As", "ns", "tilt", "bump"]

    def get_can_provide_params(self):
        return ["sigma8", "age"]

    def must_provide(self, **requirements):
        super().must_provide(**requirements)
        if "Cl" in self._must_provide:
            self.extra_args["lmax"] = max(self._must_provide["Cl"].values())

    def calculate(self, state, want_derived=True, **params):
        params = {self.translate_param(name): value for name, value in params.items()}
        if params["ns"] > self.extra_args.get("fails_above", np.inf):
            return False
        if lmax := self.extra_args.get("lmax"):
            CALLS.append(params)
            rng = np.random.default_rng(np.array(list(params.values())).view(np.uint64))
            gain = self.extra_args.get("gain", 1) * (1 + 0.01 / lmax)  # lmax has its own error
            gain *= 1 + self.extra_args.get("noise", 0) * rng.standard_normal()
            state["Cl"] = {k: gain * dl for k, dl in toy_spectra(**params, lmax=lmax).items()}
        derived = {"sigma8": toy_sigma8(**params), "age": 13.8 / params["ns"]}
        state["derived"] = {name: derived[name] for name in self.output_params}
        state["derived_extra"] = derived
        if "Hubble" in self._must_provide:
            state["Hubble"] = 2e-4 * (1 + self._must_provide["Hubble"]["z"]) ** (1.5 * params["ns"])

    def get_Cl(self, ell_factor=False, units="FIRASmuK2"):
        return self.current_state["Cl"]

    def _get_z_dependent(self, quantity, z, pool=None):
        return super()._get_z_dependent(quantity, z, Pool1D(self._must_provide[quantity]["z"]))


class ToySky(Likelihood):
    """TT as the truth has it, with a cosmic variance that ``fsky`` scales."""

    lmax = 300
    fsky = 0.1

    def get_requirements(self):
        return {"Cl": {"tt": self.lmax}}

    def initialize(self):
        self._data = toy_spectra(**TRUTH, lmax=self.lmax)["tt"][2:]
        self._error = self._data / np.sqrt(self.fsky * (np.arange(2, self.lmax + 1) + 0.5))

    def logp(self, **params):
        tt = self.provider.get_Cl(ell_factor=True)["tt"][2 : self.lmax + 1]
        return -np.sum(((tt - self._data) / self._error) ** 2) / 2


def toy_run(theory=None, sky=None, **params):
    """A run whose `ref` is several sigma off, and in which `bump` piles up at its prior's edge."""
    return {
        "likelihood": {"support.toy_code.ToySky": sky},
        "theory": {"mflikeplik.Surrogate": {"code": CODE} | (theory or {})},
        "params": {
            "logA": {"prior": [2, 4], "ref": 3.15, "proposal": 0.01, "drop": True},
            "As": {"value": "lambda logA: 1e-10 * np.exp(logA)", "derived": False},
            "ns": {"prior": [0.5, 1.5], "ref": 0.9, "proposal": 0.01},
            "bump": {"prior": [0, 3], "ref": 0.1, "proposal": 0.05},
            "sigma8": None,
        }
        | params,
    }


def with_true_code(info):
    options = info["theory"]["mflikeplik.Surrogate"]
    return info | {"theory": {CODE: {"extra_args": options.get("extra_args")}}}
