"""Evaluates the run's Cobaya posterior for supplied spectra and other theory outputs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.surrogate.boltzmann.calls import Outputs

# From the code's parameters, by the run's names, to its outputs: none if the model is rejected.
Answer = Callable[[Mapping[str, float]], Outputs]


class Target:
    """A Cobaya model, whose component ``theory`` gives the answer that is passed to ``use``.

    Points hold the sampled parameters in the order of ``names``: first the ``slow`` ones, which
    reach the theory, and then those that the most likelihoods depend on. ``inputs`` are the
    parameters that an answer is given.
    """

    def __init__(
        self, model: Any, theory: Any, inputs: Sequence[str], use: Callable[[Answer], None]
    ) -> None:
        self.model, self.theory, self.use = model, theory, use
        users = model.sampled_dependence
        own = list(model.parameterization.sampled_params())
        self.names = sorted(own, key=lambda name: (theory not in users[name], -len(users[name])))
        self.slow = sum(theory in users[name] for name in own)
        self.order = np.array([own.index(name) for name in self.names], dtype=np.int64)
        self._back = np.argsort(self.order)
        self.bounds: Array = model.prior.bounds()[self.order]
        #: The bounds, or for a prior without any those that hold all but a millionth of it.
        self.ranges: Array = model.prior.bounds(confidence_for_unbounded=1 - 1e-6)[self.order]
        widths = model.parameterization.get_sampled_params_proposals()
        self.proposals = np.array([widths[name] or 0.0 for name in self.names], dtype=float)
        readers = [theory in model._dependencies[like] for like in model.likelihood.values()]
        self._readers = np.flatnonzero(readers)
        dependence = model.parameterization.sampled_input_dependence()
        moving = {*own, *theory.input_params_extra}.union(*dependence.values())
        self.varied = [name for name in inputs if name in moving]

    def logp(self, point: Array) -> float:
        """The log posterior, with the answer that is in use."""
        return self.logp_and_loglike(point)[0]

    def logp_and_loglike(self, point: Array) -> tuple[float, float]:
        """The same, and the sum of those log likelihoods that read the theory."""
        if not np.isfinite(point).all():
            return -np.inf, -np.inf
        with np.errstate(all="ignore"):
            result = self.model.logposterior(
                point[self._back], return_derived=False, _no_check=True
            )
        if not np.isfinite(result.logpost):
            return -np.inf, -np.inf
        return float(result.logpost), float(np.take(result.loglikes, self._readers).sum())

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
