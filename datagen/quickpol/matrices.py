"""The mathematics of QuickPol (Hivon, Mottet and Ponthieu 2017), for a slowly varying scan.

A detector whose polariser is at an angle psi, from e_theta towards e_phi, measures
I + rho (Q cos 2 psi + U sin 2 psi) in HEALPix's convention. Three spins appear here:

- s is the azimuthal order of a beam, about its own axis;
- v is the spin of a map: 0, 2 and -2 for I, Q + iU and Q - iU;
- t = s + v is the spin of the scan pattern that carries the one into the other.

Two scan patterns correlate over the sky only if they have the same t. The terms of -t are the
complex conjugates of those of t, so only t >= 0 is computed.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from datagen.inputs.beam_formats import SOURCES, BeamMatrix
from mflikeplik.support.arrays import Array, BoolArray

ComplexArray = NDArray[np.complex128]
MomentArray = NDArray[np.complex64]

MAX_ORDER = 6  # of the beams and of the scan's moments. Planck's moment files end there.
MAP_SPINS = np.array([0, 2, -2])
SCAN_SPINS = np.arange(MAX_ORDER + 3)
ALL_TARGETS = ("TT", "EE", "BB", "TE", "TB", "EB", "ET", "BT", "BE")  # in Planck's order

# A pixel's Q and U count as unsolved below this 4 det(H / H_00), which is 1 for perfect polarisers
# at evenly spread angles. A few nearly singular pixels would otherwise rule the averages.
MIN_DETERMINANT = 0.003

_CHANNELS = "TEB"
# T, E and B from the harmonics of spins 0, 2 and -2.
_TO_CHANNELS = np.array([[1, 0, 0], [0, -0.5, -0.5], [0, 0.5j, -0.5j]])
_BEAM_ORDERS = SCAN_SPINS[:, None] - MAP_SPINS  # s, by t and v
_IS_KEPT = np.abs(_BEAM_ORDERS) <= MAX_ORDER


class MapScan(NamedTuple):
    """How one map was observed, in some pixels.

    ``moments[j, k, p]`` is the sum of exp(i k psi) over the samples of detector j in pixel p, for k
    from 0 to 6. ``weights`` and ``efficiencies`` hold each detector's w and rho, and ``masks`` has
    a row for each of I, Q + iU and Q - iU.
    """

    moments: MomentArray
    weights: Array
    efficiencies: Array
    masks: Array

    def part(self, pixels: slice) -> "MapScan":
        return self._replace(moments=self.moments[..., pixels], masks=self.masks[:, pixels])


class MaskedResponse(NamedTuple):
    """A map's masked response m r, by (t, v, detector, pixel), and the masks m, by (v, pixel).

    Both are zero in the pixels where I, Q and U cannot be solved for.
    """

    values: ComplexArray
    masks: Array


def turned_beam(blm: ComplexArray, monopole: float, angle: float) -> ComplexArray:
    """The beam beta[s, ell] in the frame of its polariser, from ``blm[m, ell]``, for s >= 0.

    The polariser lies at ``angle`` radians in the frame of ``blm``, and ``monopole`` is b_00 of the
    temperature beam. The beta_0 of a round beam is then its usual B_ell.
    """
    order, ell = np.indices(blm.shape)
    return blm * np.exp(1j * order * angle) / (monopole * np.sqrt(2 * ell + 1))


def copolar_beams(temperature: ComplexArray, efficiency: float) -> ComplexArray:
    """The T, E and B beams, by (channel, s, ell), of a detector with no cross-polar response.

    ``temperature`` is its beta[s, ell], to s = 8. This small-angle form leaves EE low by 4 sigma^2,
    for a Gaussian width of sigma radians.
    """
    orders = np.arange(MAX_ORDER + 1)
    above, below = _at_orders(temperature, orders + 2), _at_orders(temperature, orders - 2)
    e_beam = -efficiency * (above + below) / 2
    b_beam = 1j * efficiency * (above - below) / 2
    return np.stack([temperature[orders], e_beam, b_beam])


def polarization_response(beams: ComplexArray) -> complex:
    """A detector's rho exp(-2i delta) by its own E and B beams, for a polariser off by delta."""
    _, e_beam, b_beam = beams[:, 2, 2]
    return complex(1j * b_beam - e_beam)


