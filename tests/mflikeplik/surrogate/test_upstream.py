"""A Boltzmann code that reads a table from another theory."""

from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model
from cobaya.theory import Theory

from support.toy_code import ToyCode, toy_run

POINT = {"logA": 3.05, "slope": 0.95, "bump": 0.05}


class Tilt(Theory):
    """Its result depends on an option and on a file, besides its parameter."""

    params = {"slope": None}  # noqa: RUF012
    offset = 0.0

    def calculate(self, state, want_derived=True, *, slope):
        state["table"] = np.array([slope + self.offset + float(Path("extra.txt").read_text())])

    def get_table(self):
        return self.current_state["table"]


class Reader(ToyCode):
    def get_requirements(self):
        return {"table": None}

    def calculate(self, state, want_derived=True, **params):
        return super().calculate(state, ns=float(self.provider.get_table()[0]), **params)


def chi2(theory, offset=0.0):
    info = toy_run(slope={"prior": [0.5, 1.5], "ref": 0.9, "proposal": 0.01})
    del info["params"]["ns"]
    info["theory"] = {"tilt": {"external": Tilt, "offset": offset}, **theory}
    return -2 * get_model(info).loglike(POINT, return_derived=False)


@pytest.mark.slow
def test_the_fit_is_in_that_theorys_parameters_and_its_calls_go_by_content(calls, monkeypatch):
    monkeypatch.setattr("support.toy_code.Reader", Reader, raising=False)
    surrogate = {"mflikeplik.Surrogate": {"code": "support.toy_code.Reader"}}
    for offset, extra, is_new in ((0, 0, True), (0, 0, False), (0.01, 0, True), (0, 0.01, True)):
        Path("extra.txt").write_text(str(extra))
        calls.clear()
        found = chi2(surrogate, offset)
        assert (len(calls) > 15) == is_new
        assert found == pytest.approx(chi2({"code": {"external": Reader}}, offset), abs=0.02)


class Wiggles(Theory):
    params = {"As": None, "wiggle": None}  # noqa: RUF012

    def calculate(self, state, want_derived=True, *, As, wiggle):
        k = np.geomspace(1e-6, 10, 400)
        power = As * (1 + wiggle * np.sin(3 * np.log(k)))
        state["primordial_scalar_pk"] = {
            "kmin": k[0],
            "kmax": k[-1],
            "Pk": power,
            "log_regular": True,
        }

    def get_primordial_scalar_pk(self):
        return self.current_state["primordial_scalar_pk"]


def test_an_external_primordial_spectrum_gives_what_it_gives_with_camb():
    params = {"ombh2": 0.0224, "omch2": 0.12, "H0": 68, "tau": 0.05, "As": 2e-9, "wiggle": 0.1}
    options = {"external_primordial_pk": True, "extra_args": {"lens_potential_accuracy": 0}}
    spectra = []
    for name in ("camb", "mflikeplik.Surrogate"):
        theory = {"wiggles": {"external": Wiggles}, name: options}
        likelihood = {"mine": {"external": "lambda _self: 0", "requires": {"Cl": {"tt": 200}}}}
        model = get_model({"theory": theory, "likelihood": likelihood, "params": params})
        model.logposterior({})
        spectra.append(model.provider.get_Cl()["tt"][:201])
    np.testing.assert_allclose(*spectra, rtol=1e-6)
