"""The ranges of nuisance parameters in which each quadratic form of the fast chi2 holds.

Most parameters only rescale the basis vectors from `linear`. The others, called settings, change
the form: a tilt, an SED under a chromatic beam, an argument of Python code, or a gain that the run
holds fixed. Bit flags say which have left their reference values, and how far, and select the form.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mflikeplik.model import laws
from mflikeplik.model.formula import Formula
from mflikeplik.model.parameters import Nuisance
from mflikeplik.model.plain import Model
from mflikeplik.model.tape import Tape
from mflikeplik.support.arrays import Array

# No fast form will do; a fixed gain has moved; some setting is over one scale, or two, away; a
# fixed setting under a chromatic beam has moved. Each tilt that is fixed has a bit after these.
PLAIN, GAINS, _TWICE, _FOUR_TIMES, _CHROMATIC = (1 << bit for bit in range(5))
_TILT_BITS = range(5, 62)

# The scales, which are wider than most posteriors: of any index, of ln(temperature), and of a
# passband's shift over its frequency.
_INDEX, _TEMPERATURE, _SHIFT = 1.0, 0.3, 0.03


class _Setting(NamedTuple):
    formula: Formula
    flag: int  # 0 for one that is expected to move
    scale: float | None = None  # None for one that no form lets move
    is_logarithmic: bool = False


def _given_to_code(model: Model) -> list[Formula]:
    formulas = [f for term in model.terms for f in term.shape.arguments.values()]
    return formulas + [f for sed in model.averages if laws.is_code(sed.law) for f in sed.formulas]


def parameters_of_code(model: Model) -> list[str]:
    """Those that reach the user's Python code. Only the plain model can vary them."""
    return list(dict.fromkeys(name for f in _given_to_code(model) for name in f.parameters))


class Ranges:
    """The settings of a model about a ``reference``, of whose parameters some are ``fixed``."""

    def __init__(self, model: Model, reference: Nuisance, fixed: Collection[str]) -> None:
        self.reference = {name: np.float64(reference[name]) for name in model.parameters}
        factors = [f for pairs in model.pairs.values() for pair in pairs for f in pair.factors]
        gains = dict.fromkeys(name for factor in factors for name in factor.formula.parameters)
        self.fixed_gains = frozenset(name for name in gains if name in fixed)
        settings = [
            _Setting(Formula(((1.0, ((n, 1.0),)),)), GAINS) for n in sorted(self.fixed_gains)
        ]

        def smooth(formula: Formula, flag: int, scale: float, is_logarithmic: bool = False) -> None:
            moves = not set(formula.parameters) <= set(fixed)
            settings.append(_Setting(formula, 0 if moves else flag, scale, is_logarithmic))

        for index, tilt in enumerate(dict.fromkeys(term.shape.tilt for term in model.terms)):
            smooth(tilt, 1 << _TILT_BITS[index % len(_TILT_BITS)], _INDEX)
        settings += [_Setting(formula, PLAIN) for formula in _given_to_code(model)]
        for sed in model.averages:
            if sed.beam and not laws.is_code(sed.law):
                smooth(sed.shift, _CHROMATIC, _SHIFT * sed.passband.peak)
                for name, formula in sed.arguments.items():
                    smooth(
                        formula,
                        _CHROMATIC,
                        *((_TEMPERATURE, True) if name == "temp" else (_INDEX, False)),
                    )
        self._settings = [s for s in dict.fromkeys(settings) if s.formula.parameters]
        self._record(model.parameters)

    def _record(self, parameters: list[str]) -> None:
        """The tape and the table from which `kernels.flags_of_moved` finds a call's flags."""
        tape, distances, flags = Tape(parameters), [], []
        # The centre is computed by the same steps as the value, so that the two are exactly equal.
        centres = tape.evaluated(
            [s.formula(tape.parameters) for s in self._settings], self.reference
        )
        for (formula, flag, scale, is_logarithmic), centre in zip(
            self._settings, centres, strict=True
        ):
            value = formula(tape.parameters)
            distances.append(
                (np.log(value / centre) if is_logarithmic else value - centre) * (1 / (scale or 1))
            )
            flags.append([flag, *((_TWICE, _FOUR_TIMES, PLAIN) if scale else (0, 0, 0))])
        self.tape, self.memory = tape.finish(distances)
        self.flags = np.array(flags, np.int64).reshape(-1, 4)

    def held(self, flags: int) -> set[str]:
        """The parameters that have their reference values in every call with these flags."""
        still = (s for s in self._settings if s.flag and not s.flag & flags)
        return {name for setting in still for name in setting.formula.parameters}

    def trials(self, flags: int, size: int) -> dict[Formula, Array]:
        """A column of values for each setting that these flags let move, densest at the ends."""
        reach = 4 if flags & _FOUR_TIMES else 2 if flags & _TWICE else 1
        rng, trials = np.random.default_rng(0), {}
        for formula, flag, scale, is_logarithmic in self._settings:
            if scale and (not flag or flag & flags) and formula not in trials:
                steps = reach * scale * np.cos(np.pi * rng.random((size, 1)))
                centre = formula(self.reference)
                trials[formula] = centre * np.exp(steps) if is_logarithmic else centre + steps
        return trials
