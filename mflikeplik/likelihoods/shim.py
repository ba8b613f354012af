"""The run that is calling a component: the only code that reads the stack.

Cobaya tells a theory or a likelihood neither the run's output nor its sampler. Both are among the
variables of Cobaya's own functions that are calling the component, so they are found there, by
their type. Outside a run there are none, and callers must work without.
"""

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from cobaya.model import DummyModel
from cobaya.output import Output, OutputReadOnly
from cobaya.sampler import Sampler
from cobaya.samplers.evaluate import Evaluate


@dataclass(frozen=True)
class CallingRun:
    """``sampler`` is known only while it sets itself up, and ``output`` only if it writes files."""

    output: Output | None
    sampler: Any
    chains_read: list[OutputReadOnly]  # by `post`
    is_post: bool
    is_evaluate: bool
    builds_the_model: bool  # as `cobaya.run` does. `get_sampler` is given one that is built.


def _cobayas_frames() -> Iterator[tuple[str, Mapping[str, Any]]]:
    """The module and the variables of each of Cobaya's functions on the stack, innermost first."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if (module := frame.f_globals.get("__name__", "")).startswith("cobaya."):
            yield module, frame.f_locals


def options_being_installed() -> Mapping[str, Any]:
    """Those of the component that `cobaya-install` is asking about, which it does not pass on."""
    found = (names.get("info") for module, names in _cobayas_frames() if module == "cobaya.install")
    return next((info for info in found if isinstance(info, Mapping)), {})


def calling_run() -> CallingRun:
    frames = list(_cobayas_frames())
    modules = {module for module, _ in frames}
    values = [value for _, names in frames for value in names.values()]

    def of_type(kind: type) -> list[Any]:
        return [value for value in values if issubclass(type(value), kind)]

    return CallingRun(
        output=next(filter(None, of_type(Output)), None),
        sampler=next(iter(of_type(Sampler)), None),
        chains_read=of_type(OutputReadOnly),
        is_post=bool(of_type(DummyModel)),  # Of all that calls a component, only `post` has one.
        is_evaluate=any(issubclass(cls, Evaluate) for cls in of_type(type)),
        builds_the_model="cobaya.run" in modules,
    )
