"""``mflikeplik mock``: a dataset whose bandpowers are a model's, and a Fisher forecast for it."""

import secrets
from collections.abc import Sequence
from pathlib import Path

from mflikeplik.commands.analysing import write_result
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.formats import native
from mflikeplik.datasets.mock import mock_dataset
from mflikeplik.datasets.sources import load_dataset
from mflikeplik.results.analysis.forecast import Forecast, forecast, forecast_for_spectra
from mflikeplik.results.analysis.opened import open_chain
from mflikeplik.results.chains.best_fit import BestFit
from mflikeplik.results.sky_model import ChosenFit, modelled, sky_model
from mflikeplik.support.console import format_table, rounded
from mflikeplik.support.errors import InputError


def run(
    *,
    dataset: str,
    target: Path,
    fit: str | None,
    model: str | None,
    values: Sequence[tuple[str, float]],
    spectra: Path | None,
    noise: bool,
    seed: int | None,
    packages_path: Path | None,
) -> None:
    """Write ``target``, which must be new."""
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        raise InputError(f"{target} exists already. Choose another name, or delete it first.")
    if noise and seed is None:
        seed = secrets.randbits(31)
    chosen = ChosenFit.named(fit, dataset) if fit else None
    data = modelled(
        load_dataset(dataset, packages_path=packages_path), [chosen] if chosen else [], model
    )
    dls, nuisance, origin = sky_model(data, data, chosen, spectra)
    if values:
        nuisance |= dict(values)
        origin += f" But {', '.join(f'{name} = {value:g}' for name, value in values)}."
    mock = mock_dataset(data, dls, nuisance, seed=seed)
    native.write(mock, target)
    print(f"Wrote {len(mock.bandpowers)} bandpowers to {target}. {mock.approximation}\n{origin}\n")
    found, of_what = (
        None,
        "the amplitudes of the spectra and the nuisance parameters, with the model's priors",
    )
    if chosen and not (spectra or model):
        try:
            found = _for_the_run(chosen.best, dict(values), mock, packages_path)
            of_what = "the run's own parameters, with its cuts, priors and other likelihoods"
        except InputError as error:
            print(f"There is no forecast for the run's own parameters. {error}\n")
    found = found or forecast_for_spectra(mock, dls, nuisance)
    rows = [
        [name, *rounded(found.values[name], error, digits=3)]
        for name, error in found.errors.items()
    ]
    print(
        f"A Fisher forecast for {of_what}:",
        format_table([["parameter", "value", "error"], *rows]),
        "",
        sep="\n",
    )
    content: dict[str, object] = {
        "dataset": dataset,
        "model": origin,
        "seed": seed,
        "values": found.values,
    }
    content |= {"errors": found.errors, "covariance": found.covariance, "nuisance": nuisance}
    write_result(target.with_name(f"{target.name}.mock.yaml"), content)


def _for_the_run(
    best: BestFit, changes: dict[str, float], mock: Dataset, packages_path: Path | None
) -> Forecast:
    chain = open_chain(best.root, packages_path=packages_path)
    return forecast(chain._posterior, {**best.values, **changes}, mock)
