"""The base of `bundled`: published bandpowers and errors, with our correlations and leakage."""

from dataclasses import replace

import numpy as np

from datagen import stages
from datagen.bundle.plik_weights import fit_weights
from datagen.bundle.published import RELEASE
from datagen.job.run import Run
from datagen.runtime.tasks import given
from datagen.spectra.leakage import leakage_template
from mflikeplik.datasets.dataset import Dataset
from mflikeplik.datasets.reference import with_reference

# The base is also the first edition, on which older chains resume. This is its note.
APPROXIMATION = (
    "The bundled dataset approximates Planck's: real bandpowers and errors, but model "
    "correlations, leakage and foreground shapes, and no sub-pixel or correlated-noise template. "
    "LCDM parameters shift by up to 0.3 sigma, foreground amplitudes by up to 3 sigma and chi2 by "
    "about 90; publish with dataset: pr3."
)


def bundled_dataset(run: Run, published: Dataset) -> Dataset:
    """From a run on Planck's half-mission spectra, with the weights that Plik gave their pairs."""
    layout, model = run.layout, stages.fiducial(run)
    weights = fit_weights(
        layout,
        stages.spectra(run),
        run.plan.transfer.get(),
        stages.bandpowers(run).weights,
        bandpowers=published.bandpowers,
        errors=published.errors,
    )
    fitted = given(weights, run.plan.weights, published.bandpowers, published.errors)
    matrix = run.plan.parts("covariance/reweighted", fitted).get().total
    scale = published.errors / np.sqrt(np.diag(matrix))
    result = replace(
        published,
        covariance=matrix * np.outer(scale, scale),
        systematics={"leakage": leakage_template(layout, weights, stages.beams(run), model)},
        approximation=APPROXIMATION,
        provenance={
            "bandpowers": "Planck 2018 Plik (ESA and the Planck Collaboration), with their "
            f"errors, from pspipe-utils {RELEASE} (BSD licence)",
            "correlations": "analytic, by datagen, on Planck-like model masks, with noise fitted "
            "to the half-mission spectra of Li et al. 2021",
            "leakage": "computed by datagen from Planck's QuickPol beams",
            "foregrounds": "the templates of fgspectra",
        },
    )
    return with_reference(result, model.dls, model.nuisance)
