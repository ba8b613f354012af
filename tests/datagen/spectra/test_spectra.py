from itertools import product

import healpy as hp
import numpy as np
import pytest

from datagen.fields import Field, MapId
from datagen.spectra.decoupling import Decoupler
from datagen.spectra.masking import Masking
from datagen.spectra.masks import Masks
from datagen.sphere.harmonics import cross_spectra
from mflikeplik.model.binning import Bins
from mflikeplik.support.errors import InputError
from support.appendix import projectors
from support.toy_sky import masked_teb

NSIDE, LMAX = 8, 14
MAPS = MapId(100, "hm1"), MapId(143, "hm2")
Z = hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))[2]


def transform(iqu, masks, dtype=np.float64):
    masks = np.asarray(masks, dtype)
    return masked_teb(iqu.astype(dtype), *masks, LMAX), masks


def decoupler(alms, bins=None):
    masks = {Field(name, "TE"[i]): alms[name][1][i] for name in alms for i in range(2)}
    return Decoupler(Masking.of(Masks(masks), LMAX, 2 * LMAX), bins)


def pseudo_cl(alms):
    return cross_spectra(np.concatenate([teb for teb, _ in alms.values()]))


def decoupled_spectra(alms, bins=None):
    return decoupler(alms, bins)(pseudo_cl(alms))


@pytest.fixture(scope="module")
def sky():
    rng = np.random.default_rng(0)
    return {
        name: (rng.normal(size=(3, len(Z))), rng.random((2, len(Z))) * (np.abs(Z) > 0.3))
        for name in MAPS
    }


@pytest.mark.parametrize(("first", "second"), list(product(MAPS, MAPS)))
def test_all_nine_spectra_solve_the_full_coupled_system(sky, first, second):
    spectra = decoupled_spectra({name: transform(*sky[name]) for name in MAPS})
    (iqu1, masks1), (iqu2, masks2) = sky[first], sky[second]
    teb1 = hp.map2alm(iqu1 * masks1[[0, 1, 1]], LMAX, iter=0)
    teb2 = hp.map2alm(iqu2 * masks2[[0, 1, 1]], LMAX, iter=0)

    def coupling(kind, i, j):
        cl = hp.alm2cl(*(hp.map2alm(mask, 2 * LMAX, iter=0) for mask in (masks1[i], masks2[j])))
        return projectors(LMAX)[kind] @ cl * (2 * np.arange(2, LMAX + 1) + 1)

    def check(names, matrix):
        indices = [map("TEB".index, name) for name in names]
        pseudo = np.concatenate([hp.alm2cl(teb1[i], teb2[j])[2:] for i, j in indices])
        ours = np.concatenate([spectra[Field(first, a), Field(second, b)][2:] for a, b in names])
        np.testing.assert_allclose(ours, np.linalg.solve(matrix, pseudo), rtol=0, atol=1e-12)

    check(["TT"], coupling("TT", 0, 0))
    check(["TE", "TB"], np.kron(np.eye(2), coupling("TE", 0, 1)))
    check(["ET", "BT"], np.kron(np.eye(2), coupling("TE", 1, 0)))
    plus, minus = coupling("EE", 1, 1), coupling("BB", 1, 1)
    check(["EE", "BB"], np.block([[plus, minus], [minus, plus]]))
    check(["EB", "BE"], np.block([[plus, -minus], [-minus, plus]]))


def test_single_precision_agrees_with_double(sky):
    single, double = (
        decoupled_spectra({name: transform(*sky[name], dtype) for name in MAPS}).cl
        for dtype in (np.float32, np.float64)
    )
    assert 0 < np.abs(single - double).max() < 1e-5 * double.max()


def test_a_map_without_polarization_has_none_in_its_spectra(sky):
    iqu, masks = sky[MAPS[0]]
    cl = decoupled_spectra({MAPS[0]: transform(iqu * [[1], [0], [0]], masks)}).cl
    assert cl[0, 0, 2:].all()
    assert not cl[1:].any()


def test_a_polar_cap_is_refused_with_bins_that_it_cannot_tell_apart(sky):
    iqu, masks = sky[MAPS[0]]
    alms = {MAPS[0]: transform(iqu, [masks[0], np.clip(Z - 0.4, 0, 1)])}
    with pytest.raises(InputError, match=r"too narrow for the mask of 100hm1_E.*at least \d wide"):
        decoupled_spectra(alms, Bins.from_widths(2, [(1, LMAX)]))


@pytest.mark.parametrize("cap", [False, True])
@pytest.mark.parametrize("kind", ["TT", "TE", "EE"])
def test_rows_act_on_masked_spectra_as_the_decoupling_does(sky, kind, cap):
    alms = {n: transform(iqu, masks * (Z > 0.2 if cap else 1)) for n, (iqu, masks) in sky.items()}
    bins, pair = Bins.from_widths(5, [(3, 10)]), tuple(map(Field, MAPS, kind))
    decouple, cl = decoupler(alms, bins), pseudo_cl(alms)
    assert decouple.masking.is_patch == cap
    i, j = map("TE".index, kind)
    rows = enumerate(decouple.rows(pair, bins.matrix(LMAX)))
    ours = sum(matrix @ cl[i + k, 3 + j + k] for k, matrix in rows)
    np.testing.assert_allclose(ours, bins.apply(decouple(cl)[pair]), rtol=1e-9)


def test_a_nan_is_refused(sky):
    iqu, masks = sky[MAPS[0]]
    with pytest.raises(InputError, match="not finite"):
        decoupled_spectra({MAPS[0]: transform(np.where(Z > 0.99, np.nan, iqu), masks)})
