"""The functions of the plan's tasks that only join others, or name their results for storing."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from datagen.covariance.analytic import Correction, Parts
from datagen.covariance.mask_products import Checkpoint, MaskProducts, Variances, product_spectra
from datagen.covariance.model_sky import Sky, signal_of
from datagen.covariance.point_sources import Simulator, fit_correction
from datagen.covariance.probes.correction import Probed
from datagen.covariance.settings import CovarianceSettings
from datagen.diagnosis.nulls import split_nulls
from datagen.fields import MapId, Pair, by_name, pair_name
from datagen.inputs.beams import Beams
from datagen.inputs.fiducial_sky import Fiducial
from datagen.inputs.raw_spectra import read_raw_spectra
from datagen.job.declared import with_leakage
from datagen.noise.result import Noise
from datagen.outputs.dataset import Carried
from datagen.runtime.progress import reporter
from datagen.runtime.store import Arrays
from datagen.runtime.tasks import Pieces, revised
from datagen.spectra import bandpowers as averaging
from datagen.spectra.bandpowers import Layout, Weights
from datagen.spectra.decoupling import Decoupler
from datagen.spectra.leakage import leakage_into_b, leakage_template, pair_leakage
from datagen.spectra.masking import Masking
from datagen.spectra.masks import Masks
from datagen.workspace.bias import bias_of
from datagen.workspace.errors import Errors, Obtain, SkyAndNoise
from datagen.workspace.geometry import Geometry
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.model.binding import Binding, Templates
from mflikeplik.model.binning import Bins
from mflikeplik.model.spectrum import Spectrum
from mflikeplik.results.chains.best_fit import BestFit
from mflikeplik.support.arrays import Array

Named = dict[str, Any]


def raw_spectra(pattern: str, inputs: Path, maps: Sequence[MapId], lmax: int) -> Named:
    return by_name(read_raw_spectra(pattern, inputs, maps, lmax))


def windows(
    masks: Masks,
    variances: Variances,
    masking: Masking,
    lmax: int,
    dtype: Any,
    checkpoint: Checkpoint,
) -> Named:
    with reporter("windows", unit="transform") as report:
        return product_spectra(
            masks,
            variances,
            lmax=lmax,
            masking=masking,
            dtype=dtype,
            progress=report,
            checkpoint=checkpoint,
        ).arrays


def shared_windows(geometry: Geometry, model: SkyAndNoise) -> Named:
    return geometry.windows_sharing(list(model.shared)).arrays


def model(sky: Sky, noise: Noise, lmax: int) -> SkyAndNoise:
    spectra = {field: fit.cl(lmax) for field, fit in noise.fits.items()}
    return SkyAndNoise(sky, spectra, noise.shared, noise.red)


def errors(
    geometry: Geometry,
    model: SkyAndNoise,
    settings: CovarianceSettings,
    shared: Callable[[], MaskProducts],
) -> Errors:
    return Errors(geometry, model, settings, shared() if model.shared else None)


def simulator(
    layout: Layout,
    masks: Masks,
    masking: Masking,
    sky: Sky,
    transfer: Mapping[Pair, Array],
    dtype: Any,
    seed: int,
) -> Callable[[int], Arrays]:
    decoupler, signal = Decoupler(masking, layout.grid), signal_of(sky, transfer)
    skies = Simulator(layout, masks, decoupler, signal, transfer, dtype=dtype)
    return lambda index: {"bandpowers": skies.run(index, seed=seed)}


def correction(geometry: Geometry, sky: Sky, skies: Pieces, count: int, formula: str) -> Named:
    estimator, signal = geometry.estimator, signal_of(sky, geometry.transfer)
    simulations = np.array([found["bandpowers"] for found in skies(range(count)).values()])
    masking = None if formula == "paper" else geometry.masking
    fit = fit_correction(geometry.layout, estimator, signal, simulations, masking=masking)
    arrays = {name: getattr(fit, name) for name in ("ell", "measured", "smooth", "residual")}
    return arrays | {"pairs": np.array([pair_name(pair) for pair in fit.pairs])}


def restored_correction(pairs: tuple[Pair, ...], arrays: Named) -> Correction:
    curves = {name: values for name, values in arrays.items() if name != "pairs"}
    return Correction(pairs=pairs, **curves)


def bandpowers(
    layout: Layout,
    spectra: Mapping[Pair, Array],
    transfer: Mapping[Pair, Array],
    errors: Errors | None = None,
) -> Named:
    """The weights are flat, or with ``errors`` one over the variance."""
    weights = errors.weights() if errors else averaging.flat_weights(layout)
    return {"bandpowers": averaging.bandpowers(layout, spectra, transfer, weights)} | by_name(
        weights
    )


@revised("the bias from the dipole's fit is now subtracted for more masks and bins")
def bias(
    geometry: Geometry,
    weights: Weights,
    sky: Sky,
    model: SkyAndNoise | None = None,
    leaking: tuple[Beams, Fiducial] | None = None,
) -> Named:
    leaked = leakage_into_b(geometry.layout, weights, *leaking) if leaking else 0
    return {"bias": bias_of(geometry, weights, sky, model) + leaked}


def fitted_sky(best: BestFit) -> Named:
    from mflikeplik.results.sky_model import fitted_model  # which imports Cobaya

    sky = fitted_model(best)
    names, values = np.array(list(sky.nuisance), str), list(sky.nuisance.values())
    return {"names": names, "values": values} | {f"dl_{k}": dl for k, dl in sky.dls.items()}


def fitted_dls(arrays: Arrays) -> dict[str, Array]:
    return {name[3:]: dl for name, dl in arrays.items() if name.startswith("dl_")}


def fitted_nuisance(arrays: Arrays) -> dict[str, float]:
    return dict(zip(arrays["names"].tolist(), arrays["values"].tolist(), strict=True))


def pliks_parts(
    templates: Dataset, systematics: Templates, leakage: dict[Spectrum, Array]
) -> Carried:
    own = systematics | ({"leakage": leakage} if leakage else {})
    return Carried(None, templates.foregrounds, own, bool(templates.approximation))


def declared_parts(binding: Binding, leakage: dict[Spectrum, Array]) -> Carried:
    if leakage:
        return Carried(with_leakage(binding), {}, {"leakage": leakage})
    return Carried(binding, {}, {})


def bandpower_windows(geometry: Geometry, weights: Weights) -> Named:
    bins = geometry.layout.bins
    return {
        str(name): sum(weights[pair][:, None] * geometry.window(pair, bins[name]) for pair in pairs)
        for name, pairs in geometry.layout.pairs.items()
    }


def analytic(errors: Errors, weights: Weights, correction: Correction | None = None) -> Named:
    return errors.parts(weights, correction)._asdict()


@revised(
    "the probes now spare the combinations of bands in which the signal cancels",
    "the probes now follow sharp holes, and differences of bands, to higher multipoles",
)
def findings(errors: Errors, parts: Parts, obtain: Obtain, *, every_bin: bool = False) -> Named:
    return vars(errors.probed(parts, obtain, every_bin=every_bin))


def covariance(matrix: Array) -> Named:
    return {"covariance": matrix}


def leakage(
    layout: Layout,
    weights: Weights,
    beams: Beams,
    fiducial: Fiducial,
    bins: Mapping[Spectrum, Bins],
) -> Named:
    reach = max(own.reach for own in bins.values())
    template = leakage_template(layout, weights, beams, fiducial, reach)
    return {str(spectrum): cl for spectrum, cl in template.items()}


def nulls(
    errors: Errors,
    spectra: Mapping[Pair, Array],
    weights: Weights,
    beams: Beams,
    fiducial: Fiducial,
    parts: Callable[[], Parts],
    findings: Probed | None,
) -> Named:
    pairs = errors.geometry.layout.pair_bins if beams.has_leakage else ()
    leaked = {pair: pair_leakage(pair, beams, fiducial) for pair in pairs}
    added = findings.covariance - parts().total if findings and errors.model.red else None
    return split_nulls(errors, spectra, weights, leaked, added)
