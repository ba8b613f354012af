"""Compiling a loop with numba, for one thread."""

from collections.abc import Callable
from typing import Any

import numba

# Sums may be reordered, so that they vectorize. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # there is no folder that a cache could be written to
        return numba.njit(**_OPTIONS)(function)
