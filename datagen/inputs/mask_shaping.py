"""Bringing a mask to another grid, and tapering its edges."""

import numpy as np
from ducc0.healpix import ang2vec
from scipy.spatial import KDTree

from datagen.sphere.grids import Grid, Healpix
from datagen.sphere.harmonics import Map

_CELL_NSIDE = 256
_CELL_RADIUS = 1.1  # No point of a HEALPix pixel is further from its centre, in units of its side.


def regrade(mask: Map, old: Grid, new: Grid) -> Map:
    """The mean over each new pixel, as healpy.ud_grade gives it, but for any two grids."""
    if new.pixel_size <= old.pixel_size:
        return old.sampled(mask, new)
    total, count = np.zeros(new.npix), np.zeros(new.npix, np.int32)
    for pixels in old.chunks():
        parents = new.pixels_at(old.angles(pixels))
        pixels, parents = pixels[parents >= 0], parents[parents >= 0]
        if parents.size:
            span = slice(parents.min(), parents.max() + 1)
            total[span] += np.bincount(parents - span.start, mask[pixels])
            count[span] += np.bincount(parents - span.start)
    result = (total / np.maximum(count, 1)).astype(mask.dtype)
    if (empty := np.flatnonzero(count == 0)).size:  # on grids of nearly the same size
        result[empty] = old.values_at(mask, new.angles(empty))
    return result


def taper(mask: Map, arcmin: float, grid: Grid) -> bool:
    """Multiply a mask, in place, by a cosine that rises from its zeros to 1 over ``arcmin``.

    This is the "C2" window of Grain et al. (2009), as in NaMaster. Returns False if the mask has
    no edge to taper.
    """
    edge = grid.edge(mask > 0)
    if not edge.size:
        return False
    tree, reach = KDTree(ang2vec(edge)), 2 * np.sin(np.radians(arcmin / 60) / 2)
    # Most of the sky is far from any edge, which a coarse grid shows at little cost.
    cells = Healpix(min(_CELL_NSIDE, grid.unaliased_lmax // 2))
    centres = ang2vec(cells.angles(np.arange(cells.npix)))
    bound = reach + _CELL_RADIUS * cells.pixel_size
    is_near = np.isfinite(tree.query(centres, distance_upper_bound=bound)[0])
    for pixels in grid.chunks():
        angles = grid.angles(pixels)
        chosen = is_near[cells.pixels_at(angles)] & (mask[pixels] > 0)
        if chosen.any():
            chord = tree.query(ang2vec(angles[chosen]), distance_upper_bound=reach)[0]
            mask[pixels[chosen]] *= np.sin(np.pi / 2 * np.minimum(chord / reach, 1)) ** 2
    return True
