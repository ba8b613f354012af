"""Training a surrogate on CAMB, and measuring its error."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from tqdm import tqdm

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.surrogate import boltzmann
from mflikeplik.surrogate.boltzmann import Prediction
from mflikeplik.surrogate.calls import Calls, Ranks
from mflikeplik.surrogate.emulator import Emulator, fit_emulator
from mflikeplik.surrogate.forecast import distance
from mflikeplik.surrogate.recipe import Recipe
from mflikeplik.surrogate.region import Region, forecast_correlation
from mflikeplik.surrogate.store import FitError, Trained

_POSTERIOR_POINTS = 12
_EDGE_POINTS = 6

# Training goes through these numbers of points per parameter until the fit is good.
_ROUNDS = (18, 24, 32, 42)
GOOD = FitError(posterior=0.02, edge=2.0, derived=0.02)
USABLE = FitError(posterior=0.2, edge=5.0, derived=0.1)

Sample = tuple[Array, Sequence[Prediction]]


def train(recipe: Recipe, folder: Path, ranks: Ranks) -> Trained:
    """Fit a surrogate. CAMB's results are kept in ``folder``, and those found there are used."""
    n = len(recipe.axes)
    total = 1 + n + _POSTERIOR_POINTS + _EDGE_POINTS + n * _ROUNDS[0]
    with tqdm(total=total, desc="CAMB", unit="call", disable=ranks.rank > 0, smoothing=0.1) as bar:
        calls = Calls(recipe, folder, ranks, bar)
        centre = np.array([axis.mean for axis in recipe.axes.values()])
        steps = np.diag([axis.step for axis in recipe.axes.values()])
        points, results = calls(np.vstack([centre, centre + steps]))
        correlation = forecast_correlation(
            recipe.axes, results[0].dls, [result.dls for result in results[1:]]
        )
        region = Region(recipe.axes, ranks.allgather(correlation)[0])
        posterior = calls(region.posterior_points(_POSTERIOR_POINTS))
        edge = calls(region.edge_points(_EDGE_POINTS))

        for before, now in zip((0, *_ROUNDS), _ROUNDS, strict=False):
            bar.total = total + n * (now - _ROUNDS[0])
            more_points, more_results = calls(region.training_points(n * now)[n * before :])
            points, results = np.vstack([points, more_points]), results + more_results
            emulator = fit_emulator(region, points, results)
            accuracy = ranks.allgather(measure(emulator, posterior, edge))[0]
            if _within(accuracy, GOOD):
                break
    if not _within(accuracy, USABLE):
        raise InputError(
            f"A polynomial cannot follow CAMB over this region: {accuracy}. In the option "
            "`region`, lower a sigma or give a min or max; or use the theory `camb`."
        )
    return Trained(recipe, boltzmann.camb_version(), emulator, accuracy)


def _within(accuracy: FitError, limit: FitError) -> bool:
    return (
        accuracy.posterior <= limit.posterior
        and accuracy.edge <= limit.edge
        and accuracy.derived <= limit.derived
    )


def measure(emulator: Emulator, posterior: Sample, edge: Sample) -> FitError:
    """The emulator's errors against CAMB's results at two sets of points."""

    def spectra_error(points: Array, truths: Sequence[Prediction]) -> float:
        pairs = zip(points, truths, strict=True)
        errors = [distance(emulator.evaluate(point).dls, truth.dls) for point, truth in pairs]
        return float(np.sqrt(np.mean(np.square(errors))))

    fitted = np.array([emulator.evaluate(point).derived for point in posterior[0]])
    true = np.array([truth.derived for truth in posterior[1]])
    # A parameter that hardly varies is judged against the noise of CAMB's root finders instead.
    sigma = np.maximum(true.std(axis=0), 1e-3 * np.abs(true).max(axis=0) + 1e-12)
    derived = np.sqrt(np.mean((fitted - true) ** 2, axis=0)) / sigma
    return FitError(spectra_error(*posterior), spectra_error(*edge), float(derived.max()))
