"""What Cobaya is running a component for.

Cobaya tells a theory or a likelihood neither the run's output nor its sampler. Both are among the
variables of Cobaya's own functions that are calling the component, so they are found there, by
their type. Outside a run there are none, and callers must work without.
"""

import inspect
from typing import TypeVar

T = TypeVar("T")


def enclosing(kind: type[T]) -> list[T]:
    """The objects of this type that Cobaya's calling functions hold, innermost first."""
    found: list[T] = []
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_globals.get("__name__", "").startswith("cobaya."):
            found += [value for value in frame.f_locals.values() if issubclass(type(value), kind)]
    return found
