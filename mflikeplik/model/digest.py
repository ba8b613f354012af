"""A hash of what a model predicts, by which a resumed chain notices that its model has changed.

The hash ignores the components' names and the priors. Chains store it, so the text that is hashed
must never change.
"""

import hashlib
import inspect
from collections.abc import Mapping
from numbers import Real

import numpy as np

from mflikeplik.model import laws
from mflikeplik.model.formula import Formula
from mflikeplik.model.plain import Model
from mflikeplik.model.terms import BandAverage, ModelTerm
from mflikeplik.support.arrays import Array


def _formula(formula: Formula) -> str:
    products = (f"{x:.9g} {sorted(powers)}" for x, powers in formula.products if x)
    return "+".join(sorted(products))


def _arguments(formulas: dict[str, Formula]) -> list[str]:
    return sorted(f"{name}={_formula(formula)}" for name, formula in formulas.items())


def _numbers(values: Array) -> str:
    """Two sums to six digits, which the last digits of the values all but never change."""
    sizes, positions = np.abs(np.ravel(values)), np.arange(values.size)
    weighted = np.ravel(values) @ np.cos(positions * (positions % 7 + 1.0))
    return f"{values.shape} {sizes.sum():.6g} {weighted / (np.linalg.norm(sizes) or 1):z.6f}"


def _code(code: laws.Code) -> str:
    """A function by its source, wherever its file lies."""
    if not laws.is_code(code):
        return str(code)
    return _python(laws.function_of(code), depth=3)


def _python(value: object, depth: int) -> str:
    """A function's source with all that it reads from outside: numbers, arrays, other functions."""
    if isinstance(value, Real | np.ndarray) and np.asarray(value).dtype.kind in "biuf":
        return _numbers(np.asarray(value, float))
    if isinstance(value, Mapping | list | tuple):
        items = value.items() if isinstance(value, Mapping) else enumerate(value)
        return str(sorted(f"{key}={_python(item, depth - 1)}" for key, item in items if depth))
    if not (inspect.isfunction(value) and depth):
        return value if isinstance(value, str) else type(value).__name__
    try:
        source = inspect.getsource(value)
    except OSError:
        source = value.__name__
    outside = inspect.getclosurevars(value)
    return source + _python({**outside.globals, **outside.nonlocals}, depth)


def _average(sed: BandAverage) -> str:
    nu, weights = sed.passband.quadrature(sed.beam)
    band = [_numbers(nu), _numbers(weights / weights.sum(axis=0)), _formula(sed.shift)]
    return f"{_code(sed.law)} {_arguments(sed.arguments)} {band}"


def _term(term: ModelTerm, averages: dict[BandAverage, str]) -> str:
    shape, ell = term.shape, np.arange(len(term.shape.template))
    parts = [_formula(term.amplitude), shape.source or _numbers(shape.template * ell**2)]
    if tilt := _formula(shape.tilt):
        parts += [tilt, _numbers(shape.log_ratio)]
    if shape.function:
        parts += [_code(shape.function), *_arguments(shape.arguments)]
    return f"{parts} {sorted(averages[sed] for sed in term.seds)}"


def model_digest(model: Model) -> str:
    """The dataset's own templates count by their names, and must be compared apart from this."""
    averages = {sed: _average(sed) for sed in model.averages}
    lines = [f"{key} {_formula(formula)}" for key, formula in model.cmb_effects.items()]
    for spectrum, pairs in model.pairs.items():
        for pair in pairs:
            gains = sorted(f"{_formula(f.formula)} {f.is_angle}" for f in pair.factors)
            lines.append(f"{spectrum} {gains} {sorted(_term(t, averages) for t in pair.terms)}")
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()
