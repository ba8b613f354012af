"""How much memory a run needs."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from datagen.accuracy import Accuracy
from datagen.covariance.probes.gradients import FOLDED
from datagen.job.sources import Sources
from datagen.runtime.memory import GB
from datagen.spectra.bandpowers import Layout
from datagen.sphere.car import Car
from datagen.sphere.grids import Grid, Healpix
from datagen.sphere.harmonics import alm_size
from datagen.workspace.geometry import MOST_UNLIKE
from mflikeplik.support.errors import InputError

_INTERPRETER = 0.45 * GB  # Python, the libraries, and the small arrays
_GRADIENTS = 6  # The coefficients that the probes hold for each pair of bands
_NODE_GRADIENTS = 28  # The same for a spectrum with B, whose seven nodes all reach lmax


def stage_memory(
    bands: Sequence[tuple[Grid, int]],
    accuracy: Accuracy,
    layout: Layout,
    *,
    all_unlike: bool = False,
) -> dict[str, float]:
    """The peak of each large stage in bytes, from the arrays that it holds at one time.

    ``bands`` has the grid of each, and its number of splits. A few splits may all have their own
    masks. Many are given one mask in each band, unless they are ``all_unlike``.
    """
    real, lmax, bins = accuracy.dtype.itemsize, accuracy.lmax, layout.size
    counts = [splits if splits <= MOST_UNLIKE or all_unlike else 1 for _, splits in bands]
    maps, unlike = sum(splits for _, splits in bands), sum(counts)
    pixels, fields = max(grid.npix for grid, _ in bands), 2 * unlike
    image = real * pixels
    windows = fields * (fields + 1) // 2 + 2 * maps
    rings = max(len(grid.rings.theta) for grid, _ in bands)
    # The rows of a CAR patch are filled up to whole circles for a transform.
    whole = max(np.sum(2 * np.pi / np.abs(grid.rings.step)) for grid, _ in bands)
    padding = real * whole if any(isinstance(grid, Car) for grid, _ in bands) else 0
    # The probes hold the gradients of all spectra of a kind, each by the sky of one or two bands.
    kinds = Counter(name.kind for name in layout.bins)
    gradients = max(
        _GRADIENTS * len(bands) ** 2,
        _NODE_GRADIENTS * max(kinds.values()) * any("B" in k for k in kinds),
    )

    def alms(count: int, top: int) -> int:
        return 2 * real * count * alm_size(top)

    def transform(top: int) -> float:
        """ducc0's Fourier modes of each ring, for one component."""
        return 2 * real * rings * (top + 1) + padding

    def tables(top: int) -> int:
        """Four Wigner functions at half of the quadrature's nodes."""
        return 8 * ((2 * lmax + top) // 4) * (3 * lmax + max(lmax, top))

    masks = sum(
        2 * count * real * grid.npix for count, (grid, _) in zip(counts, bands, strict=True)
    )
    masks += 4 * pixels  # the table from NESTED to RING
    window_spectra = 8 * windows**2 * accuracy.window_lmax
    spin2 = max(2 * transform(lmax), transform(accuracy.mask_lmax))
    all_spectra = 8 * (3 * maps) ** 2 * lmax
    peaks = {
        "maps": masks + max(8 * image, 7 * image + spin2 + alms(5, lmax)),
        "spectra": masks
        + max(
            alms(fields, accuracy.mask_lmax),
            alms(3 * maps, lmax) + 2 * all_spectra,
            5 * all_spectra,
        )
        + tables(accuracy.mask_lmax),
        "windows": masks
        + alms(windows, accuracy.window_lmax)
        + max(4 * image + transform(accuracy.window_lmax), 2 * image + 2 * window_spectra),
        "point_sources": masks
        + window_spectra
        + tables(accuracy.mask_lmax)
        + 6 * image
        + spin2
        + alms(4 * maps + 8, lmax),
        "probes": masks
        + window_spectra
        + 2 * tables(accuracy.mask_lmax)
        + real * 3 * lmax**2 * (fields + 4)  # the masks and a sky on the probes' own grid
        + spin2
        + alms(fields + 5 * unlike + gradients, lmax)
        + 8 * 6 * bins**2,
        "analytic": masks + window_spectra + 4 * tables(accuracy.window_lmax) + 8 * 8 * bins**2,
    }
    return {name: _INTERPRETER + peak for name, peak in peaks.items()}


def memory_needs(sources: Sources, *, all_unlike: bool = False) -> dict[str, float]:
    """The peak memory of each large stage, in bytes."""
    config = sources.config
    bands = [
        (grid if config.has_maps else Healpix(sources.survey.nside), len(config.band(band).splits))
        for band, grid in sources.grids.items()
    ]
    needs = stage_memory(bands, sources.accuracy, config.layout(), all_unlike=all_unlike)
    if config.raw_spectra:
        del needs["maps"], needs["spectra"]
    if not config.point_sources.simulations:
        del needs["point_sources"]
    if not config.point_sources.uses_probes:
        del needs["probes"]
    elif config.point_sources.every_bin:
        needs["probes"] += 16 * min(FOLDED, alm_size(sources.accuracy.lmax)) * config.layout().size
    return needs


def check_unlike_masks(sources: Sources, lost: float) -> None:
    """Refuse many splits that would lose this share of their sky under one mask, if they must."""
    need = max(memory_needs(sources, all_unlike=True).values())
    if sources.memory is not None and need > sources.memory:
        raise InputError(
            f"The splits of a band would lose {lost:.0%} of their sky under one "
            f"mask, and each under its own they need about {need / GB:.1f} GB, of "
            f"{sources.memory / GB:.1f}. Give them one mask, or add them up into {MOST_UNLIKE} "
            "splits or fewer."
        )
