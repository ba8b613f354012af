"""An instant, smooth function of two parameters in the place of CAMB."""

import numpy as np

from mflikeplik.surrogate.boltzmann import DERIVED, Prediction


class FakeCamb:
    def __init__(self):
        self.calls = 0
        self.gain = 1.0

    def __call__(self, arguments):
        self.calls += 1
        ell = np.arange(arguments["lmax"] + 1.0)
        tilt = (np.maximum(ell, 1) / 700) ** (arguments["ns"] - 1)
        scale = self.gain * arguments["As"] / 2.1e-9 * tilt * (ell >= 2)
        tt, ee = 3000 * np.exp(-ell / 700), 1 + ell / 100
        te = 0.3 * np.sqrt(tt * ee) * np.sin(ell / 50)
        derived = np.full(len(DERIVED), 2.0)
        derived[DERIVED.index("sigma8")] = 0.81 * (arguments["As"] / 2.1e-9) ** 0.5
        return Prediction(scale * np.array([tt, ee, te, np.full_like(ell, 1e-7)]), derived)
