"""The covariance blocks of Li et al. (2021), appendices B and C, term by term and slowly.

Three misprints are mended: the TT projector has its 3j symbol squared, noise windows carry the
pixel area twice, and the noise ratio enters once for each noise leg. Windows come from healpy and
3j symbols from Racah's formula, so nothing here is shared with the code under test.
"""

from fractions import Fraction
from functools import cache
from math import factorial, sqrt

import healpy as hp
import numpy as np

from datagen.fields import Field

CHANNEL = {"T": "T", "E": "E", "P": "E"}


def three_j(j1, j2, j3, m):
    """The symbol with the lower row (-m, m, 0)."""
    if min(j1, j2) < m or not abs(j1 - j2) <= j3 <= j1 + j2:
        return 0.0
    f = factorial
    total = Fraction(0)
    for k in range(j1 + j2 - j3 + 1):
        terms = (k, j1 + j2 - j3 - k, j1 + m - k, j2 + m - k, j3 - j2 - m + k, j3 - j1 - m + k)
        if min(terms) >= 0:
            total += Fraction((-1) ** k, np.prod([f(term) for term in terms], dtype=object))
    square = Fraction(f(j1 + j2 - j3) * f(j1 - j2 + j3) * f(j2 + j3 - j1), f(j1 + j2 + j3 + 1))
    square *= f(j1 - m) * f(j1 + m) * f(j2 - m) * f(j2 + m) * f(j3) ** 2
    return (-1) ** (j1 - j2) * (1 if total > 0 else -1) * sqrt(square * total**2)


@cache
def projectors(lmax):
    """What multiplies W_l3 in each projector, by (l1, l2, l3), for 2 <= l1, l2 <= lmax."""
    l1, l2, l3 = np.meshgrid(*[range(2, lmax + 1)] * 2, range(2 * lmax + 1), indexing="ij")
    symbol = np.vectorize(lambda *numbers: three_j(*map(int, numbers)))
    zero, two = symbol(l1, l2, l3, 0), symbol(l1, l2, l3, 2)
    sign = (-1) ** (l1 + l2 + l3)
    return {
        "TT": (2 * l3 + 1) / (4 * np.pi) * zero**2,
        "TE": (2 * l3 + 1) / (8 * np.pi) * (1 + sign) * zero * two,
        "EE": (2 * l3 + 1) / (16 * np.pi) * (1 + sign) ** 2 * two**2,
        "BB": (2 * l3 + 1) / (16 * np.pi) * (1 - sign) ** 2 * two**2,
    }


