"""The steps of ``datagen beams``: check the inputs, read the scan, average it, and write."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, combinations_with_replacement
from pathlib import Path

import healpy as hp
import numpy as np

from datagen.fields import Field, MapId
from datagen.inputs.pair_files import MapPair
from datagen.quickpol.detectors import Polariser, read_detector_beams, read_polarisers
from datagen.quickpol.matrices import (
    MAX_ORDER,
    ComplexArray,
    MapScan,
    MomentArray,
    beam_matrix,
    masked_response,
    response_sums,
)
from datagen.quickpol.moments import MomentFiles, open_moments, read_moments, sample_pixels
from datagen.quickpol.output import check_destination, write_matrix
from datagen.quickpol.settings import ScanSettings, detector_file
from datagen.runtime.memory import GB, available_memory
from datagen.runtime.progress import log, progress
from mflikeplik.support.arrays import Array, IntArray
from mflikeplik.support.errors import InputError

_CHUNK_PIXELS = 512  # Keeps a map's responses, 5 kB a pixel for 12 detectors, in the CPU's cache.
# With fewer sampled pixels than this under two masks, the leakage may be off by 1% or more.
_FEW_PIXELS = 3000
# The share of two masks' overlap in which the scan may fail to give I, Q and U.
_UNSOLVED_WARNING = 0.01
_UNSOLVED_LIMIT = 0.5


def write_beam_matrices(
    settings: ScanSettings,
    inputs: Path,
    maps: Sequence[MapId],
    template: str,
    mask_at: Callable[[Field, Array], Array],
    lmax: int,
    *,
    masks_label: str = "",
) -> list[Path]:
    """Write the QuickPol beam matrix of each pair of maps under their masks, and list the files.

    Args:
        settings: The detectors of each map, and the names of their files.
        inputs: The folder against which those names and ``template`` resolve.
        maps: The maps. Each is paired with itself and with those after it.
        template: The name of a pair's file, with {map1} and {map2}.
        mask_at: Gives the mask of a map's "T" or "E" at rows of Galactic (theta, phi), in radians.
        lmax: The last multipole. The matrices end earlier, with a warning, if some b_lm do.
        masks_label: What identifies the masks. The files record it.

    The matrices hold no pixel window. Every input is checked before the moments are read in full.
    """
    if lmax < 2:
        raise InputError(f"The beam matrices must reach ell = 2, and lmax is {lmax}. Raise it.")
    pairs = list(combinations_with_replacement(maps, 2))
    for pair in pairs:
        check_destination(template, inputs, pair)
    weights = _detector_weights(settings, maps)
    names = [name for map_id in maps for name in weights[map_id]]
    polarisers = read_polarisers(inputs / settings.rimo, names)
    beams = _read_beams(settings, inputs, maps, polarisers, lmax)
    files = _open_scans(settings, inputs, maps)

    nsides = {map_id: files[map_id][0].moments.nside for map_id in maps}
    sample_nside = min(settings.nside, *nsides.values())
    pixels, masks = _sample_masks(mask_at, nsides, sample_nside)
    _check_overlaps(masks, pairs, is_thinned=sample_nside < min(nsides.values()))
    _check_memory(len(names), len(pixels[maps[0]]))

    scans = {}
    for map_id in maps:
        scans[map_id] = MapScan(
            moments=_read_scan(files[map_id], pixels[map_id], map_id),
            weights=np.array(list(weights[map_id].values())),
            efficiencies=np.array([polarisers[name].efficiency for name in weights[map_id]]),
            masks=masks[map_id],
        )
    products, mask_sums = _sum_over_pixels(scans, pairs)
    _check_solved(mask_sums, masks)

    matrices = {
        (a, b): beam_matrix(products[a, b], mask_sums[a, b], beams[a], beams[b])
        for a, b in progress(pairs, "beam matrices", unit="pair")
    }
    return [
        write_matrix(template, inputs, pair, matrices[pair], sample_nside, masks_label)
        for pair in pairs
    ]


def _detector_weights(
    settings: ScanSettings, maps: Sequence[MapId]
) -> dict[MapId, dict[str, float]]:
    """Each map's detectors and weights, with a warning for what looks like a slip in them."""
    weights = {map_id: settings.weights_of(map_id) for map_id in maps}
    known = {name for map_id in maps for name in (str(map_id), str(map_id.freq))}
    if unused := [name for name in settings.detectors if name not in known]:
        log.warning("scan.detectors: no map is called %s, so that is not used.", ", ".join(unused))
    sharing = [(a, b) for a, b in combinations(maps, 2) if weights[a].keys() & weights[b].keys()]
    if sharing and not settings.has_moments_by_split:
        log.warning(
            "%s and %s share detectors, and are given the same moments for them. If they are "
            "different parts of the mission, put {split} in scan.moments and scan.hits.",
            *sharing[0],
        )
    return weights


