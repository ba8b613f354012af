"""The stages. Each takes a `datagen.Run` and returns a result that the caller may keep or change.

A stage runs those that it needs, and computes only what the output folder does not hold yet.

Example:
    >>> with datagen.open_run("yaml/datagen/demo.yaml", "demo") as run:
    ...     values = datagen.stages.bandpowers(run).values
    ...     covariance = datagen.stages.covariance(run)
"""

from copy import deepcopy
from pathlib import Path

from datagen.covariance.analytic import Correction
from datagen.covariance.mask_products import MaskProducts
from datagen.diagnosis.b_modes import BModes
from datagen.diagnosis.report import Diagnosis
from datagen.fields import Field, MapId, Pair
from datagen.inputs.beams import Beams
from datagen.inputs.fiducial_sky import Fiducial
from datagen.job.run import Run
from datagen.noise.fit import NoiseModel
from datagen.runtime.manifest import manifest_of
from datagen.runtime.store import Record
from datagen.spectra.bandpowers import Bandpowers
from datagen.sphere.harmonics import Map
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.arrays import Array

__all__ = [
    "b_modes",
    "bandpowers",
    "beams",
    "checks",
    "covariance",
    "dataset",
    "diagnosis",
    "fiducial",
    "leakage",
    "maps",
    "noise",
    "plots",
    "point_sources",
    "spectra",
    "windows",
]

# In the order of a whole run. Each is a task of `datagen.job.plan.Plan`.
STAGES = (
    "beams",
    "fiducial",
    "checks",
    "maps",
    "spectra",
    "windows",
    "noise",
    "point_sources",
    "bandpowers",
    "analytic",
    "probes",
    "covariance",
    "leakage",
    "dataset",
    "diagnosis",
    "plots",
)


def beams(run: Run) -> Beams:
    """The beams of every pair of maps, and the pixel windows of the whole sky."""
    return deepcopy(run.current_plan().beams.get())


def fiducial(run: Run) -> Fiducial:
    """The CMB and foregrounds that the covariance and the leakage are computed for."""
    return deepcopy(run.current_plan().fiducial.get())


def checks(run: Run) -> dict[Field, Map]:
    """Check all that can be checked without transforming a map. Returns coarse masks."""
    return deepcopy(run.current_plan().checks.get())


def maps(run: Run) -> dict[MapId, Record]:
    """Clean, mask and transform each map. Returns the record of each, to ``load()``."""
    return dict(run.current_plan().maps.get())


def spectra(run: Run) -> dict[Pair, Array]:
    """The mask-decoupled C_ell of each pair of fields, with beam and pixel window still in.

    Each is in muK^2, of shape (lmax + 1,), under a pair of `datagen.Field`. On one patch
    of sky they are decoupled in bins, and D_ell is constant within each.
    """
    return deepcopy(run.current_plan().spectra.get())


def windows(run: Run) -> MaskProducts:
    """The cross-spectra of the masks and of the mask products."""
    return deepcopy(run.current_plan().windows.get())


def noise(run: Run) -> dict[Field, NoiseModel]:
    """The fit to each split's noise, under its fields T and E.

    A fit's ``cl(lmax)`` is N_ell in muK^2 sr, with no beam.
    """
    return deepcopy(run.current_plan().noise.get().fits)


def point_sources(run: Run) -> Correction | None:
    """The point-source correction, or None if no simulations are asked for."""
    return deepcopy(run.current_plan().point_sources.get())


def bandpowers(run: Run) -> Bandpowers:
    """Correct the cross-split spectra for their beams, bin them and average them.

    The result's ``values`` are C_ell in muK^2, of shape (bins,), in the dataset's order.
    """
    return deepcopy(run.current_plan().bandpowers.get())


def covariance(run: Run) -> Array:
    """The covariance of the data vector, in muK^4, of shape (bins, bins)."""
    return deepcopy(run.current_plan().covariance.get())


def leakage(run: Run) -> dict[Spectrum, Array]:
    """The leakage C_ell of each spectrum; nothing unless it is to come from beam matrices."""
    return deepcopy(run.current_plan().leakage.get())


def b_modes(run: Run) -> list[BModes]:
    """BB, EB and TB of each band with analytic errors, and its polarization angle."""
    return deepcopy(run.current_plan().b_modes.get())


def dataset(run: Run) -> Dataset:
    """Write ``dataset/``. Its reference point is the fiducial model."""
    return deepcopy(run.current_plan().dataset.get())


def diagnosis(run: Run) -> Diagnosis:
    """Write ``diagnosis.txt``."""
    return deepcopy(run.current_plan().diagnosis.get())


def plots(run: Run) -> list[Path]:
    """Write ``plots/``: masks, spectra, noise, null tests, corrections and the correlations."""
    run.current_plan().plots.get()
    return [run.out / "plots" / name for name in manifest_of(run.store, "plots").names]
