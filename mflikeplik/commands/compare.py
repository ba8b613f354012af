"""``mflikeplik compare``: a table and figures of chains, side by side."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from mflikeplik.results.chains import published, report
from mflikeplik.results.chains.chain import Chain
from mflikeplik.results.chains.latex import latex_table
from mflikeplik.results.chains.load import load_chain
from mflikeplik.results.chains.names import DERIVED, standard_name
from mflikeplik.results.plots import posteriors
from mflikeplik.results.plots.style import literal, save_all, typeset
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file


def run(
    *,
    chains: Sequence[str],
    burn_in: float,
    labels: Sequence[str] | None,
    params: Sequence[str] | None,
    latex: bool,
    plots: bool,
    out: Path,
    file_format: str,
) -> None:
    """Compare each chain with the reference: ``planck2018`` if it is named, else the last chain."""
    with_published = published.NAME in chains
    runs = [load_chain(name, burn_in=burn_in) for name in chains if name != published.NAME]
    if not runs:
        values = published.published_for(None)
        print(values.description, report.published_table(values), sep="\n\n")
        return
    for chain in runs:
        if chain.setup.sampler == "evaluate":
            raise InputError(
                f"{chain.name} holds points of Cobaya's `evaluate`, which are not samples of a "
                "posterior. Run it with a sampler such as mcmc."
            )
    legend = _legend(runs, labels)
    shown = _triangle_parameters(runs, params)
    print(*_tables(runs, with_published), *map(report.chain_summary, runs), sep="\n\n\n")
    # A figure or a table shows one published analysis: that for the first chain.
    values = published.published_for(runs[0]) if with_published else published.Published({})
    if latex:
        derived = [n for n in DERIVED if not params and any(n in chain.varied for chain in runs)]
        titles = labels or [Path(chain.name).name for chain in runs]
        titles = titles if len(set(titles)) == len(runs) else [chain.name for chain in runs]
        columns = dict(zip(titles, runs, strict=True))
        rows = list(dict.fromkeys(shown + derived))
        text = latex_table(columns, rows, values if with_published else None)
        with atomic_file(out / "table.tex") as scratch:
            scratch.write_text(text, encoding="utf-8")
        print(f"\n{text}\nWrote {out / 'table.tex'}")
    if not plots:
        return
    drawings = {}
    if shown:
        drawings["triangle"] = partial(
            posteriors.triangle, legend, shown, values.estimates, values.label
        )
    if nuisance := report.nuisance_parameters(runs):
        drawings["nuisance"] = partial(posteriors.nuisance_posteriors, legend, nuisance)
    save_all(drawings, out, file_format)


def _tables(runs: list[Chain], with_published: bool) -> list[str]:
    if with_published:
        pairs = [(chain, published.published_for(chain)) for chain in runs]
        return [
            f"{report.parameter_table(c, values)}\n\n{values.description}" for c, values in pairs
        ]
    *others, reference = runs
    tables = [report.parameter_table(chain, reference) for chain in others]
    return tables or [report.parameter_table(reference)]


def _legend(runs: list[Chain], labels: Sequence[str] | None) -> dict[str, Chain]:
    """The chains by their legend entries. A label may be TeX, and a file's name never is."""
    if labels is not None:
        labels = [typeset(label) for label in labels]
        if not len(labels) == len(set(labels)) == len(runs):
            raise InputError(
                f"--labels needs {len(runs)} different label(s): one for each chain but "
                f"{published.NAME}."
            )
        return dict(zip(labels, runs, strict=True))
    short = {literal(Path(chain.name).name): chain for chain in runs}
    return short if len(short) == len(runs) else {literal(chain.name): chain for chain in runs}


def _triangle_parameters(runs: list[Chain], params: Sequence[str] | None) -> list[str]:
    if params is None:
        return report.cosmological_parameters(runs)
    varied = dict.fromkeys(name for chain in runs for name in chain.varied)
    chosen = [name if name in varied else standard_name(name) for name in params]
    if unknown := [name for name in chosen if name not in varied]:
        raise InputError(f"No chain varies {', '.join(unknown)}. They vary: {', '.join(varied)}.")
    return list(dict.fromkeys(chosen))
