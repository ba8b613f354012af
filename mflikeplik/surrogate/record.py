"""Writes and reads ROOT.surrogate.yaml: the emulator's error and the chain's coverage check.

Reading it needs neither the fit nor a Boltzmann code.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file
from mflikeplik.support.text import read_yaml

RECORD_VERSION = 2  # Version 1 has no `coverage`.
PASSED, FAILED, UNCHECKED = "passed", "failed", "not made"
IN_DOUBT = "in doubt"  # begins a phrase under `where` that the search left open

_CURE = (
    "If the chain lacks weight, lower `Rminus1_stop` or raise `max_samples`, and resume. If the "
    "emulator is in doubt, start afresh with a lower `tolerance` or more `max_calls`. If that does "
    "not help, use the Boltzmann code itself."
)


class Verdict(NamedTuple):
    """The check of coverage in words, and whether those are a warning."""

    text: str
    is_warning: bool

    def __str__(self) -> str:
        return f"WARNING: {self.text}" if self.is_warning else self.text


def coverage_entry(check: str, elsewhere: float, where: list[str]) -> dict[str, Any]:
    return {"check": check, "weight_elsewhere": float(f"{elsewhere:.2g}"), "where": where}


def write_record(path: Path, content: Mapping[str, Any]) -> None:
    text = yaml.safe_dump({"version": RECORD_VERSION, **content}, sort_keys=False, width=100)
    with atomic_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def verdict(coverage: Mapping[str, Any]) -> Verdict:
    """From a record's entry `coverage`."""
    share, where = coverage["weight_elsewhere"], "".join(f"\n  - {w}" for w in coverage["where"])
    if coverage["check"] == PASSED:
        return Verdict(
            f"Coverage check passed: the search puts {max(share, 0.001):.1%} of the weight or less "
            "beyond the chain, or where the emulator is in doubt.",
            False,
        )
    if coverage["check"] == FAILED:
        amount = f"About {share:.1%} of the weight may lie elsewhere"
        if any(phrase.startswith(IN_DOUBT) for phrase in coverage["where"]):
            amount = (
                "Its search did not finish, so any share of the weight may lie elsewhere. It had "
                f"found {share:.1%}"
            )
        return Verdict(
            f"Coverage check FAILED: this chain may not be the whole posterior. {amount}:"
            f"{where}\n{_CURE}",
            True,
        )
    return Verdict(
        "This chain's coverage has not been checked, so it may not be the whole posterior. The "
        f"check is made when a run with `mcmc` has converged: resume the run.{where}",
        True,
    )


def stored_verdict(path: Path) -> Verdict:
    """From a chain's record. One that is absent, or of version 1, holds no check."""
    try:
        record = read_yaml(path) if path.is_file() else {}
        if record.get("version", 1) <= RECORD_VERSION:
            return verdict(record.get("coverage") or coverage_entry(UNCHECKED, 0, []))
        fault = "is of a later format than this release reads. Upgrade mflikeplik"
    except (InputError, KeyError, TypeError, ValueError):
        fault = "is damaged. Resume the run, which writes it again"
    return Verdict(f"This chain's coverage is not known: {path} {fault}.", True)
