"""Starts the emulator's training from CAMB or CLASS results made with other numerical settings.

They may come from a run with another lmax, from the set that ships with the package, from a
surrogate file of format 1, or from the chain that is being resumed. One point is recomputed with
this run's settings, and its change corrects all the others. The search then tests them.
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from mflikeplik.support.arrays import Array
from mflikeplik.support.errors import InputError
from mflikeplik.support.resources import DATA
from mflikeplik.surrogate.boltzmann.cache import Cache, surrogates_folder
from mflikeplik.surrogate.boltzmann.calls import Call, Outputs, as_stored, digest, read_calls
from mflikeplik.surrogate.boltzmann.identity import Identity
from mflikeplik.surrogate.boltzmann.products import T_FIRAS, TEMPERATURE, parameter_key
from mflikeplik.upgrade.surrogates import Polynomials, Prediction

SHIPPED = DATA / "surrogates"
# Two ways are numerics of one model if no output differs by more than this share of its rms.
_ALIKE = 0.01


def own_calls(cache: Cache) -> list[Call]:
    """The stored calls that are exactly what this run would get."""
    calls = cache.read(cache.folder)
    for path in sorted(SHIPPED.glob("*.npz")):
        header, shipped = read_calls(path)
        if Identity.of(header).same(cache.identity):
            calls = shipped + calls
    return cache.usable(calls)


def borrow(
    cache: Cache, own: int, call: Callable[[Array], Call], chain_file: Path | None
) -> list[Call]:
    """The largest set of such calls that agrees with the code, if it outnumbers the ``own``."""
    offers = []
    for source, calls in _offers(cache, chain_file):
        served = [c for c in calls if c.outputs and cache.serves(c)]
        if len(served) > max(own, 3 * len(cache.names)):
            offers.append((source, served))
    for source, served in sorted(offers, key=lambda offer: -len(offer[1])):
        points = np.array([c.point for c in served])
        scale = points.std(axis=0) + 1e-300
        central = np.linalg.norm((points - np.median(points, axis=0)) / scale, axis=1).argmin()
        theirs = cache.completed(served[central])
        ours = call(theirs.point)
        if ours.outputs and theirs.outputs and _are_alike(ours.outputs, theirs.outputs):
            cache.log.info("Starting from the %d calls of %s.", len(served), source)
            return [
                Call(c.point, _shifted(c.outputs, theirs.outputs, ours.outputs), borrowed=True)
                for c in cache.usable(served)
                if c.outputs
            ]
        cache.log.info("Not using %s: this %s gives other results.", source, cache.identity.code)
    return []


def _offers(cache: Cache, chain_file: Path | None) -> Iterator[tuple[Path, Sequence[Call]]]:
    identity, code = cache.identity, cache.solver.code
    for folder in sorted(cache.family.glob("*/")):
        if folder != cache.folder and folder.name != "background":
            yield folder, cache.read(folder)
    # A code under `path` is somebody's own, and gets nothing from another build.
    stock = code.options.get("path") in (None, "global")
    for path in [*sorted(SHIPPED.glob("*.npz")), *filter(None, [chain_file])]:
        header, calls = read_calls(path)
        other = Identity.of(header)
        allowed = stock or path == chain_file or other.build == identity.build
        model = digest([other.code, other.varied, code.essential(other.settings)])
        if allowed and model == identity.model and not other.same(identity):
            yield path, calls
    if not (stock and code.is_camb):
        return
    for path in sorted(surrogates_folder().glob("*-v1.npz")):
        try:
            old = Polynomials(path)
        except InputError as error:
            cache.log.warning("Not used: %s", error)
            continue
        if digest([identity.code, old.varied, code.essential(old.settings)]) == identity.model:
            yield path, [_as_call(old, prediction) for prediction in old.predictions()]


def _as_call(old: Polynomials, prediction: Prediction) -> Call:
    point, dls, derived = prediction
    outputs = {f"Cl/{kind}": dl for kind, dl in dls.items()}
    outputs |= {parameter_key(name): np.array(value) for name, value in derived.items()}
    arguments = old.settings | dict(zip(old.varied, point, strict=True))
    return Call(point, outputs | {TEMPERATURE: np.array(arguments.get("TCMB", T_FIRAS))})


def _are_alike(ours: Outputs, theirs: Outputs) -> bool:
    return all(
        np.linalg.norm(ours[key] - theirs[key]) <= _ALIKE * np.linalg.norm(ours[key])
        for key in ours.keys() & theirs.keys()
        if ours[key].shape == theirs[key].shape and not key.endswith(("/bb", "/pp"))
    )


def _shifted(outputs: Outputs, theirs: Outputs, ours: Outputs) -> Outputs:
    """By the ratio of ours to theirs where both are positive throughout, or the difference."""
    result = {}
    for key in outputs.keys() & theirs.keys() & ours.keys():
        old, new = theirs[key], ours[key]
        if not outputs[key].shape == old.shape == new.shape:
            continue
        if (old >= 0).all() and (new >= 0).all():
            result[key] = outputs[key] * np.divide(new, old, np.ones(old.shape), where=old > 0)
        else:
            result[key] = outputs[key] + (new - old)
    return as_stored({key: np.asarray(result[key]) for key in outputs if key in result})
