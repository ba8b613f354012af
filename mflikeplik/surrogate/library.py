"""Finding a surrogate among the shipped and cached ones, or else training it."""

import logging
import shutil
from pathlib import Path

import numpy as np

from mflikeplik.support.errors import InputError
from mflikeplik.support.files import cache_folder
from mflikeplik.support.resources import DATA
from mflikeplik.surrogate import boltzmann, store
from mflikeplik.surrogate.calls import Ranks
from mflikeplik.surrogate.forecast import distance
from mflikeplik.surrogate.recipe import Recipe
from mflikeplik.surrogate.store import Trained
from mflikeplik.surrogate.training import train

SHIPPED = DATA / "surrogates"

# Two builds of CAMB count as the same within these: spectra in sigma, and derived parameters.
_SAME_SPECTRA = 0.02
_SAME_DERIVED = 1e-4


def obtain(recipe: Recipe, ranks: Ranks, log: logging.Logger) -> Trained:
    """A surrogate for ``recipe`` that agrees with the installed CAMB. All ranks call this."""
    say = log.info if ranks.rank == 0 else log.debug
    trained, notes = _find(recipe)
    for note in notes:
        say(note)
    reports = ranks.allgather((recipe.key, trained is not None))
    if any(key != recipe.key for key, _ in reports):
        ranks = Ranks()  # the processes have different models
    elif not all(found for _, found in reports):
        trained = next(filter(None, ranks.allgather(trained)), None)
    if trained:
        return trained

    name = f"{recipe.key}-camb{boltzmann.camb_version()}-v{store.VERSION}"
    path, calls = (cache_folder() / "surrogates" / f"{name}.{end}" for end in ("npz", "calls"))
    say(f"Training on CAMB, once, for {path}. If stopped, training continues where it was.")
    trained = train(recipe, calls, ranks)
    if ranks.rank == 0:
        store.write(trained, path)
        shutil.rmtree(calls, ignore_errors=True)
    say(f"Trained: {trained.accuracy}.")
    return trained


def _find(recipe: Recipe) -> tuple[Trained | None, list[str]]:
    """A stored surrogate that may be used, and what the user should know about the search."""
    cached = sorted((cache_folder() / "surrogates").glob(f"{recipe.key}-*.npz"), reverse=True)
    notes, other_settings, probe = [], [], None
    for path in [*cached, *sorted(SHIPPED.glob("*.npz"))]:
        try:
            trained = store.read(path)
        except InputError as error:
            notes.append(f"Not used: {error}")
            continue
        if differences := recipe.differences(trained.recipe):
            if set(recipe.axes) == set(trained.recipe.axes):
                other_settings.append(f"Not using {path}: it differs in {', '.join(differences)}.")
            continue
        # A version number says little: CAMB may be modified, or a release may change nothing.
        probe = probe or boltzmann.run_camb(recipe.arguments(trained.emulator.region.centre))
        usable, note = _compare(path, trained, probe)
        if usable:
            return trained, [*notes, note]
        notes.append(note)
    return None, notes + other_settings


def _compare(path: Path, trained: Trained, probe: boltzmann.Prediction) -> tuple[bool, str]:
    """Whether the installed CAMB's result at the centre is that of the CAMB used in training."""
    centre = trained.emulator.centre
    gap = distance(centre.dls, probe.dls)
    same_derived = np.allclose(centre.derived, probe.derived, rtol=_SAME_DERIVED, atol=0)
    origin = f"{path}, trained on CAMB {trained.camb_version}"
    check = f"The installed CAMB {boltzmann.camb_version()} differs from that by {gap:.3f} sigma"
    if gap <= _SAME_SPECTRA and same_derived:
        return True, f"Using {origin}: {trained.accuracy}. {check}."
    return False, f"Not using {origin}. {check}{'' if same_derived else ', and in derived values'}."
