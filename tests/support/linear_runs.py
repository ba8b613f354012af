"""Runs on a theory that is linear in its parameters, whose chains can be drawn directly."""

from pathlib import Path

import numpy as np
from cobaya import get_model
from cobaya.collection import SampleCollection
from cobaya.theory import Theory
from cobaya.yaml import yaml_dump

from mflikeplik.planck.parameters import FIDUCIAL
from support.datasets import REACH, sky_dls

NAMES = ("amplitude", "tilt", "phase")
NUISANCE = {"A_planck": {"prior": {"dist": "norm", "loc": 1, "scale": 0.0025}}}


class LinearSky(Theory):
    """The toy sky at (0, 0, 0). `height` is a derived parameter."""

    params = dict.fromkeys(NAMES) | {"height": {"derived": True}}

    def initialize(self):
        self._dls, ell = sky_dls(), np.arange(REACH + 1)
        self._slopes = {
            kind: np.array([dl, dl * np.log((ell + 1) / 100), 20 * np.gradient(dl)])
            for kind, dl in self._dls.items()
        }

    def calculate(self, state, want_derived=True, **params):
        x = np.array([params[name] for name in NAMES])
        state["dls"] = {kind: dl + x @ self._slopes[kind] for kind, dl in self._dls.items()}
        state["derived"] = {"height": params["amplitude"] + 2 * params["tilt"]}

    def get_Cl(self, ell_factor=False, units="FIRASmuK2"):
        return self.current_state["dls"]


def linear_run(dataset, name="mflikeplik.TTTEEE", **options):
    """All of Plik's nuisance parameters but A_planck are fixed."""
    params = {name: {"prior": [-1, 1], "ref": 0, "proposal": 0.005} for name in NAMES}
    fixed = {} if name.endswith("lite") else FIDUCIAL
    return {
        "theory": {f"{__name__}.LinearSky": None},
        "likelihood": {name: {"dataset": dataset, **options}},
        "params": params | fixed | NUISANCE,
    }


def write_gaussian_chain(info, root, count=2000, seed=0):
    """Independent samples of a Gaussian posterior, as Cobaya would have written them.

    Its mean and covariance are from differences of Cobaya's own posterior.
    """
    model, rng = get_model(info, debug=40), np.random.default_rng(seed)
    centre = np.array([prior.mean() for prior in model.prior.pdf])
    steps, top = 1e-3 * np.eye(len(centre)), model.logpost(centre)
    slope = np.array([model.logpost(centre + s) - model.logpost(centre - s) for s in steps]) / 2
    alone = np.array([model.logpost(centre + s) - top for s in steps])
    pairs = np.array([[model.logpost(centre + s + t) - top for s in steps] for t in steps])
    covariance = np.linalg.inv(alone + alone[:, None] - pairs)
    draws = centre + 1e-3 * rng.multivariate_normal(covariance @ slope, covariance, count)
    collection = SampleCollection(model)
    for point in draws:
        collection.add(point, logpost=model.logposterior(point))
    table = collection.data
    np.savetxt(f"{root}.1.txt", table.to_numpy(float), header=" ".join(table.columns))
    settings = model.info() | {"sampler": {"mcmc": {}}, "post": {"skip": 1}}
    Path(f"{root}.updated.yaml").write_text(yaml_dump(settings))
    return 1e-6 * covariance
