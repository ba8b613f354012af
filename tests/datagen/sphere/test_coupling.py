import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from ducc0.misc.experimental import coupling_matrix_rect_new

from datagen.fields import Field, MapId
from datagen.sphere.coupling import Quadrature, check_masks, kernel_matrix
from datagen.sphere.harmonics import analyze, cross_spectra
from mflikeplik.support.errors import InputError

KERNELS = ("00", "02", "++", "--")  # in the order of ducc0's operation codes


def window_cl(lmax):
    return np.random.default_rng(lmax).uniform(-0.2, 1, lmax + 1) / (1 + np.arange(lmax + 1)) ** 2


def three_j_kernel(kernel, cl, rows, columns):
    out = np.zeros((1, rows, columns))
    return coupling_matrix_rect_new(cl[None], (KERNELS.index(kernel),), out)[0]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("lmax", "window_lmax"), [(2, 4), (60, 7), (61, 122), (30, 100)])
def test_kernels_equal_3j_sums(kernel, lmax, window_lmax):
    cl = window_cl(window_lmax)
    expected = three_j_kernel(kernel, cl, lmax + 1, lmax + 1)
    np.testing.assert_allclose(kernel_matrix(kernel, cl, lmax), expected, rtol=0, atol=1e-15)


@pytest.mark.parametrize("kernel", KERNELS)
def test_kernels_stay_exact_at_lmax_3000(kernel):
    cl = window_cl(200)
    quadrature = Quadrature(3000, 200)
    corner = quadrature.matrix(kernel, quadrature.correlation(cl), ells=slice(2701, None))
    expected = three_j_kernel(kernel, cl, 3001, 3001)[2701:, 2701:]
    np.testing.assert_allclose(corner * 6000, expected * 6000, rtol=0, atol=1e-12)


def test_namaster_matrices(shared):
    folder = shared / "namaster"
    mask = hp.read_map(folder / "msk.fits", dtype=np.float64)
    cl = cross_spectra([analyze(window, 191, iterations=3) for window in (mask, mask**2)])
    modes = 2 * np.arange(192) + 1

    def compare(ours, theirs):
        np.testing.assert_allclose(ours[2:, 2:], theirs[2:, 2:], rtol=0, atol=1e-10)

    compare(kernel_matrix("00", cl[0, 0], 191) * modes, fits.getdata(folder / "bm_nc_np_w00.fits"))
    interleaved = fits.getdata(folder / "bm_nc_np_w02.fits")
    for start in (0, 1):
        compare(kernel_matrix("02", cl[0, 0], 191) * modes, interleaved[start::2, start::2])
    for kernel, name in zip(KERNELS, ("00", "02", "22P", "22M"), strict=True):
        theirs = fits.getdata(folder / "bm_nc_np_cw00.fits", f"XI{name}_1122")
        compare(kernel_matrix(kernel, cl[1, 1], 191), theirs)


def test_masks_with_no_sky_in_common_are_refused_by_name():
    z = hp.pix2vec(16, np.arange(12 * 16**2))[2]
    north, south = (np.clip(3 * sign * z - 1, 0, 1) for sign in (1, -1))
    one, other = Field(MapId(100, "hm1"), "T"), Field(MapId(143, "hm2"), "E")
    check_masks({one: north + south, other: north})
    for mask in (south, 0 * z):
        with pytest.raises(InputError, match="100hm1_T and 143hm2_E have almost no sky in common"):
            check_masks({one: north, other: mask})
