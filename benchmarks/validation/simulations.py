"""A datagen run on simulated maps, against many more skies with the same signal and noise.

The true signal is the run's fiducial model. The true noise is white with the maps' variances, and
has the simulator's drifts if the config has a `simulation`. Statistics are over fifths of each
spectrum's bins. Each sky has its own signal, and its own combination from a pool of noise maps.
"""

import argparse
from functools import cache
from pathlib import Path

import numpy as np

import datagen
from datagen.covariance.model_sky import ModelSky
from datagen.inputs.maps import dipole_region, remove_dipole
from datagen.simulate.instrument import draw_noise, noise_ratio
from datagen.spectra.bandpowers import binning_rows
from datagen.spectra.decoupling import masked_teb
from datagen.sphere.harmonics import cross_spectra, gaussian_alm, synthesize
from datagen.stages.analytic import analytic
from datagen.stages.bandpowers import lost_to_dipole
from datagen.stages.beams import transfer
from datagen.stages.maps import full_mask
from datagen.stages.noise import signal_with_bb
from datagen.stages.spectra import decoupler
from datagen.stages.windows import Variances
from mflikeplik.support.console import format_table
from mflikeplik.support.files import atomic_file

_POOL = 50  # the noise maps of each split, which the skies combine anew


def pair_parts(run: datagen.Run, count: int) -> np.ndarray:
    """Each pair's bandpowers in a row: (skies, 2, 2, bins), from signal or noise on either side.

    The noise has a white level of 1, so that the skies serve runs that differ in it.
    """
    lmax, nside, maps = run.accuracy.lmax, run.nside, run.maps
    sources = {name: datagen.MapId(name.freq, run.config.splits[0]) for name in maps}
    sky = ModelSky(sources, "TEB", signal_with_bb(run), lmax)
    masks = {m: [full_mask(run, datagen.Field(m, c)) for c in "TE"] for m in maps}
    used = {field.channel for field in run.layout.fields}
    white = dict(zip(run.fields, datagen.stages.windows(run).white, strict=True))
    variances = {f: Variances(run)[f] / np.float32(white[f]) for f in run.fields}
    rows = {
        pair: decoupler(run).rows(pair, binning_rows(transfer(run), pair, bins, lmax))
        for pair, bins in run.layout.pair_bins.items()
    }
    work = np.empty((2, 12 * nside**2), np.float32)

    pool = max(_POOL, int(count**0.5) + 1)

    @cache
    def noise(name: datagen.MapId, index: int) -> np.ndarray:
        rng = np.random.default_rng([12, maps.index(name), index])
        iqu = np.zeros((3, work.shape[1]), np.float32)
        for field in (field for field in run.fields if field.map == name and field.channel in used):
            iqu[slice(0, 1) if field.channel == "T" else slice(1, 3)] = pixels(field, rng)
        return masked_teb(iqu, *masks[name], lmax=lmax, work=work)

    def pixels(field: datagen.Field, rng: np.random.Generator) -> np.ndarray:
        spin = 2 * (field.channel == "E")
        if run.config.simulation:
            return draw_noise(variances[field], lmax, spin, rng)
        return rng.standard_normal((spin or 1, work.shape[1]), "f4") * np.sqrt(variances[field])

    def one(index: int) -> np.ndarray:
        rng = np.random.default_rng([11, index])
        alms = gaussian_alm(sky.cl, rng, dtype=np.float32).reshape(len(maps) // 2, 3, -1)
        teb, iqu = [], np.zeros((3, work.shape[1]), np.float32)
        for name, (mask_t, mask_p) in masks.items():
            t, *eb = alms[sky.row(datagen.Field(name, "T")) // 3]
            if name == sources[name]:
                synthesize(t, nside, out=iqu[0])
                if "E" in used:
                    synthesize(np.array(eb), nside, spin=2, out=iqu[1:])
                remove_dipole(iqu[0], dipole_region(mask_t, run.config.maps))
            if name == sources[name] or not np.array_equal(masks[name], masks[sources[name]]):
                last = masked_teb(iqu, mask_t, mask_p, lmax=lmax, work=work)
            # No two skies share both noise maps of a pair of splits.
            step = 1 + index // pool * (name != sources[name])
            teb.append([last, noise(name, (index + step) % pool)])
        cl = cross_spectra(np.reshape(teb, (6 * len(maps), -1))).reshape(*2 * (len(maps), 2, 3), -1)
        parts = []
        for (a, b), matrices in rows.items():
            block = cl[maps.index(a.map), :, :, maps.index(b.map)]
            i, j = "TE".index(a.channel), "TE".index(b.channel)
            parts.append(sum(block[:, i + k, :, j + k] @ m.T for k, m in enumerate(matrices)))
        return np.concatenate(parts, axis=-1)

    return np.array([one(index) for index in range(count)])


def data_vectors(run: datagen.Run, parts: np.ndarray) -> np.ndarray:
    levels = dict(zip(run.fields, np.sqrt(datagen.stages.windows(run).white), strict=True))
    weights, start, spectra = datagen.stages.bandpowers(run).weights, 0, []
    for name, pairs in run.layout.pairs.items():
        size, total = len(run.layout.bins[name]), 0
        for a, b in pairs:
            own, start = parts[..., start : start + size], start + size
            total += weights[a, b] * np.einsum("i,j,nijb->nb", [1, levels[a]], [1, levels[b]], own)
        spectra.append(total)
    return np.hstack(spectra) - lost_to_dipole(run, weights)


def by_fifths(values: np.ndarray) -> list[str]:
    return [f"{np.sqrt(part.mean()):.3f}" for part in np.array_split(values, 5)]


def report(run: datagen.Run, vectors: np.ndarray) -> None:
    data, formula = datagen.stages.dataset(run), analytic(run).total
    model, scatter = datagen.stages.fiducial(run), np.cov(vectors.T)
    weights, pairs = datagen.stages.bandpowers(run).weights, run.layout.pairs
    truth = [sum(weights[p] * b.apply(model.cl(p)) for p in pairs[s]) for s, b in data.bins.items()]
    residuals, eye = vectors - np.concatenate(truth), np.eye(len(scatter))
    bias = residuals.mean(axis=0) / data.errors

    def ratios(title: str, rows: np.ndarray) -> list[str]:
        true, ours, plain = (
            np.sum(rows @ c * rows, 1) for c in (scatter, data.covariance, formula)
        )
        broad = np.array(
            [part.sum(axis=0) for part in np.array_split(rows / ours[:, None] ** 0.5, 5)]
        )
        wide = [np.sum(broad @ c * broad, 1) for c in (scatter, data.covariance)]
        sums = by_fifths(wide[0] / wide[1])
        return [
            title,
            *(" ".join(x) for x in (by_fifths(true / ours), by_fifths(true / plain), sums)),
        ]

    table = [["simulated errors over", "the dataset's", "the analytic", "the dataset's, of sums"]]
    table += [ratios(str(spectrum), eye[at]) for spectrum, at in data.slices.items()]
    for first, at in data.slices.items():
        for second, other in data.slices.items():
            ell, i, j = np.intersect1d(data.ell[at], data.ell[other], return_indices=True)
            if first.kind == second.kind and first < second and len(ell) >= 5:
                table.append(ratios(f"{first} - {second}", eye[at][i] - eye[other][j]))
    print(format_table(table))
    for title, matrix in (("the dataset's", data.covariance), ("the analytic", formula)):
        chi2 = np.mean(residuals * np.linalg.solve(matrix, residuals.T).T)
        print(f"mean chi2 per bin with {title} covariance: {chi2:.4f}")
    worst = np.abs(bias).argmax()
    print(
        f"bias in sigma: {np.sqrt(np.mean(bias**2)):.3f} rms, {bias[worst]:+.3f} at most (bin "
        f"{worst}); chance gives {len(vectors) ** -0.5:.3f} rms"
    )
    drifts = noise_ratio(run.accuracy.lmax) if run.config.simulation else 1
    fits, windows = datagen.stages.noise(run), datagen.stages.windows(run)
    for (field, fit), white in zip(fits.items(), windows.white, strict=True):
        ratio = fit.cl(run.accuracy.lmax) / white / drifts
        low, high = (f"{r.min():.3f} to {r.max():.3f}" for r in (ratio[30:100], ratio[100:]))
        print(f"noise of {field} over the truth: {low} below ell = 100, {high} above")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path, help="with two splits")
    parser.add_argument("--inputs", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--simulations", type=int, default=2000)
    parser.add_argument("--keep", type=Path, help="an .npy file of the skies, to use again")
    args = parser.parse_args()

    with datagen.open_run(args.config, args.out, inputs=args.inputs) as run:
        if args.keep and args.keep.exists():
            parts = np.load(args.keep)
        else:
            parts = pair_parts(run, args.simulations)
            if args.keep:
                with atomic_file(args.keep) as scratch:
                    np.save(scratch, parts)
        print(f"{len(parts)} skies")
        report(run, data_vectors(run, parts))


if __name__ == "__main__":
    main()
