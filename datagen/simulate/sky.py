"""A simulated set of maps, whose spectra are the likelihood's model."""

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
from datagen.inputs.beams import BeamSettings, map_profile, pixel_windows, quickpol_groups
from datagen.inputs.fiducial_sky import Fiducial
from datagen.inputs.pair_files import MapPair, pair_name
from datagen.settings import PerMap, per_map
from datagen.simulate.instrument import KNEE, Response, beam_matrix, draw_noise
from datagen.simulate.planck_files import MARK, is_simulated, write_map, write_mask
from datagen.simulate.survey import Survey, SurveySettings, generator, planck_band
from datagen.sphere.grids import Healpix
from datagen.sphere.harmonics import Alm, Map, gaussian_alm, lmax_of, resized_alm, scale_alm
from mflikeplik.model.spectrum import Band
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
    temperature into polarization. Other beams are used as they are given. The noise has drifts
    that fall as 1 / ell, and equal its white part at the multipole ``knee``.
    """

    later_keys = (*SurveySettings.later_keys, "knee")

    lmax: int | None = Option(default=None, ge=2, le=_MAX_LMAX)
    fwhm_arcmin: PerMap[PositiveFloat] | None = None
    leakage: PerMap[float] = {100: -0.003, 143: 0.001, 217: -0.004}
    knee: float = Option(default=KNEE, ge=0, le=_MAX_LMAX)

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
    settings: Mapping[Band, SimulationSettings],
    paths: Paths,
    beams: Mapping[Band, BeamSettings],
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
    responses = {m: _response(settings[m.freq], beams[m.freq], inputs, m) for m in paths}
    beam_paths = _beam_paths(beams, inputs, list(paths))
    files = [path for three in paths.values() for path in three] + list(beam_paths.values())
    truth = _truth(settings, paths, beams, fiducial, responses)
    if _is_there(truth, inputs / TRUTH, files):
        return False
    _refuse_to_overwrite(inputs / TRUTH, files)
    (inputs / TRUTH).unlink(missing_ok=True)

    for pair, path in beam_paths.items():
        lmax = min(settings[name.freq].band_limit for name in pair)
        first, second = (responses[name].up_to(lmax) for name in pair)
        write_quickpol(path, beam_matrix(first, second), MARK)
    survey = None
    signals = _signal_maps(settings, responses, beams, fiducial)
    for done, (map_id, signal) in enumerate(signals, start=1):
        own = settings[map_id.freq]
        survey = survey if survey and survey.settings == own else Survey(own)
        _observe(paths[map_id][0], signal, survey, map_id, own)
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
        width = _PLANCK_FWHM[planck_band(map_id)] * max(1, _BEAM_NSIDE / settings.nside)
    else:
        width = per_map(settings.fwhm_arcmin, map_id)
    return Response.gaussian(width, settings.value("leakage", map_id), lmax)


def _beam_paths(
    beams: Mapping[Band, BeamSettings], inputs: Path, maps: list[MapId]
) -> dict[MapPair, Path]:
    return {
        (a, b): inputs / pair_name(template, a, b)
        for template, group in quickpol_groups(beams, maps).items()
        for a, b in combinations_with_replacement(group, 2)
    }


def _signal_maps(
    settings: Mapping[Band, SimulationSettings],
    responses: Mapping[MapId, Response],
    beams: Mapping[Band, BeamSettings],
    fiducial: Fiducial,
) -> Iterator[tuple[MapId, tuple[Map, Map]]]:
    """Each map's I, shape (1, npix), and Q and U. Splits with one beam share their transforms."""
    bands, lmax = list(settings), max(own.band_limit for own in settings.values())
    rng = generator(settings[bands[0]].seed, "sky")
    sky = gaussian_alm(fiducial.matrix(bands, lmax), rng, dtype=np.float32)
    last = None
    for map_id, response in responses.items():
        this = (map_id.freq, _digest(vars(response).values()))
        if this != last:
            own, start = settings[map_id.freq], 3 * bands.index(map_id.freq)
            grid = Healpix(own.nside)
            pixel = pixel_windows(bool(beams[map_id.freq].pixel_window), grid, own.band_limit)
            t, e, b = resized_alm(sky[start : start + 3], own.band_limit)
            gain_t, gain_e = (fiducial.gain(Field(map_id, channel)) for channel in "TE")
            eb = np.array([e + scale_alm(t, response.leakage), b])
            eb = scale_alm(eb, gain_e * response.e * pixel["E"])
            t = _with_dipole(scale_alm(t, gain_t * response.t * pixel["T"]))
            signal = grid.synthesize(t[None]), grid.synthesize(eb, spin=2)
            last = this
        yield map_id, signal


def _with_dipole(alm: Alm) -> Alm:
    """Set a monopole, and a dipole that points away from every axis."""
    alm[0] = _MONOPOLE * np.sqrt(4 * np.pi)
    alm[[1, lmax_of(alm) + 1]] = _DIPOLE * np.sqrt(4 * np.pi) / 3 * np.array([1, 1j**0.5])
    return alm


def _observe(
    path: Path, signal: tuple[Map, Map], survey: Survey, map_id: MapId, settings: SimulationSettings
) -> None:
    """Add noise and bad pixels to a map, and write it."""
    rng = generator(survey.settings.seed, "noise", map_id)
    variance_t, variance_p = (survey.variance(Field(map_id, channel)) for channel in "TE")
    variance_p[survey.wild(map_id)] = _WILD_VARIANCE
    i = draw_noise(variance_t, settings.band_limit, 0, rng, settings.knee)
    qu = draw_noise(variance_p, settings.band_limit, 2, rng, settings.knee)
    i += signal[0]
    qu += signal[1]
    i[0, survey.missing(map_id)] = np.nan
    write_map(path, [*i, *qu], variance_t, variance_p, map_id.freq)


def _digest(arrays: Iterable[Any]) -> str:
    """A checksum that round-off hardly ever changes."""
    data = b"".join(np.asarray(array, dtype=np.float32).tobytes() for array in arrays)
    return hashlib.sha256(data).hexdigest()


def _truth(
    settings: Mapping[Band, SimulationSettings],
    paths: Paths,
    beams: Mapping[Band, BeamSettings],
    fiducial: Fiducial,
    responses: Mapping[MapId, Response],
) -> str:
    """The text of truth.yaml. It differs between any two skies that differ."""
    first, lmax = next(iter(settings)), max(own.band_limit for own in settings.values())
    patch = settings[first].patch
    arrays = [array for response in responses.values() for array in vars(response).values()]
    content = {
        "version": _TRUTH_VERSION,
        "cosmology": dict(fiducial.cosmology),
        "nuisance": {name: float(value) for name, value in fiducial.nuisance.items()},
        "simulation": settings[first].model_dump() | ({"patch": list(patch)} if patch else {}),
        "pixel_window": beams[first].pixel_window,
        "files": {str(map_id): [path.name for path in three] for map_id, three in paths.items()},
        "checksum": _digest([fiducial.matrix(list(settings), lmax), *arrays]),
    }
    if unlike := {
        str(band): own.model_dump(mode="json") | {"pixel_window": beams[band].pixel_window}
        for band, own in settings.items()
        if (own, beams[band].pixel_window) != (settings[first], beams[first].pixel_window)
    }:
        content["bands"] = unlike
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