def masked_response(scan: MapScan) -> MaskedResponse:
    """The response r = H^-1 y of a binned map to each order of each detector's beam.

    H is the map-maker's 3 x 3 matrix in a pixel, and y(s) what a signal exp(i s psi) in one
    detector adds to the right-hand side of its equations.
    """
    weight, rho = scan.weights[:, None], scan.efficiencies[:, None]
    moment = {k: weight * scan.moments[:, k] for k in range(MAX_ORDER + 1)}
    moment |= {-k: moment[k].conj() for k in range(1, 5)}
    moment |= {k: np.zeros_like(moment[0]) for k in (MAX_ORDER + 1, MAX_ORDER + 2)}
    # Each y(s) is by (v, detector, pixel). With t >= 0, no s is below -2.
    y = {
        s: np.stack([moment[s], rho * moment[s + 2], rho * moment[s - 2]])
        for s in range(-2, MAX_ORDER + 1)
    }
    columns = [y[0], rho * y[-2] / 2, rho * y[2] / 2]
    inverse, is_solved = _invert(np.stack([column.sum(axis=1) for column in columns], axis=1))

    masks = scan.masks * is_solved
    inverse = inverse * masks[:, None]
    values = np.zeros((len(SCAN_SPINS), *y[0].shape), complex)
    for t, v in np.argwhere(_IS_KEPT):
        values[t, v] = np.einsum("up,ujp->jp", inverse[v], y[_BEAM_ORDERS[t, v]])
    return MaskedResponse(values, masks)


def response_sums(first: MaskedResponse, second: MaskedResponse) -> tuple[ComplexArray, Array]:
    """Sums over pixels: of m m' r r'*, by (t, v, j, v', j'), and of m m', by (v, v')."""
    spins, _, _, pixels = first.values.shape
    left = first.values.reshape(spins, -1, pixels)
    right = second.values.reshape(spins, -1, pixels)
    products = left @ right.conj().transpose(0, 2, 1)
    shape = (spins, *first.values.shape[1:3], *second.values.shape[1:3])
    return products.reshape(shape), first.masks @ second.masks.T


def beam_matrix(
    products: ComplexArray, mask_sums: Array, first: ComplexArray, second: ComplexArray
) -> BeamMatrix:
    """W_ell from each spectrum of the sky to each spectrum of two maps, with no pixel window.

    ``products`` and ``mask_sums`` are the `response_sums` over all pixels. ``first`` and ``second``
    are the beams of each map's detectors, by (detector, channel, s, ell). In a target such as TE,
    T is of the first map.
    """
    omega = products / mask_sums[:, None, :, None]
    omega[1:] *= 2  # for the terms of -t
    left, right = _by_spins(first), _by_spins(second)
    matrix = {}
    for source in SOURCES:
        coupled = _coupled(omega, left[source[0]], right[source[1]])
        if source == "TE":  # The sky's ET equals its TE.
            coupled += _coupled(omega, left["E"], right["T"])
        windows = (_TO_CHANNELS @ coupled @ _TO_CHANNELS.conj().T).real
        for target in ALL_TARGETS:
            row, column = (_CHANNELS.index(channel) for channel in target)
            matrix[source, target] = windows[:, row, column].copy()
    return matrix


def _at_orders(beam: ComplexArray, orders: NDArray[np.int64]) -> ComplexArray:
    """Rows of ``beam[..., s, ell]`` at orders of either sign: beta_-s = (-1)^s beta_s*."""
    values = beam[..., np.abs(orders), :]
    negative = orders < 0
    values[..., negative, :] = (-1.0) ** orders[negative, None] * values[..., negative, :].conj()
    return values


def _by_spins(beams: ComplexArray) -> Mapping[str, ComplexArray]:
    """Each channel's beams at s = t - v, by (t, v, detector, ell)."""
    # The response is zero at the orders that are not kept, so any order may stand in there.
    picked = _at_orders(beams, np.where(_IS_KEPT, _BEAM_ORDERS, 0))
    return dict(zip(_CHANNELS, picked.transpose(1, 2, 3, 0, 4), strict=True))


def _coupled(omega: ComplexArray, left: ComplexArray, right: ComplexArray) -> ComplexArray:
    """G, the sum of Omega beta* beta' over t and both maps' detectors, by (ell, v, v')."""
    # Omega becomes (t, v', v, j, j'), so that a matrix product sums over j'.
    half = omega.transpose(0, 3, 1, 2, 4) @ right[:, :, None]
    return np.einsum("tvjl,twvjl->lvw", left.conj(), half)


def _invert(normal: ComplexArray) -> tuple[ComplexArray, BoolArray]:
    """The inverse of ``normal[:, :, pixel]``, and the pixels that have one. It is 0 elsewhere."""
    matrices = normal.transpose(2, 0, 1)
    hits = matrices[:, 0, 0].real
    is_solved = 4 * np.linalg.det(matrices).real > MIN_DETERMINANT * hits**3
    inverse = np.zeros_like(matrices)
    inverse[is_solved] = np.linalg.inv(matrices[is_solved])
    return np.ascontiguousarray(inverse.transpose(1, 2, 0)), is_solved
