"""Rewrites a run's ``theory`` block from the surrogate to its Boltzmann code, and back."""

from collections.abc import Mapping
from typing import Any

NAME, DEFAULT_CODE = "mflikeplik.Surrogate", "camb"
_SLOW_CODES = ("camb", "classy")
#: The options by which a block says which parameters the code takes and gives.
ASSIGNING = (
    *("params", "provides", "input_params", "output_params"),
    *("input_params_prefix", "output_params_prefix"),
)
#: Those that go to the code's own theory if they are given. It has its own defaults for the rest.
PASSED_ON = (
    *("extra_args", "renames", "path", "ignore_obsolete"),
    *("external_primordial_pk", "use_non_linear_ratio", *ASSIGNING),
)


def surrogate_in(theories: Mapping[str, Any]) -> str | None:
    """The name under which a run's `theory` has the surrogate, if it does."""
    for name, options in theories.items():
        if ((options.get("class") if isinstance(options, Mapping) else None) or name) == NAME:
            return name
    return None


def with_the_code(theories: Mapping[str, Any]) -> dict[str, Any]:
    """A run's `theory`, with Cobaya's own theory for the code in the surrogate's place."""
    ours, replaced = surrogate_in(theories), {}
    for name, options in theories.items():
        if name == ours:
            name, options = (options or {}).get("code", DEFAULT_CODE), _shared(options or {})
        replaced[name] = options
    return replaced


def with_the_surrogate(theories: Mapping[str, Any]) -> dict[str, Any]:
    """A run's `theory`, with the surrogate in the place of any `camb` or `classy`."""
    replaced: dict[str, Any] = {}
    for name, options in theories.items():
        if name in _SLOW_CODES and not surrogate_in({**theories, **replaced}):
            given = options or {}
            if not given.get("class") and not given.get("external"):
                name, options = NAME, {"code": name} | _shared(given)
        replaced[name] = options
    return replaced


def _shared(options: Mapping[str, Any]) -> dict[str, Any]:
    kept = (*PASSED_ON, "requires", "stop_at_error", "python_path")
    return {key: options[key] for key in kept if options.get(key)}
