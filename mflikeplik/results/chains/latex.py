"""A table of constraints for a paper, with GetDist's limits and its rounding."""

import logging
import re
from collections.abc import Mapping, Sequence

import numpy as np

from mflikeplik.results.chains import names
from mflikeplik.results.chains.chain import Chain, getdist_name
from mflikeplik.results.chains.published import Published
from mflikeplik.support.console import rounded

_SPECIAL = str.maketrans({character: rf"\{character}" for character in "_%&#"})


def latex_table(
    chains: Mapping[str, Chain], parameters: Sequence[str], published: Published | None
) -> str:
    """A `tabular` with a column for each chain, under its key. That is TeX if it has a $."""
    titles = [*chains, *([published.label] if published else [])]
    rows = [["Parameter", *(t if "$" in t else t.translate(_SPECIAL) for t in titles)]]
    for name in parameters:
        own = next(filter(None, (chain.setup.labels.get(name) for chain in chains.values())), None)
        cells = [names.label(name, own), *(_constraint(c, name) for c in chains.values())]
        if published:
            estimate = published.estimate(name)
            cells.append(r"\pm ".join(rounded(*estimate, digits=2)) if estimate else "")
        rows.append([f"${cell}$" if cell else "--" for cell in cells])
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    comments = ["% Means with 68% limits. One-sided limits are at 95%."]
    comments += [
        f"% WARNING: {chain.name} may not be the whole posterior."
        for chain in chains.values()
        if chain.setup.coverage and chain.setup.coverage.is_warning
    ]
    start = rf"\begin{{tabular}}{{l{'c' * len(titles)}}}"
    lines = [*comments, start, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _constraint(chain: Chain, name: str) -> str:
    if name not in chain.varied:
        return f"{chain.fixed[name]:g}" if name in chain.fixed else ""
    if limit := chain.limit(name):
        return f"{limit.side} {limit.value:#.3g}"
    disabled = logging.root.manager.disable
    logging.disable(logging.WARNING)  # GetDist's remarks on its kernel widths
    try:
        text = str(chain.samples.getLatex([getdist_name(name)], limit=1)[1][0])
        is_one_sided = text.lstrip().startswith(("<", ">"))
        if is_one_sided:
            text = str(chain.samples.getLatex([getdist_name(name)], limit=2)[1][0])
    finally:
        logging.disable(disabled)
    if re.search(r"_\{\+|\^\{-", text):  # The mean lies outside the interval.
        low, high = chain.samples.confidence(getdist_name(name), np.array([0.16, 0.84]))
        ends = (rounded(end, high - low, digits=3)[0] for end in (low, high))
        return r"[{}, {}]\ (\mathrm{{not\ one\ peak}})".format(*ends)
    if is_one_sided and not text.lstrip().startswith(("<", ">")):
        return rf"{text}\ (95\%)"
    return r"\mathrm{unconstrained}" if text.strip() == "---" else text