class Appendix:
    """``variances`` maps (map, "II" | "QQ" | "UU") to sigma^2. Matrices start at ell = 2."""

    def __init__(self, masks, variances, signal, noise, transfer, lmax):
        self.masks, self.variances, self.noise, self.lmax = masks, variances, noise, lmax
        self.signal = signal | {(b, a): cl for (a, b), cl in signal.items()}
        self.transfer = transfer | {(b, a): cl for (a, b), cl in transfer.items()}
        self.area = 4 * np.pi / len(next(iter(masks.values())))

    def covariance(self, kind1, i, j, kind2, p, q, bins1, bins2):
        """The covariance of the bandpowers of kind1 of maps i, j and kind2 of maps p, q."""
        block = getattr(self, kind1 + kind2)(i, j, p, q)
        return self.estimator(kind1, i, j, bins1) @ block @ self.estimator(kind2, p, q, bins2).T

    def estimator(self, kind, i, j, bins):
        a, b = Field(i, kind[0]), Field(j, kind[1])
        window = hp.alm2cl(self.transform(self.masks[a]), self.transform(self.masks[b]))
        coupling = projectors(self.lmax)[kind] @ window * (2 * np.arange(2, self.lmax + 1) + 1)
        return (bins.matrix(self.lmax) / self.transfer[a, b])[:, 2:] @ np.linalg.inv(coupling)

    def transform(self, window):
        return hp.map2alm(window, lmax=2 * self.lmax, iter=0)

    def mask(self, i, channel):
        return self.masks[Field(i, CHANNEL[channel])]

    def w(self, x, i, j, alpha):
        """The coefficients of the weight maps, of which PP has two."""
        product = self.mask(i, alpha[0]) * self.mask(j, alpha[1])
        if x == "00":
            return [self.transform(product)]
        columns = ["II"] if x == "TT" else ["QQ", "UU"]
        return [
            (i == j) * self.transform(self.variances[i, column] * self.area * product)
            for column in columns
        ]

    def R(self, x, i):
        if x == "00":
            return 1
        columns = ["II"] if x == "TT" else ["QQ", "UU"]
        variance = np.mean([self.variances[i, column] for column in columns], axis=0)
        white = self.area * np.average(variance, weights=self.mask(i, x[0]) ** 2)
        ratio = self.noise[Field(i, CHANNEL[x[0]])][2:] / white
        return np.sqrt(np.outer(ratio, ratio))

    def Xi(self, kind, x, y, first, second):
        spectra = [hp.alm2cl(u, v) for u in self.w(x, *first) for v in self.w(y, *second)]
        projector = projectors(self.lmax)[kind] @ np.mean(spectra, axis=0)
        return projector * self.R(x, first[0]) * self.R(y, second[0])

    def C(self, kind, i, j):
        return self.signal[Field(i, kind[0]), Field(j, kind[1])][2:]

    def root(self, kind, i, j):
        """sqrt(C_l C_l')"""
        return np.sqrt(np.outer(self.C(kind, i, j), self.C(kind, i, j)))

    def mean(self, i, j):
        """(C_l + C_l') / 2 of TE"""
        return np.add.outer(self.C("TE", i, j), self.C("TE", i, j)) / 2

    def cross(self, i, j, p, q):
        """(C_l^ij C_l'^pq + C_l^pq C_l'^ij) / 2 of TE"""
        first, second = self.C("TE", i, j), self.C("TE", p, q)
        return (np.outer(first, second) + np.outer(second, first)) / 2

    def TTTT(self, i, j, p, q):
        root, Xi, TT = self.root, self.Xi, "TT"
        return (
            root(TT, i, p) * root(TT, j, q) * Xi(TT, "00", "00", (i, p, TT), (j, q, TT))
            + root(TT, i, q) * root(TT, j, p) * Xi(TT, "00", "00", (i, q, TT), (j, p, TT))
            + root(TT, i, p) * Xi(TT, "00", TT, (i, p, TT), (j, q, TT))
            + root(TT, j, q) * Xi(TT, "00", TT, (j, q, TT), (i, p, TT))
            + root(TT, i, q) * Xi(TT, "00", TT, (i, q, TT), (j, p, TT))
            + root(TT, j, p) * Xi(TT, "00", TT, (j, p, TT), (i, q, TT))
            + Xi(TT, TT, TT, (i, p, TT), (j, q, TT))
            + Xi(TT, TT, TT, (i, q, TT), (j, p, TT))
        )

    def TTTE(self, i, j, p, q):
        root, mean, Xi, TT = self.root, self.mean, self.Xi, "TT"
        return (
            root(TT, i, p) * mean(j, q) * Xi(TT, "00", "00", (i, p, TT), (j, q, "TP"))
            + root(TT, j, p) * mean(i, q) * Xi(TT, "00", "00", (i, q, "TP"), (j, p, TT))
            + mean(j, q) * Xi(TT, "00", TT, (j, q, "TP"), (i, p, TT))
            + mean(i, q) * Xi(TT, "00", TT, (i, q, "TP"), (j, p, TT))
        )

    def TETE(self, i, j, p, q):
        root, Xi, TT, TE, PP = self.root, self.Xi, "TT", "TE", "PP"
        return (
            root(TT, i, p) * root("EE", j, q) * Xi(TE, "00", "00", (i, p, TT), (j, q, PP))
            # The leg (j, p)^PT has T from map p, which matters once the maps' beams differ.
            + self.cross(i, q, p, j) * Xi(TT, "00", "00", (i, q, "TP"), (j, p, "PT"))
            + root(TT, i, p) * Xi(TE, "00", PP, (i, p, TT), (j, q, PP))
            + root("EE", j, q) * Xi(TE, "00", TT, (j, q, PP), (i, p, TT))
            + Xi(TE, TT, PP, (i, p, TT), (j, q, PP))
        )

    def TTEE(self, i, j, p, q):
        cross, Xi, TP = self.cross, self.Xi, "TP"
        first = cross(i, p, j, q) * Xi("TT", "00", "00", (i, p, TP), (j, q, TP))
        second = cross(i, q, j, p) * Xi("TT", "00", "00", (i, q, TP), (j, p, TP))
        return first + second

    def TEEE(self, i, j, p, q):
        root, mean, Xi, EE, PP = self.root, self.mean, self.Xi, "EE", "PP"
        return (
            root(EE, j, q) * mean(i, p) * Xi(EE, "00", "00", (i, p, "TP"), (j, q, PP))
            + root(EE, j, p) * mean(i, q) * Xi(EE, "00", "00", (i, q, "TP"), (j, p, PP))
            + mean(i, p) * Xi(EE, "00", PP, (i, p, "TP"), (j, q, PP))
            + mean(i, q) * Xi(EE, "00", PP, (i, q, "TP"), (j, p, PP))
        )

    def EEEE(self, i, j, p, q):
        root, Xi, EE, PP = self.root, self.Xi, "EE", "PP"
        return (
            root(EE, i, p) * root(EE, j, q) * Xi(EE, "00", "00", (i, p, PP), (j, q, PP))
            + root(EE, i, q) * root(EE, j, p) * Xi(EE, "00", "00", (i, q, PP), (j, p, PP))
            + root(EE, i, p) * Xi(EE, "00", PP, (i, p, PP), (j, q, PP))
            + root(EE, j, q) * Xi(EE, "00", PP, (j, q, PP), (i, p, PP))
            + root(EE, i, q) * Xi(EE, "00", PP, (i, q, PP), (j, p, PP))
            + root(EE, j, p) * Xi(EE, "00", PP, (j, p, PP), (i, q, PP))
            + Xi(EE, PP, PP, (i, p, PP), (j, q, PP))
            + Xi(EE, PP, PP, (i, q, PP), (j, p, PP))
        )
