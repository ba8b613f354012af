"""The run's own posterior, with anything that one likes in the place of the Boltzmann code."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.code.calls import Outputs

# From the code's parameters, by the run's names, to its outputs: none if the model is rejected.
Answer = Callable[[Mapping[str, float]], Outputs]


class Target:
    """A Cobaya model, whose component ``theory`` gives the answer that is passed to ``use``.

    Points hold the sampled parameters in the order of ``names``: first the ``slow`` ones, which
    reach the theory, and then those that the most likelihoods depend on.
    """

    def __init__(self, model: Any, theory: Any, use: Callable[[Answer], None]) -> None:
        self.model, self.theory, self.use = model, theory, use
        users = model.sampled_dependence
        own = list(model.parameterization.sampled_params())
        self.names = sorted(own, key=lambda name: (theory not in users[name], -len(users[name])))
        self.slow = sum(theory in users[name] for name in own)
        self.order = np.array([own.index(name) for name in self.names], dtype=np.int64)
        self._back = np.argsort(self.order)
        self.bounds: Array = model.prior.bounds()[self.order]
        dependence = model.parameterization.sampled_input_dependence()
        moving = {*own, *theory.input_params_extra}.union(*dependence.values())
        self.varied = [p for p in (*theory.input_params, *theory.input_params_extra) if p in moving]

    def logp(self, point: Array) -> float:
        """The log posterior, with the answer that is in use."""
        with np.errstate(all="ignore"):
            value = self.model.logpost(point[self._back])
        return float(value) if np.isfinite(value) else -np.inf

    def logp_with(self, point: Array, outputs: Outputs) -> float:
        """The log posterior if the theory gave these outputs."""
        self.use(lambda _: outputs)
        return self.logp(point)

    def params(self, point: Array) -> dict[str, float] | None:
        """What the theory would be given, or None outside the prior."""
        seen: dict[str, float] = {}

        def listen(params: Mapping[str, float]) -> Outputs:
            seen.update(params)
            return {}

        self.use(listen)
        self.logp(point)
        return seen or None
