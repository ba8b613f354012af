"""``mflikeplik evidence``: ln Z of each chain, and Bayes factors against the last."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mflikeplik.commands.analysing import plain, print_notes, why_not_comparable, write_result
from mflikeplik.results.analysis.evidence import Evidence
from mflikeplik.results.analysis.opened import OpenChain, open_chain
from mflikeplik.support.console import format_table


def run(*, chains: Sequence[str], seed: int, burn_in: float, packages_path: Path | None) -> None:
    opened = [open_chain(name, burn_in=burn_in, packages_path=packages_path) for name in chains]
    found = [chain.evidence(seed=seed) for chain in opened]
    rows, notes, warnings, contents = [], [], [], []
    for chain, ours in zip(opened, found, strict=True):
        content = plain(ours) | {"warnings": chain.warnings}
        cells = [chain.root, f"{ours.log_z:.3f}", f"{ours.error:.3f}", "", ""]
        if chain is not opened[-1]:
            if fault := why_not_comparable(chain, opened[-1]) or _unknown_volume(
                chain, ours, opened[-1], found[-1]
            ):
                warnings.append(fault)
            else:
                content["against"] = against = _bayes_factor(chain, ours, opened[-1], found[-1])
                cells[3:] = [f"{against['log_bayes_factor']:+.3f}", f"{against['error']:.3f}"]
                notes.append(_explained(chain, against))
        rows.append(cells)
        contents.append(content)
    header = ["chain", "ln Z", "error", *(["ln B", "error"] if len(opened) > 1 else ["", ""])]
    print(format_table([header, *rows]), *notes, _priors(opened[-1], found[-1]), sep="\n\n")
    print(f"By {' and '.join(dict.fromkeys(each.method for each in found))}.\n")
    for chain, content in zip(opened, contents, strict=True):
        write_result(chain._file("evidence.yaml"), content)
    print_notes(opened, warnings)


def _external(chain: OpenChain) -> dict[str, Any]:
    return chain._stored.get("prior") or {}


def _unknown_volume(
    chain: OpenChain, ours: Evidence, other: OpenChain, theirs: Evidence
) -> str | None:
    if _external(chain) == _external(other) or None not in (
        ours.log_prior_volume,
        theirs.log_prior_volume,
    ):
        return None
    return (
        f"{chain.root} and {other.root} are not compared: they differ in external priors, which "
        "Cobaya does not normalize, and whose integral could not be measured."
    )


def _bayes_factor(
    chain: OpenChain, ours: Evidence, other: OpenChain, theirs: Evidence
) -> dict[str, Any]:
    """External priors are normalized, unless their integrals agree and so cancel."""
    volume, error = 0.0, math.hypot(ours.volume_error, theirs.volume_error)
    if ours.log_prior_volume is not None and theirs.log_prior_volume is not None:
        volume = ours.log_prior_volume - theirs.log_prior_volume
    if _external(chain) == _external(other) and abs(volume) <= 4 * error:
        volume = error = 0.0
    names = [
        n for n in {**ours.priors, **theirs.priors} if ours.priors.get(n) != theirs.priors.get(n)
    ]
    return {
        "chain": other.root,
        "log_bayes_factor": ours.log_z - theirs.log_z - volume,
        "error": math.hypot(ours.error, theirs.error, error),
        "external_priors_correction": -volume + 0.0,
        "depends_on": {
            n: [each.priors.get(n, "not sampled") for each in (ours, theirs)] for n in names
        },
    }


def _explained(chain: OpenChain, against: dict[str, Any]) -> str:
    log, other = against["log_bayes_factor"], against["chain"]
    odds = f"{math.exp(min(abs(log), 700)):.3g} to 1 for {chain.root if log > 0 else other}"
    lines = [f"{chain.root} against {other}: the odds are {odds}."]
    if against["depends_on"] or against["external_priors_correction"]:
        lines[0] += " They depend on these priors:"
    lines += [f"  {name}: {a}; in {other}: {b}" for name, (a, b) in against["depends_on"].items()]
    if correction := against["external_priors_correction"]:
        lines.append(f"  The external priors: normalizing them has added {correction:+.3f} to ln B")
    return "\n".join(lines)


def _priors(chain: OpenChain, found: Evidence) -> str:
    lines = [
        f"The priors of {chain.root}:",
        *(f"  {n}: {text}" for n, text in found.priors.items()),
    ]
    if names := ", ".join(_external(chain)):
        volume = "unknown" if found.log_prior_volume is None else f"{found.log_prior_volume:.2f}"
        lines.append(
            f"  {names}: not normalized, as in Cobaya. ln of the priors' integral is {volume}"
        )
    lines.append(
        "Any part of the prior where the code fails counts as having zero likelihood. That cancels "
        "in ln B as far as both models fail in the same share of their priors."
    )
    return "\n".join(lines)
