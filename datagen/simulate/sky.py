"""A simulated set of half-mission maps, whose spectra are the likelihood's model."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any, Self

import numpy as np
import yaml
from pydantic import Field as Option
from pydantic import PositiveFloat, model_validator

from datagen.fields import Field, MapId
from datagen.inputs.beam_formats import write_quickpol
from datagen.inputs.beams import BeamSettings, map_profile, pixel_windows
from datagen.inputs.fiducial import Fiducial
from datagen.inputs.pair_files import MapPair, pair_name
from datagen.settings import PerMap, per_map
from datagen.simulate.instrument import Response, beam_matrix, draw_noise
from datagen.simulate.planck_files import MARK, is_simulated, write_map, write_mask
from datagen.simulate.survey import Survey, SurveySettings, generator
from datagen.sphere.harmonics import Alm, Map, gaussian_alm, lmax_of, scale_alm, synthesize
from mflikeplik.support.errors import InputError
from mflikeplik.support.files import atomic_file

TRUTH = "truth.yaml"
_TRUTH_VERSION = 1
_TRUTH_TITLE = "# The true parameters of the sky from `datagen simulate`.\n"
_PLANCK_FWHM = {100: 9.66, 143: 7.22, 217: 4.90}  # arcmin (Planck 2018 III)
_BEAM_NSIDE = 1024  # The coarsest grid for which Planck's beams are kept.
_MONOPOLE, _DIPOLE = 100.0, 50.0  # muK
_WILD_VARIANCE = 1e8  # muK^2
_MAX_LMAX = 25_000
_CHEAP_LMAX = 5000  # Any grid may be asked for this much.

# The map's file, and those of its temperature and polarization masks.
Paths = Mapping[MapId, tuple[Path, Path, Path]]


class SimulationSettings(SurveySettings):
    """The simulated sky. It has no power beyond ``lmax``: by default 3 nside - 1, or 3000.

    If the config's beams are QuickPol matrices, they are simulated too: Gaussians of
    ``fwhm_arcmin`` (by default Planck's, widened below nside 1024) with ``leakage`` from
    temperature into polarization. Other beams are used as they are given.
    """

    lmax: int | None = Option(default=None, ge=2, le=_MAX_LMAX)
    fwhm_arcmin: PerMap[PositiveFloat] | None = None
    leakage: PerMap[float] = {100: -0.003, 143: 0.001, 217: -0.004}

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        if self.band_limit > (limit := max(6 * self.nside, _CHEAP_LMAX)):
            raise ValueError(f"lmax is {self.lmax}, and its limit at nside {self.nside} is {limit}")
        return self

    @property
    def band_limit(self) -> int:
        """The last multipole of the sky."""
        return self.lmax or min(3 * self.nside - 1, 3000)


def simulate_sky(
    settings: SimulationSettings,
    paths: Paths,
    beams: BeamSettings,
    fiducial: Fiducial,
    inputs: Path,
    *,
    progress: Callable[[int, int], None] | None = None,
) -> bool:
    """Write the maps, the masks, any QuickPol beams, and truth.yaml in ``inputs``.

    The maps' cross-spectra are those of ``fiducial``, calibration included, through the beams.
    Files from elsewhere are never overwritten. Returns False, having done nothing, if this very
    sky is there already.
    """
    lmax = settings.band_limit
    responses = {map_id: _response(settings, beams, inputs, map_id) for map_id in paths}
    beam_paths = _beam_paths(beams, inputs, list(paths))
    files = [path for three in paths.values() for path in three] + list(beam_paths.values())
    truth = _truth(settings, paths, beams, fiducial, responses)
    if _is_there(truth, inputs / TRUTH, files):
        return False
    _refuse_to_overwrite(inputs / TRUTH, files)
    (inputs / TRUTH).unlink(missing_ok=True)

    for (first, second), path in beam_paths.items():
        write_quickpol(path, beam_matrix(responses[first], responses[second]), MARK)
    survey = Survey(settings)
    signals = _signal_maps(
        settings, responses, pixel_windows(bool(beams.pixel_window), settings.nside, lmax), fiducial
    )
    for done, (map_id, signal) in enumerate(signals, start=1):
        _observe(paths[map_id][0], signal, survey, map_id, lmax)
        for channel, path in zip("TE", paths[map_id][1:], strict=True):
            write_mask(path, survey.mask(Field(map_id, channel)))
        if progress:
            progress(done, len(paths))
    with atomic_file(inputs / TRUTH) as scratch:
        scratch.write_text(truth, encoding="utf-8")
    return True


def _response(
    settings: SimulationSettings, beams: BeamSettings, inputs: Path, map_id: MapId
) -> Response:
    lmax = settings.band_limit
    if beams.quickpol is None:
        profile = map_profile(beams, inputs, map_id, lmax, needed=2)
        return Response(profile["T"], profile["E"], np.zeros(lmax + 1))
    if settings.fwhm_arcmin is None:
        width = _PLANCK_FWHM[map_id.freq] * max(1, _BEAM_NSIDE / settings.nside)
    else:
        width = per_map(settings.fwhm_arcmin, map_id)
    return Response.gaussian(width, per_map(settings.leakage, map_id), lmax)


def _beam_paths(beams: BeamSettings, inputs: Path, maps: list[MapId]) -> dict[MapPair, Path]:
    if beams.quickpol is None:
        return {}
    pairs = combinations_with_replacement(maps, 2)
    return {(a, b): inputs / pair_name(beams.quickpol, a, b) for a, b in pairs}


def _signal_maps(
    settings: SimulationSettings,
    responses: Mapping[MapId, Response],
    pixel: Mapping[str, Any],
    fiducial: Fiducial,
) -> Iterator[tuple[MapId, tuple[Map, Map]]]:
    """Each map's I, shape (1, npix), and Q and U. Splits with one beam share their transforms."""
    frequencies = sorted({map_id.freq for map_id in responses})
    rng = generator(settings.seed, "sky")
    sky = gaussian_alm(fiducial.matrix(frequencies, settings.band_limit), rng, dtype=np.float32)
    last = None
    for map_id, response in responses.items():
        this = (map_id.freq, _digest(vars(response).values()))
        if this != last:
            start = 3 * frequencies.index(map_id.freq)
            t, e, b = sky[start : start + 3]
            gain_t, gain_e = (fiducial.gain(Field(map_id, channel)) for channel in "TE")
            eb = np.array([e + scale_alm(t, response.leakage), b])
            eb = scale_alm(eb, gain_e * response.e * pixel["E"])
            t = _with_dipole(scale_alm(t, gain_t * response.t * pixel["T"]))
            signal = synthesize(t[None], settings.nside), synthesize(eb, settings.nside, spin=2)
            last = this
        yield map_id, signal


def _with_dipole(alm: Alm) -> Alm:
    """Set a monopole, and a dipole that points away from every axis."""
    alm[0] = _MONOPOLE * np.sqrt(4 * np.pi)
    alm[[1, lmax_of(alm) + 1]] = _DIPOLE * np.sqrt(4 * np.pi) / 3 * np.array([1, 1j**0.5])
    return alm


def _observe(path: Path, signal: tuple[Map, Map], survey: Survey, map_id: MapId, lmax: int) -> None:
    """Add noise and bad pixels to a map, and write it."""
    rng = generator(survey.settings.seed, "noise", map_id)
    variance_t, variance_p = (survey.variance(Field(map_id, channel)) for channel in "TE")
    variance_p[survey.wild(map_id)] = _WILD_VARIANCE
    i, qu = draw_noise(variance_t, lmax, 0, rng), draw_noise(variance_p, lmax, 2, rng)
    i += signal[0]
    qu += signal[1]
    i[0, survey.missing(map_id)] = np.nan
    write_map(path, [*i, *qu], variance_t, variance_p, map_id.freq)


def _digest(arrays: Iterable[Any]) -> str:
    """A checksum that round-off hardly ever changes."""
    data = b"".join(np.asarray(array, dtype=np.float32).tobytes() for array in arrays)
    return hashlib.sha256(data).hexdigest()


def _truth(
    settings: SimulationSettings,
    paths: Paths,
    beams: BeamSettings,
    fiducial: Fiducial,
    responses: Mapping[MapId, Response],
) -> str:
    """The text of truth.yaml. It differs between any two skies that differ."""
    frequencies = sorted({map_id.freq for map_id in responses})
    arrays = [array for response in responses.values() for array in vars(response).values()]
    content = {
        "version": _TRUTH_VERSION,
        "cosmology": dict(fiducial.cosmology),
        "nuisance": {name: float(value) for name, value in fiducial.nuisance.items()},
        "simulation": settings.model_dump(),
        "pixel_window": beams.pixel_window,
        "files": {str(map_id): [path.name for path in three] for map_id, three in paths.items()},
        "checksum": _digest([fiducial.matrix(frequencies, settings.band_limit), *arrays]),
    }
    return _TRUTH_TITLE + yaml.safe_dump(content, sort_keys=False)


def _is_there(truth: str, path: Path, files: list[Path]) -> bool:
    return path.is_file() and path.read_bytes() == truth.encode() and all(map(is_simulated, files))


def _refuse_to_overwrite(truth: Path, files: list[Path]) -> None:
    foreign = [path for path in files if path.exists() and not is_simulated(path)]
    if truth.exists() and _TRUTH_TITLE.strip().encode() not in truth.read_bytes():
        foreign.append(truth)
    if foreign:
        raise InputError(
            f"{foreign[0]} was not simulated, and the simulation would overwrite it. "
            "Simulate into another folder with --inputs."
        )