def _read_beams(
    settings: ScanSettings,
    inputs: Path,
    maps: Sequence[MapId],
    polarisers: Mapping[str, Polariser],
    lmax: int,
) -> dict[MapId, ComplexArray]:
    """Each map's beams by (detector, channel, s, ell), all to the same last multipole."""
    beams: dict[tuple[str, Path], ComplexArray] = {}
    keys: dict[MapId, list[tuple[str, Path]]] = {map_id: [] for map_id in maps}
    for map_id in maps:
        for name in settings.weights_of(map_id):
            path = inputs / detector_file(settings.blm, name, map_id)
            keys[map_id].append((name, path))
            if (name, path) not in beams:
                beams[name, path] = read_detector_beams(
                    path, polarisers[name], lmax, polarized=settings.polarized_blm
                )
    shortest = min(beams, key=lambda key: beams[key].shape[-1])
    length = beams[shortest].shape[-1]
    if length <= lmax:
        log.warning(
            "%s ends at ell = %d, so the matrices end there and not at %d.",
            shortest[1],
            length - 1,
            lmax,
        )
    return {map_id: np.stack([beams[key][..., :length] for key in keys[map_id]]) for map_id in maps}


def _open_scans(
    settings: ScanSettings, inputs: Path, maps: Sequence[MapId]
) -> dict[MapId, list[MomentFiles]]:
    """The checked moment files of each map's detectors."""
    files: dict[MapId, list[MomentFiles]] = {map_id: [] for map_id in maps}
    detectors = [(map_id, name) for map_id in maps for name in settings.weights_of(map_id)]
    for map_id, name in progress(detectors, "checking the moments", unit="detector"):
        moments = inputs / detector_file(settings.moments, name, map_id)
        hits = inputs / detector_file(settings.hits, name, map_id)
        files[map_id].append(open_moments(moments, hits))
        first, latest = files[map_id][0].moments, files[map_id][-1].moments
        if latest.nside != first.nside:
            raise InputError(
                f"{latest.path} has nside {latest.nside} and {first.path} has {first.nside}. "
                f"Give all the detectors of {map_id} moments of one nside."
            )
    unlabelled = [
        f.moments.path for own in files.values() for f in own if not f.moments.coordinates
    ]
    if unlabelled:
        log.warning("%s has no COORDSYS. Moments without one are taken as Galactic.", unlabelled[0])
    return files


def _sample_masks(
    mask_at: Callable[[Field, Array], Array], nsides: Mapping[MapId, int], sample_nside: int
) -> tuple[dict[MapId, IntArray], dict[MapId, Array]]:
    """Each map's sampled pixels that any mask keeps, and its masks there by (v, pixel)."""
    pixels, masks = {}, {}
    for map_id, nside in nsides.items():
        pixels[map_id] = sample_pixels(nside, sample_nside)
        angles = np.column_stack(hp.pix2ang(nside, pixels[map_id]))
        temperature, polarization = (mask_at(Field(map_id, channel), angles) for channel in "TE")
        masks[map_id] = np.array([temperature, polarization, polarization], dtype=np.float64)
        if not np.all(np.isfinite(masks[map_id]) & (masks[map_id] >= 0)):
            raise InputError(
                f"A mask of {map_id} has values that are negative or not finite. Mend its file."
            )
    is_kept = np.any([mask.any(axis=0) for mask in masks.values()], axis=0)
    return (
        {map_id: own[is_kept] for map_id, own in pixels.items()},
        {map_id: own[:, is_kept] for map_id, own in masks.items()},
    )


