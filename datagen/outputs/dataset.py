"""The dataset that the likelihood reads, with its note on how it differs from Planck's own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from datagen.accuracy import Accuracy
from datagen.config import Config
from datagen.inputs.fiducial_sky import Fiducial
from datagen.spectra.bandpowers import Layout
from datagen.sphere.grids import Grid
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import with_reference
from mflikeplik.model.binding import Binding, Templates
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Band, Spectrum
from mflikeplik.support.arrays import Array


class Carried(NamedTuple):
    """A dataset's model, which is Plik's if there is no ``binding``, and its templates."""

    binding: Binding | None
    foregrounds: Templates
    systematics: Templates
    is_approximate: bool = False


def windowed_bins(
    layout: Layout, windows: Mapping[str, Array], templates: Dataset | None
) -> dict[Spectrum, Bins]:
    """The bins of each spectrum with their windows, as far as any templates go."""
    result = {}
    for spectrum, own in layout.bins.items():
        foregrounds = templates.foregrounds.values() if templates else ()
        end = min((len(each[spectrum]) for each in foregrounds if spectrum in each), default=None)
        result[spectrum] = replace(own, windows=windows[str(spectrum)][:, :end])
    return result


def assemble(
    config: Config,
    bins: dict[Spectrum, Bins],
    bandpowers: Array,
    covariance: Array,
    fiducial: Fiducial,
    carried: Carried,
    provenance: dict[str, str],
    assumptions: Sequence[str],
) -> Dataset:
    """The dataset, whose reference point is the fiducial model.

    Where a patch's windows reach beyond one of the systematics, that is zero.
    """
    ends = {spectrum: own.reach + 1 for spectrum, own in bins.items()}
    systematics = {
        name: {s: np.pad(cl, (0, max(ends.get(s, 0) - len(cl), 0))) for s, cl in template.items()}
        for name, template in carried.systematics.items()
    }
    declared: dict[str, Any] = {}
    if binding := carried.binding:
        declared = {"model": binding.declaration, "bands": binding.bands, "te_apart": True}
        declared["passbands"] = dict(binding.passbands)
    is_patch = any(own.windows is not None for own in bins.values())
    result = Dataset(
        bins=bins,
        bandpowers=bandpowers,
        covariance=covariance,
        foregrounds=carried.foregrounds,
        systematics=systematics,
        provenance=provenance,
        approximation=_approximation(config, carried, is_patch, assumptions),
        **declared,
    )
    longer = {kind: np.r_[dl, dl[-1]] for kind, dl in fiducial.dls.items()}  # for aberration
    return with_reference(result, longer, fiducial.nuisance)


def provenance_of(
    config: Config, grids: Mapping[Band, Grid], accuracy: Accuracy, checksums: Mapping[str, str]
) -> dict[str, str]:
    pixels = " and ".join(dict.fromkeys(map(str, grids.values())))
    return {
        "made by": f"datagen of mflikeplik {version('mflikeplik')}",
        "config": config.model_dump_json(exclude_defaults=True, exclude={"downloads"}),
        "accuracy": f"{pixels}, {accuracy.dtype}, lmax {accuracy.lmax}, mask_lmax "
        f"{accuracy.mask_lmax}, window_lmax {accuracy.window_lmax}, band {accuracy.band or 'all'}",
        **{f"sha256 of {name}": sha for name, sha in checksums.items()},
    }


def _approximation(
    config: Config,
    carried: Carried,
    is_patch: bool,
    assumptions: Sequence[str],
) -> str:
    """One line on how the dataset differs from Planck's own."""
    notes = []
    if config.raw_spectra:
        notes.append("a covariance for model masks and a model scan")
    if config.covariance.noise == "uniform":
        notes.append("errors that take the noise as uniform")
    if config.covariance.formula == "paper":
        notes.append("the covariance formula of Li et al. 2021")
    if is_patch:
        notes.append("one patch of sky, decoupled in bins, whose windows it carries")
    bands = [config.band(name) for name in config.band_names]
    if cuts := sorted({band.remove_below for band in bands if band.remove_below}):
        notes.append(f"the multipoles below {' or '.join(map(str, cuts))} fitted and removed")
    if config.transfer:
        notes.append("transfer functions divided out, whose own uncertainty is not in the errors")
    if any(len(band.splits) == 1 for band in bands):
        notes.append("a stated noise subtracted, whose own uncertainty is not in the errors")
    if not (config.point_sources.simulations or config.point_sources.uses_probes):
        notes.append("no point-source correction")
    if config.simulation:
        opening = "A simulated sky from datagen, not Planck's data"
    elif carried.binding:
        opening = "Made by datagen"
    else:
        opening = "A re-analysis by datagen, not Planck's official dataset"
        if carried.is_approximate and config.templates:
            notes.append(f"the approximate foreground templates of {Path(config.templates).name}")
        if config.leakage == "templates":
            notes.append("a leakage template from another analysis")
        names = {
            "leakage": "leakage",
            "subpixel": "sub-pixel",
            "correlated_noise": "correlated-noise",
        }
        if absent := [label for name, label in names.items() if name not in carried.systematics]:
            notes.append(f"no {' or '.join(absent)} template")
    notes += assumptions
    line = f"{opening}, with {'; '.join(notes)}." if notes else f"{opening}."
    return " ".join([line, *config.approximation.split()])
