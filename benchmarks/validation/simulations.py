"""A datagen run on simulated maps, against many more skies with the same signal and noise.

The true signal is the run's fiducial model. The true noise is white with the maps' variances, and
has the simulator's drifts if the config has a `simulation`. Statistics are over fifths of each
spectrum's bins.
"""

import argparse
from pathlib import Path

import numpy as np

import datagen
from datagen.covariance.model_sky import ModelSky, first_splits, signal_of
from datagen.simulate.instrument import draw_noise, noise_ratio
from datagen.sphere.harmonics import gaussian_alm, synthesize
from mflikeplik.support.console import format_table


def data_vectors(run: datagen.Run, count: int) -> np.ndarray:
    workspace, lmax, nside = datagen.Workspace.of(run), run.accuracy.lmax, run.nside
    geometry, sources = run.plan.geometry.get(), first_splits(run.maps)
    sky = ModelSky(sources, "TEB", signal_of(run.plan.sky.get(), geometry.transfer), lmax)
    fits = datagen.stages.noise(run)
    # Maps that give no variances are taken to have the white noise that was measured.
    uniform = {
        f: np.full(12 * nside**2, fit.white * 3 * nside**2 / np.pi) for f, fit in fits.items()
    }
    variances = {f: uniform[f] if (own := geometry.variances(f)) is None else own for f in fits}

    def noise(field: datagen.Field, rng: np.random.Generator) -> np.ndarray:
        spin = 2 * (field.channel == "E")
        if run.config.simulation:
            return draw_noise(variances[field], lmax, spin, rng)
        return rng.standard_normal((spin or 1, 12 * nside**2), "f4") * np.sqrt(variances[field])

    def one(rng: np.random.Generator) -> np.ndarray:
        alms, signals = gaussian_alm(sky.cl, rng, dtype=np.float32), {}
        for name in set(sources.values()):
            teb = alms[sky.row(datagen.Field(name, "T")) :][:3]
            signals[name] = np.vstack(
                [synthesize(teb[0], nside), synthesize(teb[1:], nside, spin=2)]
            )
        maps = {
            name: signals[source] + np.vstack([noise(datagen.Field(name, c), rng) for c in "TE"])
            for name, source in sources.items()
        }
        return workspace(maps) - workspace.binned()

    return np.array([one(np.random.default_rng([11, index])) for index in range(count)])


def by_fifths(values: np.ndarray) -> list[str]:
    return [f"{np.sqrt(part.mean()):.3f}" for part in np.array_split(values, 5)]


def report(run: datagen.Run, residuals: np.ndarray) -> None:
    data, formula = datagen.stages.dataset(run), run.plan.analytic.get().total
    scatter, eye = np.cov(residuals.T), np.eye(len(formula))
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
        f"{worst}); chance gives {len(residuals) ** -0.5:.3f} rms"
    )
    drifts = noise_ratio(run.accuracy.lmax) if run.config.simulation else 1
    fits, windows = datagen.stages.noise(run), datagen.stages.windows(run)
    for (field, fit), white in zip(fits.items(), windows.white, strict=True):
        if run.plan.geometry.get().variances(field) is None:
            continue
        ratio = fit.cl(run.accuracy.lmax) / white / drifts
        low, high = (f"{r.min():.3f} to {r.max():.3f}" for r in (ratio[30:100], ratio[100:]))
        print(f"noise of {field} over the truth: {low} below ell = 100, {high} above")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path, help="on polarized HEALPix maps of one nside")
    parser.add_argument("--inputs", type=Path)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--simulations", type=int, default=2000)
    args = parser.parse_args()

    with datagen.open_run(args.config, args.out, inputs=args.inputs) as run:
        report(run, data_vectors(run, args.simulations))


if __name__ == "__main__":
    main()
