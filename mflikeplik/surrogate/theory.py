"""The surrogate as a Cobaya theory."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.resources import files
from typing import Any, ClassVar

import numpy as np
from cobaya import mpi
from cobaya.log import LoggedError
from cobaya.theory import Provider, Theory
from cobaya.yaml import yaml_load

from mflikeplik.support.arrays import Array, dl_factor
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate import boltzmann
from mflikeplik.surrogate.boltzmann import DERIVED, KINDS, T_FIRAS, Prediction
from mflikeplik.surrogate.calls import Ranks
from mflikeplik.surrogate.library import obtain
from mflikeplik.surrogate.recipe import PLANCK_AXES, Recipe, parse_axis
from mflikeplik.surrogate.region import RADIUS
from mflikeplik.surrogate.store import Trained

# Plik's last multipole. Asking for less changes nothing, so that cuts need no new surrogate.
LMAX = 2508

# A run is taken to have settled off centre when most of this many cosmologies in a row are far.
_WINDOW = 200
_FAR = RADIUS / 2

_CAMB_DEFAULTS = yaml_load((files("cobaya") / "theories/camb/camb.yaml").read_text("utf-8"))


class Surrogate(Theory):
    """Stands in for the theory ``camb`` with a polynomial that it fits to the installed CAMB.

    It gives the lensed TT, TE and EE spectra, the lensing potential's, and the usual derived
    parameters. Outside the region on which it was trained it calls CAMB.

    ``extra_args`` are as for ``camb``. ``region`` gives each varied CAMB parameter's rough
    posterior as ``{mean: ..., sigma: ...}``, with ``min`` and ``max`` where CAMB has limits.
    Those of LCDM default to Planck's.
    """

    extra_args: dict[str, Any] | None = None
    region: dict[str, Any] | None = None
    renames: ClassVar[dict[str, str]] = _CAMB_DEFAULTS["renames"]
    speed = 300  # per second, with the time that the likelihood then spends on new spectra

    def initialize(self) -> None:
        self._trained: Trained | None = None
        self._lmax = LMAX
        self._lensing = False
        self._seen = self._far = self._next_warning = self._camb_calls = 0
        with self._logged_errors():
            for option in ("extra_args", "region"):
                if not isinstance(getattr(self, option) or {}, Mapping):
                    raise InputError(f"The option {option} must be a mapping of names to values.")
            self._extra_args = dict(self.extra_args or {})
            self._axes = {
                self._camb_name(name): parse_axis(name, entry)
                for name, entry in (self.region or {}).items()
            }

    @contextmanager
    def _logged_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None

    def _camb_name(self, name: str) -> str:
        return self.renames.get(name, name)

    def _with_aliases(self, names: set[str]) -> set[str]:
        return names | {alias for alias, name in self.renames.items() if name in names}

    def get_version(self) -> str:
        return boltzmann.camb_version()

    @classmethod
    def get_bibtex(cls) -> str:
        from cobaya.theories.camb import CAMB

        return CAMB.get_bibtex()

    def get_can_support_params(self) -> set[str]:
        return self._with_aliases(boltzmann.parameter_names(self._extra_args))

    def get_can_provide_params(self) -> set[str]:
        return self._with_aliases(set(DERIVED))

    def must_provide(self, **requirements: Any) -> None:
        super().must_provide(**requirements)
        for kind, lmax in requirements.get("Cl", {}).items():
            if kind.lower() not in KINDS:
                message = "The surrogate has no %r spectrum, only %s. Use the theory `camb`."
                raise LoggedError(self.log, message, kind, ", ".join(KINDS))
            self._lmax = max(self._lmax, int(lmax))
            self._lensing |= kind.lower() == "pp"

    def initialize_with_provider(self, provider: Provider) -> None:
        super().initialize_with_provider(provider)
        with self._logged_errors():
            recipe = self._make_recipe(provider.model.parameterization.constant_params())
            if self._trained is None or recipe.differences(self._trained.recipe):
                ranks = Ranks(mpi.rank(), mpi.size(), mpi.allgather)
                ranks.share_cores()  # CAMB is loaded by now, so its threads are covered
                self._trained = obtain(recipe, ranks, self.log)
        self._recipe, self._emulator = recipe, self._trained.emulator
        spelling = {self._camb_name(name): name for name in self.input_params}
        self._inputs = [spelling[name] for name in recipe.axes]
        ell = np.arange(recipe.settings["lmax"] + 1)
        self._ell, self._to_cl = ell, np.r_[0, 1 / dl_factor(ell[1:])]

    def _make_recipe(self, constants: Mapping[str, float]) -> Recipe:
        inputs = {self._camb_name(name): name for name in self.input_params}
        if twice := sorted(set(inputs) & set(self._extra_args)):
            raise InputError(f"{', '.join(twice)}: given both in params and in extra_args.")
        if unknown := sorted(set(self._axes) - set(inputs)):
            raise InputError(
                f"region: {', '.join(unknown)} is not among the parameters that go to CAMB, "
                f"which are {', '.join(inputs)}."
            )
        known = PLANCK_AXES | self._axes
        axes = {name: known[name] for name in sorted(inputs) if name in known}
        if not axes:
            raise InputError("No parameter of CAMB varies. Use the theory `camb`.")
        settings = {"lmax": 0} | self._extra_args
        settings["lmax"] = max(self._lmax, settings["lmax"])
        for name in inputs.keys() - axes.keys():
            if inputs[name] not in constants:
                raise InputError(
                    f"{inputs[name]} varies, so the option `region` needs its rough posterior: "
                    f"region: {{{inputs[name]}: {{mean: ..., sigma: ...}}}}."
                )
            settings[name] = constants[inputs[name]]
        return Recipe(axes, settings)

    def calculate(self, state: dict[str, Any], want_derived: bool = True, **params: float) -> bool:
        point = np.array([params[name] for name in self._inputs], dtype=float)
        self._watch(point)
        prediction = self._emulator.predict(point, lensing=self._lensing) or self._call_camb(point)
        if prediction is None:
            return False
        state["dls"] = prediction.dls
        state["all_derived"] = derived = dict(
            zip(DERIVED, prediction.derived.tolist(), strict=True)
        )
        state["derived"] = {name: derived[self._camb_name(name)] for name in self.output_params}
        state["TCMB"] = params.get("TCMB", self._extra_args.get("TCMB", T_FIRAS))
        return True

    def _call_camb(self, point: Array) -> Prediction | None:
        try:
            prediction = boltzmann.run_camb(self._recipe.arguments(point))
        except (boltzmann.CambFailure, boltzmann.NoHubbleConstant) as error:
            if self.stop_at_error:
                raise
            self.log.debug("CAMB rejects the point: %s", error)
            return None
        self._camb_calls += 1
        if self._camb_calls in (30, 300, 3000):
            self.log.warning(
                "%d points so far were outside the surrogate's region and went to CAMB, which is "
                "exact but slow. Set `region` to this posterior's means and widths.",
                self._camb_calls,
            )
        return prediction

    def _watch(self, point: Array) -> None:
        """Warn if the run stays where the polynomial is less accurate than was announced."""
        self._seen += 1
        self._far += _FAR < self._emulator.region.radius(point) <= RADIUS
        if self._seen % _WINDOW == 0:
            if self._far > _WINDOW / 2 and self._trained and self._seen >= self._next_warning:
                self._next_warning = 10 * self._seen
                self.log.warning(
                    "The run is more than %g sigma from the centre of `region`, where the "
                    "surrogate's error grows to %.2g sigma. If it stays there, centre `region` on "
                    "this posterior, or reweight the chain with CAMB.",
                    _FAR,
                    self._trained.accuracy.edge,
                )
            self._far = 0

    def get_param(self, p: str) -> float:
        return self.current_state["all_derived"][self._camb_name(p)]

    def get_Cl(self, ell_factor: bool = False, units: str = "FIRASmuK2") -> dict[str, Any]:
        """The lensed spectra from ell = 0, with the conventions of Cobaya's ``camb``."""
        dls = self.current_state["dls"].copy()
        if units != "FIRASmuK2":
            kelvin = self.current_state["TCMB"]
            factors = {"1": 1, "muK2": 1e6 * kelvin, "K2": kelvin, "FIRASK2": T_FIRAS}
            if units not in factors:
                raise LoggedError(
                    self.log, f"Unknown units {units!r}: use FIRASmuK2, {', '.join(factors)}."
                )
            dls[:3] *= (factors[units] / (1e6 * T_FIRAS)) ** 2
        if not ell_factor:
            dls *= self._to_cl
            dls[3:] *= self._to_cl / (2 * np.pi)
        spectra = {"ell": self._ell.copy(), "tt": dls[0], "ee": dls[1], "te": dls[2], "et": dls[2]}
        if self._lensing:
            spectra["pp"] = dls[3]
        return spectra
