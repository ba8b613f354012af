"""The dataset that the likelihood reads, with its note on how it differs from Planck's own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from datagen.accuracy import Accuracy
from datagen.config import Config
from datagen.inputs.fiducial import Fiducial
from datagen.spectra.bandpowers import Layout
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import with_reference
from mflikeplik.model.binding import Templates
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.support.arrays import Array


def windowed_bins(
    layout: Layout, windows: Mapping[str, Array], templates: Dataset
) -> dict[Spectrum, Bins]:
    """The bins of each spectrum with their windows, as far as the templates go."""
    result = {}
    for spectrum, own in layout.bins.items():
        ends = [len(t[spectrum]) for t in templates.foregrounds.values() if spectrum in t]
        result[spectrum] = replace(
            own, windows=windows[str(spectrum)][:, : min(ends, default=None)]
        )
    return result


def assemble(
    config: Config,
    bins: dict[Spectrum, Bins],
    bandpowers: Array,
    covariance: Array,
    fiducial: Fiducial,
    templates: Dataset,
    carried: Templates,
    leakage: dict[Spectrum, Array],
    provenance: dict[str, str],
    assumptions: Sequence[str],
) -> Dataset:
    """The dataset, whose reference point is the fiducial model.

    Where a patch's windows reach beyond one of the ``carried`` systematics, that is zero.
    """
    ends = {spectrum: own.reach + 1 for spectrum, own in bins.items()}
    systematics = {
        name: {s: np.pad(cl, (0, max(ends.get(s, 0) - len(cl), 0))) for s, cl in template.items()}
        for name, template in carried.items()
    } | ({"leakage": leakage} if leakage else {})
    is_patch = any(own.windows is not None for own in bins.values())
    result = Dataset(
        bins=bins,
        bandpowers=bandpowers,
        covariance=covariance,
        foregrounds=templates.foregrounds,
        systematics=systematics,
        provenance=provenance,
        approximation=_approximation(config, templates, set(systematics), is_patch, assumptions),
    )
    return with_reference(result, fiducial.dls, fiducial.nuisance)


def provenance_of(
    config: Config, nside: int, accuracy: Accuracy, checksums: Mapping[str, str]
) -> dict[str, str]:
    return {
        "made by": f"datagen of mflikeplik {version('mflikeplik')}",
        "config": config.model_dump_json(exclude_defaults=True, exclude={"downloads"}),
        "accuracy": f"nside {nside}, {accuracy.dtype}, lmax {accuracy.lmax}, mask_lmax "
        f"{accuracy.mask_lmax}, window_lmax {accuracy.window_lmax}, band {accuracy.band or 'all'}",
        **{f"sha256 of {name}": sha for name, sha in checksums.items()},
    }


def _approximation(
    config: Config,
    templates: Dataset,
    systematics: set[str],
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
    if config.maps and config.maps.remove_below:
        notes.append(f"the multipoles below {config.maps.remove_below} fitted and removed")
    if len(config.splits) == 1:
        notes.append("a stated noise subtracted, whose own uncertainty is not in the errors")
    if not (config.point_sources.simulations or config.point_sources.uses_probes):
        notes.append("no point-source correction")
    if config.simulation:
        opening = "A simulated sky from datagen, not Planck's data"
    else:
        opening = "A re-analysis by datagen, not Planck's official dataset"
        if templates.approximation:
            notes.append(f"the approximate foreground templates of {Path(config.templates).name}")
        if config.leakage == "templates":
            notes.append("a leakage template from another analysis")
        names = {
            "leakage": "leakage",
            "subpixel": "sub-pixel",
            "correlated_noise": "correlated-noise",
        }
        if absent := [label for name, label in names.items() if name not in systematics]:
            notes.append(f"no {' or '.join(absent)} template")
    notes += assumptions
    line = f"{opening}, with {'; '.join(notes)}." if notes else f"{opening}."
    return " ".join([line, *config.approximation.split()])
