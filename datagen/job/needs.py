"""How much memory a run needs."""

from datagen.config import Accuracy
from datagen.job.run import Run
from datagen.runtime.memory import GB
from datagen.sphere.harmonics import alm_size

_INTERPRETER = 0.45 * GB  # Python, the libraries, and the small arrays
_GRADIENTS = 6  # The coefficients that the probes hold for each pair of frequencies


def stage_memory(nside: int, maps: int, accuracy: Accuracy, bins: int) -> dict[str, float]:
    """The peak of each large stage in bytes, from the arrays that it holds at one time."""
    real, lmax, fields = accuracy.dtype.itemsize, accuracy.lmax, 2 * maps
    pixels = 12 * nside**2
    image = real * pixels
    windows = fields * (fields + 3) // 2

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
    own_alms = alms(3, lmax) + alms(2, accuracy.mask_lmax)
    spin2 = max(2 * transform(lmax), transform(accuracy.mask_lmax))
    peaks = {
        "maps": masks + max(6.5 * image, 5 * image + spin2 + 2 * own_alms),
        "spectra": masks + 2 * maps * own_alms + tables(accuracy.mask_lmax),
        "windows": masks
        + alms(windows + fields, accuracy.window_lmax)
        + max(4 * image + transform(accuracy.window_lmax), 2 * image + 2 * window_spectra),
        "point_sources": masks
        + window_spectra
        + tables(accuracy.mask_lmax)
        + max(alms(2 * fields, accuracy.mask_lmax), 5 * image + spin2 + alms(4 * maps + 8, lmax)),
        "probes": masks
        + window_spectra
        + 2 * tables(accuracy.mask_lmax)
        + 4 * image
        + spin2
        + alms(5 * maps + _GRADIENTS * (maps // 2) ** 2, lmax)
        + 8 * 6 * bins**2,
        "analytic": window_spectra + 4 * tables(accuracy.window_lmax) + 8 * 8 * bins**2,
    }
    return {name: _INTERPRETER + peak for name, peak in peaks.items()}


def memory_needs(job: Run) -> dict[str, float]:
    """The peak memory of each large stage, in bytes."""
    nside = job.nside if job.config.maps else job.sources.survey.nside
    bins = sum(map(len, job.layout.bins.values()))
    needs = stage_memory(nside, len(job.maps), job.accuracy, bins)
    if job.config.raw_spectra:
        # The probes put the model's masks on a grid that holds the spectra.
        needs["probes"] = stage_memory(job.nside, len(job.maps), job.accuracy, bins)["probes"]
        del needs["maps"], needs["spectra"]
    if not job.config.point_sources.simulations:
        del needs["point_sources"]
    if not job.config.point_sources.uses_probes:
        del needs["probes"]
    return needs
