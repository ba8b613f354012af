"""Supports Cobaya theories that feed the Boltzmann code, such as a custom primordial spectrum.

The fit is made in their parameters, and each call runs copies of them before the code.
"""

import inspect
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.support.files import sha256
from mflikeplik.surrogate.boltzmann.identity import by_content

#: The output that stands for what those theories gave in a call.
SIGNATURE = "upstream"
_NOT_PHYSICS = ("speed", "version", "stop_at_error", "python_path", "params", "external")
_NOT_RESULTS = ("params", "dependency_params", "derived")


@dataclass(frozen=True)
class Upstream:
    """The options of those ``theories``, and the parameters that they take and give."""

    theories: dict[str, dict[str, Any]] = field(default_factory=dict)
    inputs: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    content: dict[str, Any] = field(default_factory=dict)  # what tells them from other theories

    @classmethod
    def supplying(cls, model: Any, requirements: Collection[str]) -> "Upstream":
        """The theories of a Cobaya model behind those ``requirements`` that are no parameters."""
        numbers = {*model.input_params, *model.requires_derived}
        tables = sorted(set(requirements) - numbers)
        providers = [model.provider.requirement_providers[name] for name in tables]
        direct = [t for t in model.theory.values() if t.get_provider() in providers]
        needed = set(direct).union(*(model._dependencies[theory] for theory in direct))
        indirect = dict(zip(model._component_order, model._params_of_dependencies, strict=True))
        infos = model.info()["theory"] if needed else {}
        parts = {name: theory for name, theory in model.theory.items() if theory in needed}
        theories = {name: dict(infos[name]) for name in parts if name in infos}
        inputs = {p for theory in needed for p in (*theory.input_params, *indirect[theory])}
        outputs = [p for theory in parts.values() for p in theory.output_params]
        content = {name: _content(parts[name], options) for name, options in theories.items()}
        return cls(theories, sorted(inputs), outputs, content)


def _content(theory: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """A theory's options, and a checksum of the files in which its classes are written."""
    modules = {sys.modules.get(parent.__module__) for parent in inspect.getmro(type(theory))}
    own = [m for m in modules if m and m.__name__.partition(".")[0] not in ("cobaya", "__main__")]
    files = [Path(file) for module in own if (file := getattr(module, "__file__", None))]
    plain = {
        name: by_content(value)
        for name, value in options.items()
        if name not in _NOT_PHYSICS and isinstance(value, str | int | float | list)
    }
    return plain | {"source": sorted(sha256(file) for file in files if file.is_file())}


def signature(states: Collection[Mapping[str, Any]]) -> Array:
    """A number that changes with any number in the theories' states.

    It catches what their source and options do not show: a data file, a notebook's variable.
    """
    total = 0.0
    for state in states:
        for values in _arrays({k: v for k, v in state.items() if k not in _NOT_RESULTS}):
            values = values[np.isfinite(values)]
            if scale := np.abs(values).max(initial=0):
                weights = np.cos(np.arange(len(values)) ** 2.0) / np.sqrt(len(values))
                total += np.log(scale) + weights @ np.arcsinh(1e3 * values / scale)
    return np.array(total)


def _arrays(value: object) -> Iterator[Array]:
    if isinstance(value, Mapping):
        for key in sorted(value, key=str):
            yield from _arrays(value[key])
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _arrays(item)
    elif isinstance(value, int | float | np.number) or (
        isinstance(value, np.ndarray) and value.dtype.kind in "iuf"
    ):
        yield np.asarray(value, dtype=float).ravel()
