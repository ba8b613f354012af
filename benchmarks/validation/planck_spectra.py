"""A run of yaml/datagen/pr3_spectra.yaml beside Planck's products and those of Li et al. (2021).

The run takes Plik's own templates. It prints the agreement of the bandpowers, leakage, errors and
noise fits.
"""

import argparse
import csv
from pathlib import Path

import numpy as np

import datagen
from datagen.covariance.settings import CovarianceSettings
from datagen.noise.fit import NoiseModel
from datagen.workspace.errors import Errors, SkyAndNoise
from mflikeplik import Dataset, load_dataset
from mflikeplik.model.spectrum import KINDS
from mflikeplik.support.arrays import Array
from mflikeplik.support.console import format_table
from mflikeplik.support.matrices import inverse

NOISE_BIN = 50


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def leakage(data: Dataset) -> Array:
    return np.concatenate([b.apply(data.systematics["leakage"][s]) for s, b in data.bins.items()])


def conditional_errors(correlations: Dataset, errors: Array) -> Array:
    """1 / sqrt(diag C^-1), for a covariance scaled to the marginal ``errors``."""
    return errors / correlations.errors / np.sqrt(np.diag(inverse(correlations.cholesky)))


def span_of_sixths(data: Dataset, ratio: Array, kind: str) -> str:
    spans = [at for spectrum, at in data.slices.items() if spectrum.kind == kind]
    means = [part.mean() for at in spans for part in np.array_split(ratio[at], 6)]
    return f"{min(means):.3f} to {max(means):.3f}"


def print_spectra(ours: Dataset, plik: Dataset) -> None:
    rows = [["rms difference in sigma", "bandpowers", "leakage"]]
    differences = [ours.bandpowers - plik.bandpowers, leakage(ours) - leakage(plik)]
    for spectrum, at in [*plik.slices.items(), ("all", slice(None))]:
        rows.append([str(spectrum), *(f"{rms((d / plik.errors)[at]):.4f}" for d in differences)])
    print(format_table(rows), end="\n\n")


def errors_with(run: datagen.Run, noise: dict[str, NoiseModel]) -> Array:
    """The marginal errors by the paper's formula, for some noise fits."""
    fits = {field: noise[str(field)].cl(run.accuracy.lmax) for field in run.fields}
    weights = datagen.stages.bandpowers(run).weights
    model, settings = SkyAndNoise(run.plan.sky.get(), fits), CovarianceSettings(formula="paper")
    return np.sqrt(np.diag(Errors(run.plan.geometry.get(), model, settings).parts(weights).total))


def print_errors(
    ours: Dataset, plik: Dataset, conditional: Array, others: dict[str, Array]
) -> None:
    ratios = {
        "marginal, unscaled": ours.errors / plik.errors,
        **{name: errors / plik.errors for name, errors in others.items()},
        "conditional, scaled": conditional_errors(ours, plik.errors) / conditional,
        "conditional, bundled": conditional_errors(load_dataset("bundled"), plik.errors)
        / conditional,
    }
    rows = [["errors over Planck's, means over sixths", *KINDS]]
    rows += [[name, *(span_of_sixths(plik, r, k) for k in KINDS)] for name, r in ratios.items()]
    print(format_table(rows))
    for spectrum, at in plik.slices.items():
        for sixth, part in enumerate(np.array_split((ours.errors / plik.errors)[at], 6), start=1):
            if abs(part.mean() - 1) > 0.07:
                print(f"  beyond 7%: {spectrum}, sixth {sixth}, at {part.mean():.3f}")
    print()


def papers_fits(path: Path) -> dict[str, NoiseModel]:
    """The table's header misnames two columns. Their true order is that of NoiseModel."""
    with path.open() as file:
        _, *rows = csv.reader(file)
    return {f"{f}hm{n}_{kind[0]}": NoiseModel(*map(float, rest)) for kind, f, n, *rest in rows}


def print_noise(run: datagen.Run, papers: dict[str, NoiseModel]) -> None:
    """The misfit in bins, each with the error that the scatter of its multipoles gives."""
    rows = [["noise", "chi2/bin: ours", "paper's", "rms, ell > 1000: ours", "paper's"]]
    fits, lmax = datagen.stages.noise(run), run.layout.lmax
    ell = np.arange(30, 30 + (lmax - 29) // NOISE_BIN * NOISE_BIN).reshape(-1, NOISE_BIN)
    for field, measured in run.plan.noise.get().measured.items():
        error = np.diff(measured[ell]).std(axis=1, ddof=1) / np.sqrt(2 * NOISE_BIN)
        models = [fits[field], papers[str(field)]]
        misfits = [(model.cl(lmax)[ell] - measured[ell]).mean(axis=1) for model in models]
        relative = [(misfit / measured[ell].mean(axis=1))[ell[:, 0] > 1000] for misfit in misfits]
        chi2 = [f"{rms(misfit / error) ** 2:.1f}" for misfit in misfits]
        rows.append([str(field), *chi2, *(f"{rms(part):.2%}" for part in relative)])
    print(format_table(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", type=Path)
    parser.add_argument("--inputs", type=Path, required=True, help="the reference folder planck")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--plik", default="pr3", help="Plik's bandpowers, errors and templates")
    parser.add_argument("--weights", choices=["flat", "inverse_variance"], default="flat")
    args = parser.parse_args()

    plik = load_dataset(args.plik)
    conditional = np.loadtxt(args.inputs / "mflike2021/data/plikdata.dat")[:, 2]
    templates = args.plik if args.plik == "pr3" else str(Path(args.plik).resolve())
    config = datagen.load_config(args.config)
    config = config.model_copy(update={"templates": templates, "weights": args.weights})
    with datagen.open_run(config, args.out, inputs=args.inputs) as run:
        ours = datagen.stages.dataset(run)
        print_spectra(ours, plik)
        papers = papers_fits(args.inputs / "noisecoeffs.dat")
        own = {str(field): fit for field, fit in datagen.stages.noise(run).items()}
        others = {
            "without probes": np.sqrt(np.diag(run.plan.analytic.get().total)),
            "by the paper's formula": errors_with(run, own),
            "and with its noise fits": errors_with(run, papers),
        }
        print_errors(ours, plik, conditional, others)
        print_noise(run, papers)


if __name__ == "__main__":
    main()