def _check_overlaps(
    masks: Mapping[MapId, Array], pairs: Sequence[MapPair], *, is_thinned: bool
) -> None:
    """Refuse masks with no sampled pixel in common, and warn if thinning has left them few."""
    counts = {}
    for a, b in pairs:
        overlap = masks[a] @ masks[b].T
        if overlap.min() == 0:
            raise InputError(
                f"The masks of {a} and {b} keep none of the same sampled pixels. Check that they "
                "are not empty and that they overlap; for a small patch, raise scan.nside."
            )
        # The number of equal weights whose mean would be as noisy.
        counts[a, b] = np.min(overlap**2 / (masks[a] ** 2 @ masks[b].T ** 2))
    a, b = min(counts, key=lambda pair: counts[pair])
    if is_thinned and counts[a, b] < _FEW_PIXELS:
        log.warning(
            "The masks of %s and %s keep only %.0f sampled pixels, so the leakage may be off by "
            "1%% or more. Raise scan.nside.",
            a,
            b,
            counts[a, b],
        )


def _check_memory(detectors: int, pixels: int) -> None:
    needed = detectors * (MAX_ORDER + 1) * pixels * np.dtype(np.complex64).itemsize
    available = available_memory()
    if available is not None and needed > available:
        raise InputError(
            f"The sampled moments need {needed / GB:.1f} GB of memory, and {available / GB:.1f} GB "
            "are available. Lower scan.nside."
        )


def _read_scan(files: Sequence[MomentFiles], pixels: IntArray, map_id: MapId) -> MomentArray:
    moments = np.empty((len(files), MAX_ORDER + 1, len(pixels)), np.complex64)
    for number in progress(range(len(files)), f"moments of {map_id}", unit="detector"):
        moments[number] = read_moments(files[number], pixels)
        if not moments[number, 0].any():
            log.warning("%s has no hits under the masks.", files[number].hits.path)
    return moments


def _sum_over_pixels(
    scans: Mapping[MapId, MapScan], pairs: Sequence[MapPair]
) -> tuple[dict[MapPair, ComplexArray], dict[MapPair, Array]]:
    """The `response_sums` of each pair. A map's response is found once, a chunk at a time."""
    products: dict[MapPair, ComplexArray] = {}
    mask_sums: dict[MapPair, Array] = {}
    count = scans[pairs[0][0]].masks.shape[1]
    for start in progress(range(0, count, _CHUNK_PIXELS), "averaging the scan", unit="chunk"):
        chunk = slice(start, start + _CHUNK_PIXELS)
        responses = {map_id: masked_response(scan.part(chunk)) for map_id, scan in scans.items()}
        for a, b in pairs:
            product, mask_sum = response_sums(responses[a], responses[b])
            products[a, b] = products.get((a, b), 0) + product
            mask_sums[a, b] = mask_sums.get((a, b), 0) + mask_sum
    return products, mask_sums


def _check_solved(mask_sums: Mapping[MapPair, Array], masks: Mapping[MapId, Array]) -> None:
    """Say so if the masks keep pixels that were left out, where the scan gives no I, Q and U."""
    lost = {
        (a, b): 1 - np.min(solved / (masks[a] @ masks[b].T)) for (a, b), solved in mask_sums.items()
    }
    a, b = max(lost, key=lambda pair: lost[pair])
    message = (
        f"In {lost[a, b]:.1%} of the sky that the masks of {a} x {b} keep, the scan has too few "
        "hits or polariser angles to give I, Q and U, so the matrices leave it out. Check that "
        "scan.detectors lists all the polarized detectors, and that the masks cut unobserved sky."
    )
    if lost[a, b] > _UNSOLVED_LIMIT:
        raise InputError(message)
    if lost[a, b] > _UNSOLVED_WARNING:
        log.warning("%s", message)
