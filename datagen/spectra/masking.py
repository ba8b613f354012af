"""What masks do to spectra, in the mean over skies."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from datagen.fields import Field, Pair, exchanged, kind_of
from datagen.spectra.masks import Masks
from datagen.sphere.coupling import LMIN, Kernel, Quadrature, is_invertible
from datagen.sphere.harmonics import cross_spectra
from mflikeplik.support.arrays import Array

_NO_OVERLAP = 1e-3  # Two masks whose product is less than this, over one's square, share no noise.


def mask_spectra(masks: Masks, lmax: int) -> dict[str, Any]:
    """The spectra ``cl`` of the masks that differ, and the ``rows`` of the fields in them."""
    distinct = masks.distinct()
    return {
        "cl": cross_spectra([masks.alm(masks[f], masks.grid(f), lmax) for f in distinct]),
        "rows": np.array([distinct.index(masks.twin(field)) for field in masks]),
    }


class Masking:
    """The mode coupling of a set of masks up to ``lmax``.

    ``mask_cl`` has shape (n, n, L + 1), for n masks, and ``rows`` gives each field's place in it.
    A field that is not there, such as B, has the mask of E, or else that of T.
    """

    def __init__(self, rows: Mapping[Field, int], mask_cl: Array, lmax: int) -> None:
        self.rows, self.mask_cl, self.lmax = dict(rows), mask_cl, lmax
        self.quadrature = Quadrature(lmax, mask_cl.shape[-1] - 1)
        self.xi = self.quadrature.correlation(mask_cl)

    @classmethod
    def of(cls, masks: Masks, lmax: int, mask_lmax: int) -> "Masking":
        return cls.restored(list(masks), mask_spectra(masks, mask_lmax), lmax)

    @classmethod
    def restored(cls, fields: Sequence[Field], arrays: Mapping[str, Any], lmax: int) -> "Masking":
        """From the result of `mask_spectra`."""
        rows = map(int, arrays["rows"])
        return cls(dict(zip(fields, rows, strict=True)), arrays["cl"], lmax)

    def up_to(self, lmax: int) -> "Masking":
        """The same coupling for spectra that end sooner."""
        return self if lmax == self.lmax else Masking(self.rows, self.mask_cl, lmax)

    def row(self, field: Field) -> int:
        for channel in (field.channel, "E", "T"):
            if (row := self.rows.get(Field(field.map, channel))) is not None:
                return row
        raise KeyError(field)

    @property
    def is_patch(self) -> bool:
        """Whether the coupling can be undone only after binning."""
        return not is_invertible(self.xi)

    def xi_of(self, pair: Pair) -> Array:
        """The correlation function of two masks, at the quadrature's nodes."""
        return self.xi[self.row(pair[0]), self.row(pair[1])]

    def mean_product(self, pair: Pair) -> float:
        """The mean over the sphere of the product of two masks, from their spectrum.

        The sum stops at ``lmax``, beyond which the pixels' aliases would count the masks again.
        """
        cl = self.mask_cl[self.row(pair[0]), self.row(pair[1])][: self.lmax + 1]
        return float(cl @ (2 * np.arange(len(cl)) + 1)) / (4 * np.pi)

    def masked_noise(self, pair: Pair, noise: Array) -> Array:
        """Noise spectra (..., lmax + 1) as the masks leave them, over the masks' mean product.

        Noise has as much B as E, and goes on beyond lmax at its last value.
        """
        if (mean := self.mean_product(pair)) <= _NO_OVERLAP * self.mean_product((pair[0], pair[0])):
            return np.zeros_like(noise)
        white = noise[..., -1:]
        excess = (noise - white) * (np.arange(self.lmax + 1) >= LMIN)
        kernel: Kernel = "00" if pair[0].channel == "T" else "22"
        return white + self.quadrature.couple(kernel, self.xi_of(pair), excess) / mean

    def masked(self, cls: Mapping[Pair, Array]) -> dict[Pair, Array]:
        """The spectra of the masked maps, for each TT, TE, EE and BB in ``cls``, in both orders.

        EE gets its share of BB, if ``cls`` has that, and BB its share of EE.
        """
        terms: dict[Kernel, list[tuple[Pair, Array]]] = defaultdict(list)
        for pair in dict.fromkeys(min(p, p[::-1]) for p in cls if kind_of(p) not in ("TB", "EB")):
            for kernel, source in _sources(pair):
                if (cl := cls.get(source, cls.get(source[::-1]))) is not None:
                    terms[kernel].append((pair, cl[: self.lmax + 1]))
        result: dict[Pair, Array] = {}
        for kernel, group in terms.items():
            rows = np.array([cl for _, cl in group], np.float64)
            rows[:, :LMIN] = 0
            xi = np.array([self.xi_of(pair) for pair, _ in group])
            for (pair, _), cl in zip(group, self.quadrature.couple(kernel, xi, rows), strict=True):
                result[pair] = result[pair[::-1]] = result.get(pair, 0) + cl
        return result


def _sources(pair: Pair) -> list[tuple[Kernel, Pair]]:
    if kind_of(pair) in ("EE", "BB"):
        return [("++", pair), ("--", exchanged(pair))]
    return [("00" if kind_of(pair) == "TT" else "02", pair)]
