"""The beam matrices against maps binned from the samples of `ducc0.totalconvolve`."""

import numpy as np
import pytest

from support import scanned_sky as sky

NSIDE, LMAX = 64, 128
EDGES = [20, 44, 68, 92, 116]
DIAGONAL = [("TT", "TT"), ("EE", "EE"), ("BB", "BB"), ("TE", "TE"), ("TE", "ET")]
LEAKAGE = [("TT", "TE"), ("TT", "ET"), ("TE", "TT"), ("TE", "EE"), ("EE", "TE")]
OTHERS = [("TT", "EE"), ("TT", "TB")]
TOLERANCES = (
    dict.fromkeys(DIAGONAL, 0.003) | dict.fromkeys(LEAKAGE, 0.02) | dict.fromkeys(OTHERS, 0.05)
)


@pytest.fixture(scope="module")
def comparison():
    field = sky.comb_field(LMAX, [32, 56, 80, 104])
    return sky.Comparison(sky.Mission(NSIDE, LMAX), [field], "TEB")


@pytest.fixture(scope="module")
def matrix_for(comparison, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scan")
    settings = comparison.mission.write(folder)

    def compute(mask_at, **changes):
        changed = settings.model_copy(update={"nside": 16} | changes)
        return sky.cross_matrix(changed, folder, mask_at, LMAX)

    return compute


def worst_error(comparison, masks, matrix, entry):
    values = [mask(comparison.mission.centres) for mask in masks]
    predicted = comparison.predicted(values, matrix, *entry)
    return np.abs(sky.band_errors(predicted, comparison.measured(values, *entry), EDGES)).max()


@pytest.mark.parametrize("changes", [{"nside": NSIDE}, {"polarized_blm": False}], ids=str)
def test_the_matrix_gives_the_spectra_of_the_masked_maps(comparison, matrix_for, changes):
    matrix = matrix_for(sky.same_for_all(sky.ecliptic_caps), **changes)
    for entry, tolerance in TOLERANCES.items():
        assert worst_error(comparison, [sky.ecliptic_caps] * 2, matrix, entry) < tolerance, entry


def test_the_matrix_of_the_full_sky_fails_under_the_mask(comparison, matrix_for):
    matrix = matrix_for(sky.same_for_all(sky.full_sky))
    for entry in [*DIAGONAL, ("TT", "TE"), ("TT", "ET")]:
        error = worst_error(comparison, [sky.ecliptic_caps] * 2, matrix, entry)
        assert error > 4 * TOLERANCES[entry], entry


def test_each_map_has_its_own_masks_for_temperature_and_polarization(comparison, matrix_for):
    masks = {
        (sky.FIRST, "T"): sky.full_sky,
        (sky.FIRST, "E"): sky.ecliptic_band,
        (sky.SECOND, "T"): lambda angles: 0.3 * sky.full_sky(angles),
        (sky.SECOND, "E"): lambda angles: 0.2 + 0.8 * sky.ecliptic_caps(angles),
    }
    matrix = matrix_for(lambda field, angles: masks[field](angles))
    for source, target in [("TT", "TT"), ("EE", "EE"), ("TE", "TE"), ("TE", "ET"), ("TT", "ET")]:
        own = [masks[sky.FIRST, target[0]], masks[sky.SECOND, target[1]]]
        error = worst_error(comparison, own, matrix, (source, target))
        assert error < TOLERANCES[source, target], (source, target)
