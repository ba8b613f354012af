"""What masks do to spectra, in the mean over skies."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from datagen.fields import Field, Pair
from datagen.sphere.coupling import LMIN, Kernel, Quadrature, is_invertible
from mflikeplik.support.arrays import Array


def as_b(pair: Pair) -> Pair:
    """The BB pair that goes with an EE pair."""
    return Field(pair[0].map, "B"), Field(pair[1].map, "B")


def kind_of(pair: Pair) -> str:
    """TT, TE or EE, whichever field comes first."""
    return "".join(sorted((field.channel for field in pair), reverse=True))


class Masking:
    """The mode coupling of a set of masks up to ``lmax``.

    ``mask_cl`` has shape (n, n, L + 1), for the masks of n ``fields``.
    """

    def __init__(self, fields: Sequence[Field], mask_cl: Array, lmax: int) -> None:
        self.fields, self.lmax = tuple(fields), lmax
        self.quadrature = Quadrature(lmax, mask_cl.shape[-1] - 1)
        self.xi = self.quadrature.correlation(mask_cl)

    @property
    def is_patch(self) -> bool:
        """Whether the coupling can be undone only after binning."""
        return not is_invertible(self.xi)

    def xi_of(self, pair: Pair) -> Array:
        """The correlation function of two masks, at the quadrature's nodes."""
        return self.xi[self.fields.index(pair[0]), self.fields.index(pair[1])]

    def masked(self, cls: Mapping[Pair, Array]) -> dict[Pair, Array]:
        """The spectra of the masked maps, for each pair of T and E in ``cls``, in both orders.

        EE gets its share of BB, if ``cls`` has that.
        """
        terms: dict[Kernel, list[tuple[Pair, Array]]] = defaultdict(list)
        for pair in dict.fromkeys(min(p, p[::-1]) for p in cls if "B" not in kind_of(p)):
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
    if kind_of(pair) == "EE":
        return [("++", pair), ("--", as_b(pair))]
    return [("00" if kind_of(pair) == "TT" else "02", pair)]
