"""Decides how many skies to simulate, and rescales the analytic covariance to match them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import block_diag, coo_array

from datagen.covariance.analytic import Parts
from datagen.covariance.probes.gradients import LOW_EDGES, Probe
from datagen.covariance.probes.scaling import scaling_matrix
from datagen.covariance.probes.sums import Pattern, Sums
from datagen.spectra.bandpowers import Layout
from mflikeplik.model.spectrum import ALL_KINDS
from mflikeplik.support.arrays import Array

# Relative changes of errors: what calls for all probes, what for more skies, and what ends them.
TOLERANCE, _LARGE, SETTLED = 0.01, 0.03, 0.005
# The modes of sky that give a sum's error to about 0.3%.
_MODES = 2000
_MOST_BATCHES, _MOST_DOUBLINGS = 6, 4
_ROUNDS = 8
_FAINT = 0.2  # the signal's share of a variance, in the best combination of the spectra
_LEAST_RATIO = 0.1  # of the true variance to the analytic one; less is the probes' own scatter

Results = Mapping[Probe, Array]


@dataclass(frozen=True, eq=False)
class Probed:
    """The corrected ``covariance``, and true over analytic errors, with the noise.

    ``bins`` has that ratio for each bin, and ``broad`` for each broad sum, whose bins are weighted
    by ``triangles`` (bins, sums). ``doubt`` is how much the last skies changed each bin's error.

    ``low_noise`` (ranges, sums + spectra) is the share of the variance of each broad sum, and then
    of each whole spectrum, that comes through one leg from the noise in each range of `LOW_EDGES`.

    ``between`` is, for each broad sum, the largest ratio of a combination of it with those of the
    other bands, over the largest of theirs alone. ``every_bin`` says that each was probed.
    """

    covariance: Array
    bins: Array
    broad: Array
    triangles: Array
    doubt: Array
    low_noise: Array
    between: Array
    every_bin: bool = False

    @classmethod
    def restored(cls, arrays: Mapping[str, Any]) -> "Probed":
        return cls(**{**arrays, "every_bin": bool(arrays.get("every_bin"))})


def corrected(
    layout: Layout,
    sums: Sums,
    parts: Parts,
    sky_fractions: Mapping[str, float],
    obtain: Callable[[list[Probe]], Results],
) -> Probed:
    """Probe each kind, and go on where the analytic errors are off. ``obtain`` runs probes."""
    total = parts.total
    errors = np.sqrt(np.diag(total))
    kinds = [kind for kind in ALL_KINDS if sums.of(kind)]
    labels = np.array([name.kind for name, bins in layout.bins.items() for _ in bins.ell])
    rows = {kind: labels == kind for kind in kinds}
    batches = {kind: _batches(layout, sums, kind, sky_fractions[kind]) for kind in kinds}
    results: dict[Probe, Array] = {}

    def probe(wanted: list[Probe]) -> tuple[Array, Array]:
        results.update(obtain(sorted(wanted, key=lambda p: (p.batch, ALL_KINDS.index(p.kind)))))
        covariance = _fitted(layout, sums, parts, results)
        return covariance, np.sqrt(np.diag(covariance)) / errors

    # The lower nodes of each kind, which together cost little.
    lows = {kind: set(sorted(own)[: max(1, len(own) - 3)]) for kind, own in batches.items()}
    costly = [(k, n) for k in kinds for n, own in batches[k].items() if not (own or n in lows[k])]
    for kind, node in _left_to_the_formula(sums, parts, costly, obtain):
        del batches[kind][node]
    first = [p for k in kinds for p in _probes(k, "broad", batches[k])]
    first += [p for k in kinds for p in _probes(k, "fine", {n: batches[k][n] for n in lows[k]})]
    covariance, ratio = probe(first)
    broad = broad_ratios(sums, covariance, total)
    off = [k for k in kinds if _largest(np.r_[broad[sums.of(k)], ratio[rows[k]]]) > TOLERANCE]
    if off:
        high = {k: {n: b for n, b in batches[k].items() if n not in lows[k]} for k in off}
        covariance, ratio = probe([p for k in off for p in _probes(k, "fine", high[k])])

    doubt = np.zeros(len(ratio))
    unsettled = [k for k in off if _largest(ratio[rows[k]]) > _LARGE]
    for batch in range(1, _MOST_DOUBLINGS + 1):
        wanted = [
            Probe(kind, pattern, batch, nodes)
            for kind in unsettled
            if (nodes := tuple(n for n, own in batches[kind].items() if own < batch))
            for pattern in sums.vectors
        ]
        if wanted:
            before, (covariance, ratio) = ratio, probe(wanted)
            for kind in {p.kind for p in wanted}:
                doubt[rows[kind]] = np.abs(ratio / before - 1)[rows[kind]]
                if doubt[rows[kind]].max() < SETTLED:
                    unsettled.remove(kind)
    wholes = np.array([[own.spectrum == name for name in layout.bins] for own in sums.columns])
    means = np.hstack([np.eye(len(wholes)), wholes])
    low_parts = np.nan_to_num(_measured(sums, results, "broad")[1:])
    low_noise = np.sum(means * (low_parts @ means), axis=1)
    low_noise /= _variances(covariance, sums.vectors["broad"] @ means)
    broad, between = broad_ratios(sums, covariance, total), _band_ratios(sums, covariance, total)
    return Probed(covariance, ratio, broad, sums.triangles, doubt, low_noise, between)


def broad_ratios(sums: Sums, probed: Array, analytic: Array) -> Array:
    """The probed over the analytic error of each broad sum."""
    vectors = sums.vectors["broad"]
    return np.sqrt(_variances(probed, vectors) / _variances(analytic, vectors))


def _band_ratios(sums: Sums, probed: Array, analytic: Array) -> Array:
    """What holes leak depends on the beam, so it may not cancel between bands as stated."""
    ratios = np.ones(len(sums.columns))
    for kind, node in {(spectrum.kind, node) for spectrum, node in sums.columns}:
        places = sums.of(kind, (node,))
        vectors = sums.vectors["broad"][:, places]
        true, stated = (vectors.T @ matrix @ vectors for matrix in (probed, analytic))
        whiten = _whitening(stated)
        most = np.linalg.eigvalsh(whiten.T @ true @ whiten)[-1]
        ratios[places] = np.sqrt(most / np.max(np.diag(true) / np.diag(stated)))
    return ratios


def _whitening(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-13 * values[-1]
    return vectors[:, kept] / np.sqrt(values[kept])


def _left_to_the_formula(
    sums: Sums, parts: Parts, nodes: list[tuple[str, int]], obtain: Callable[[list[Probe]], Results]
) -> list[tuple[str, int]]:
    """Those kinds and nodes at which noise hides the formula's error.

    Holes can make the signal's variance many times the formula's, so a faint signal is no proof.
    The spectrum in which it is strongest is probed, and its error is taken for that of all.
    """
    shares, variances = {}, {}
    for kind, node in nodes:
        places = sums.of(kind, (node,))
        vectors = sums.vectors["broad"][:, places]
        signal, total = (vectors.T @ matrix @ vectors for matrix in (parts.signal, parts.total))
        share = np.linalg.eigvals(np.linalg.pinv(total) @ signal).real.max()
        if len(places) > 1 and "B" not in kind and share < _FAINT:
            strongest = int(np.argmax(np.diag(signal) / np.diag(total)))
            probe = Probe(kind, "broad", 0, (node,), places[strongest])
            shares[probe], variances[probe] = share, signal[strongest, strongest]
    found = obtain(sorted(shares, key=lambda probe: probe.nodes)) if shares else {}
    return [
        (probe.kind, probe.nodes[0])
        for probe, share in shares.items()
        if abs(found[probe][0, 0, 0] - variances[probe]) * share < 2 * SETTLED * variances[probe]
    ]


def _largest(ratios: Array) -> float:
    return float(np.abs(ratios - 1).max())


def _variances(matrix: Array, vectors: Array) -> Array:
    return np.sum(vectors * (matrix @ vectors), axis=0)


def _batches(layout: Layout, sums: Sums, kind: str, sky_fraction: float) -> dict[int, int]:
    """The last batch of skies that each node needs at first."""
    modes = np.concatenate([(b.lmax + 1) ** 2 - b.lmin**2 for b in layout.bins.values()])
    counts: dict[int, float] = {}
    for place in sums.of(kind):
        weights, node = sums.triangles[:, place] ** 2, sums.columns[place].node
        count = sky_fraction * (modes @ weights) ** 2 / (modes @ weights**2)
        counts[node] = max(count, counts.get(node, 0))
    return {
        n: int(np.clip(np.ceil(np.log2(_MODES / c)), 0, _MOST_BATCHES)) for n, c in counts.items()
    }


def _probes(kind: str, pattern: Pattern, batches: Mapping[int, int]) -> list[Probe]:
    return [
        Probe(kind, pattern, batch, tuple(sorted(n for n, own in batches.items() if own >= batch)))
        for batch in range(max(batches.values(), default=-1) + 1)
    ]


def _measured(sums: Sums, results: Results, pattern: Pattern) -> Array:
    """The mean over skies of the results of `Prober.run`. It is NaN where none was probed."""
    size = len(sums.columns)
    total, count = np.zeros((2, len(LOW_EDGES), size, size))
    for probe in sorted(probe for probe in results if probe.pattern == pattern):
        places = sums.of(probe.kind, probe.nodes)
        block = np.ix_(range(len(total)), places, places)
        total[block] += len(probe.skies) * results[probe]
        count[block] += len(probe.skies)
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)


def _fitted(layout: Layout, sums: Sums, parts: Parts, results: Results) -> Array:
    """The covariance nearest to the analytic one that gives the sums their measured variances.

    The fine sums scale each spectrum's signal part by a smooth factor. The broad sums then add a
    smooth matrix: the change of least relative entropy. It is positive definite, and spares the
    combinations of frequencies in which the signal cancels.
    """
    broad, fine = sums.vectors["broad"], sums.vectors["fine"]
    true_broad = _measured(sums, results, "broad")[0]
    true_fine = np.diag(_measured(sums, results, "fine")[0])
    analytic_fine, noise = _variances(parts.signal, fine), parts.noise @ broad
    added = np.zeros(len(true_fine))
    ell = np.concatenate([own.ell for own in layout.bins.values()])
    bins = [np.flatnonzero(ell == centre) for centre in np.unique(ell)]
    order, total = np.argsort(np.concatenate(bins)), parts.total
    matrices = [(parts.signal[np.ix_(at, at)], total[np.ix_(at, at)]) for at in bins]
    for _ in range(_ROUNDS):
        ratio = np.nan_to_num((true_fine - added) / analytic_fine, nan=1)
        factors = np.sqrt(_by_bin(layout, sums, np.clip(ratio, _LEAST_RATIO, None)))
        blocks = [scaling_matrix(factors[at], *own) for at, own in zip(bins, matrices, strict=True)]
        scale = block_diag([*map(coo_array, blocks)], format="csr")[order][:, order]
        signal = scale @ (parts.signal @ (scale.T @ broad))
        whiten = _whitening(broad.T @ (signal + noise))
        excess = whiten.T @ np.nan_to_num(true_broad - broad.T @ signal) @ whiten
        change, directions = np.linalg.eigh(excess)
        change = np.maximum(change, _LEAST_RATIO - 1)
        shapes = (signal + noise) @ whiten @ directions
        added = (fine.T @ shapes) ** 2 @ change
    covariance = scale @ (scale @ parts.signal).T + parts.noise + shapes * change @ shapes.T
    return (covariance + covariance.T) / 2


def _by_bin(layout: Layout, sums: Sums, values: Array) -> Array:
    """Values of the columns, interpolated between the centres of their triangles."""
    curves = []
    for spectrum, at in layout.slices.items():
        places = [i for i, column in enumerate(sums.columns) if column.spectrum == spectrum]
        weights, ell = sums.triangles[at, places] ** 2, layout.bins[spectrum].ell
        curves.append(np.interp(ell, ell @ weights / weights.sum(axis=0), values[places]))
    return np.concatenate(curves)
