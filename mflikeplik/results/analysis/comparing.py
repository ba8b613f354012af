"""Whether a chain can be trusted, and which data two chains share."""

from collections.abc import Mapping
from typing import Any

from mflikeplik.results.chains.chain import Chain
from mflikeplik.results.chains.report import UNCONVERGED
from mflikeplik.surrogate.boltzmann.calls import digest

# Options that say where data are kept, or how fast they are used, and not what they are.
_NOT_DATA = (
    *("speed", "stop_at_error", "input_params", "output_params", "path", "python_path", "aliases"),
    *("class", "type", "params", "prior", "version", "package_install"),
)


def doubts(chain: Chain) -> list[str]:
    """Why no result from this chain should be published yet."""
    found = []
    if chain.setup.markov:
        measured = (chain.r_minus_1, chain.setup.samplers_r_minus_1)
        if chain.r_minus_1 is None:
            found.append(f"{chain.name} has too few samples to have converged. Resume it.")
        elif (worst := max(value or 0 for value in measured)) > UNCONVERGED:
            found.append(f"{chain.name} has not converged: R-1 = {worst:.2g}. Resume it.")
    if chain.setup.coverage and chain.setup.coverage.is_warning:
        found.append(f"{chain.name}: {chain.setup.coverage.text}")
    return found


def data_of(chain: Chain, info: Mapping[str, Any]) -> dict[str, str]:
    """The name of each likelihood, under a key that is the same for the same data."""
    if not info.get("likelihood"):
        return {name: name for name in chain.setup.likelihoods}
    keys = {}
    for name, entry in info["likelihood"].items():
        options = entry if isinstance(entry, Mapping) else {"external": entry}
        kind, version = str(options.get("class") or name), str(options.get("version") or "")
        plain = {k: str(v) for k, v in options.items() if k not in _NOT_DATA and v is not None}
        if kind.startswith("mflikeplik."):  # whose versions end in a fingerprint of the numbers
            plain = {"version": version.rpartition("+")[2]} | ({} if "+" in version else plain)
        keys[digest([kind, plain])] = name
    return {key: name for key, name in keys.items() if name != "one"}


def other_data(first: Mapping[str, str], second: Mapping[str, str]) -> list[str]:
    """The names of the likelihoods that only one of two results of `data_of` has, as it is."""
    both = {**first, **second}
    return sorted({both[key] for key in first.keys() ^ second.keys()})
