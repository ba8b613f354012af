"""Bringing a mask to another nside, and tapering its edges. Maps are in RING order."""

from collections.abc import Iterator
from typing import Any

import ducc0
import numpy as np
from scipy.spatial import KDTree

from datagen.sphere.harmonics import Map, nside_of
from mflikeplik.support.arrays import BoolArray, IntArray

_CHUNK = 2**18
_CELL_NSIDE = 256


def _grid(nside: int) -> Any:
    return ducc0.healpix.Healpix_Base(nside, "RING")


def _chunks(npix: int) -> Iterator[IntArray]:
    return (np.arange(start, min(start + _CHUNK, npix)) for start in range(0, npix, _CHUNK))


def regrade(mask: Map, nside: int) -> Map:
    """The mean over each new pixel, as healpy.ud_grade gives it, but for any two grids."""
    old, new = _grid(nside_of(mask)), _grid(nside)
    result = np.empty(new.npix(), mask.dtype)
    if nside > nside_of(mask):
        for pixels in _chunks(len(result)):
            result[pixels] = mask[old.vec2pix(new.pix2vec(pixels))]
        return result
    total, count = np.zeros(len(result)), np.zeros(len(result), np.int32)
    for pixels in _chunks(len(mask)):
        parents = new.vec2pix(old.pix2vec(pixels))
        span = slice(parents.min(), parents.max() + 1)
        total[span] += np.bincount(parents - span.start, mask[pixels])
        count[span] += np.bincount(parents - span.start)
    result[:] = total / np.maximum(count, 1)
    if (empty := np.flatnonzero(count == 0)).size:  # on grids of nearly the same size
        result[empty] = mask[old.vec2pix(new.pix2vec(empty))]
    return result


def taper(mask: Map, arcmin: float) -> None:
    """Multiply a mask, in place, by a cosine that rises from its zeros to 1 over ``arcmin``.

    This is the "C2" window of Grain et al. (2009), as in NaMaster.
    """
    grid = _grid(nside_of(mask))
    edge = _edge(mask > 0)
    if not edge.size:
        return
    tree, reach = KDTree(grid.pix2vec(edge)), 2 * np.sin(np.radians(arcmin / 60) / 2)
    # Most of the sky is far from any edge, which a coarse grid shows at little cost.
    cells = _grid(min(_CELL_NSIDE, nside_of(mask)))
    centres = cells.pix2vec(np.arange(cells.npix()))
    is_near = np.isfinite(tree.query(centres, distance_upper_bound=reach + cells.max_pixrad())[0])
    for pixels in _chunks(len(mask)):
        vectors = grid.pix2vec(pixels)
        chosen = is_near[cells.vec2pix(vectors)] & (mask[pixels] > 0)
        chord = tree.query(vectors[chosen], distance_upper_bound=reach)[0]
        mask[pixels[chosen]] *= np.sin(np.pi / 2 * np.minimum(chord / reach, 1)) ** 2


def _edge(kept: BoolArray) -> IntArray:
    """The cut pixels that touch a kept one."""
    grid, found = _grid(round((len(kept) / 12) ** 0.5)), [np.empty(0, np.int64)]
    for pixels in _chunks(len(kept)):
        if (cut := pixels[~kept[pixels]]).size:
            neighbours = grid.neighbors(cut)
            found.append(cut[(kept[neighbours] & (neighbours >= 0)).any(axis=1)])
    return np.concatenate(found)
