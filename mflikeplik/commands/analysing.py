"""What the commands that analyse a chain share: their files, and the notes under their tables."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from mflikeplik.results.analysis import comparing, fisher
from mflikeplik.results.analysis.opened import OpenChain
from mflikeplik.support.files import atomic_file

RESULT_VERSION = 1  # of ROOT.bestfit.yaml and its kin


def plain(value: Any) -> Any:
    """A result as mappings, lists and numbers."""
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(entry) for entry in value]
    return value.item() if isinstance(value, np.generic) else value


def write_result(path: Path, content: Mapping[str, Any]) -> None:
    whole = plain({"version": RESULT_VERSION, **content})
    text = yaml.safe_dump(whole, sort_keys=False, default_flow_style=None, width=100)
    with atomic_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
    print(f"Wrote {path}")


def print_notes(chains: Sequence[OpenChain], warnings: Sequence[str] = ()) -> None:
    """How each model was evaluated, what approximates Planck's data, and all warnings."""
    lines = []
    for chain in chains:
        if posterior := vars(chain).get("_posterior"):
            lines += [
                like.data.approximation for like in fisher.dataset_likelihoods(posterior).values()
            ]
            if posterior.fit and posterior.fit.calls:
                calls = f"{posterior.fit.calls} point(s) were checked with {posterior.fit.code}"
                lines.append(f"{chain.root}: {calls}.")
    lines += [
        f"WARNING: {w}" for w in [*(w for chain in chains for w in chain.warnings), *warnings]
    ]
    print("", *dict.fromkeys(filter(None, lines)), sep="\n")


def why_not_comparable(chain: OpenChain, reference: OpenChain) -> str | None:
    """A difference in chi2 or in ln Z means something only for the same data."""
    if not (names := comparing.other_data(chain._data, reference._data)):
        return None
    return (
        f"{chain.root} and {reference.root} are not compared, as their data differ in "
        f"{', '.join(names)}. Run both models with the same likelihoods, data and cuts."
    )
