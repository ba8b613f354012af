"""How much memory a run needs."""

from datagen.accuracy import Accuracy
from datagen.job.sources import Sources
from datagen.runtime.memory import GB
from datagen.sphere.harmonics import alm_size
from datagen.workspace.geometry import MOST_UNLIKE
from mflikeplik.support.errors import InputError

_INTERPRETER = 0.45 * GB  # Python, the libraries, and the small arrays
_GRADIENTS = 6  # The coefficients that the probes hold for each pair of frequencies


def stage_memory(
    nside: int, bands: int, splits: int, accuracy: Accuracy, bins: int, *, all_unlike: bool = False
) -> dict[str, float]:
    """The peak of each large stage in bytes, from the arrays that it holds at one time.

    A few splits may all have their own masks. Many are given one mask in each band, unless
    they are ``all_unlike``.
    """
    real, lmax, maps = accuracy.dtype.itemsize, accuracy.lmax, bands * splits
    unlike = maps if splits <= MOST_UNLIKE or all_unlike else bands
    pixels, fields = 12 * nside**2, 2 * unlike
    image = real * pixels
    windows = fields * (fields + 1) // 2 + 2 * maps

    def alms(count: int, top: int) -> int:
        return 2 * real * count * alm_size(top)

    def transform(top: int) -> int:
        """ducc0's Fourier modes of each ring, for one component."""
        return 2 * real * 4 * nside * (top + 1)

    def tables(top: int) -> int:
        """Four Wigner functions at half of the quadrature's nodes."""
        return 8 * ((2 * lmax + top) // 4) * (3 * lmax + max(lmax, top))

    masks = fields * image + 4 * pixels  # and the table from NESTED to RING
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
        + alms(fields + 5 * unlike + _GRADIENTS * bands**2, lmax)
        + 8 * 6 * bins**2,
        "analytic": masks + window_spectra + 4 * tables(accuracy.window_lmax) + 8 * 8 * bins**2,
    }
    return {name: _INTERPRETER + peak for name, peak in peaks.items()}


def memory_needs(sources: Sources, *, all_unlike: bool = False) -> dict[str, float]:
    """The peak memory of each large stage, in bytes."""
    config = sources.config
    nside = sources.nside if config.maps else sources.survey.nside
    counts = len(config.frequencies), len(config.splits)
    needs = stage_memory(
        nside, *counts, sources.accuracy, config.layout().size, all_unlike=all_unlike
    )
    if config.raw_spectra:
        del needs["maps"], needs["spectra"]
    if not config.point_sources.simulations:
        del needs["point_sources"]
    if not config.point_sources.uses_probes:
        del needs["probes"]
    return needs


def check_unlike_masks(sources: Sources, lost: float) -> None:
    """Refuse many splits that would lose this share of their sky under one mask, if they must."""
    need = max(memory_needs(sources, all_unlike=True).values())
    if sources.memory is not None and need > sources.memory:
        raise InputError(
            f"The {len(sources.config.splits)} splits would lose {lost:.0%} of their sky under one "
            f"mask, and each under its own they need about {need / GB:.1f} GB, of "
            f"{sources.memory / GB:.1f}. Give them one mask, or add them up into {MOST_UNLIKE} "
            "splits or fewer."
        )
