"""LowTT and LowEE against Commander and SimAll in the extensions, with a few calls of CAMB.

About each model's mean, the spectra are linear in the parameters; below ell = 30 their logarithms
are, but for a curvature in tau. Samples of the lite likelihood are weighted by each low-ell one.
"""

import argparse
from pathlib import Path

import numpy as np
from along_chain import camb_spectra, moments
from cobaya.likelihoods.planck_2018_lowl.EE import EE
from cobaya.likelihoods.planck_2018_lowl.TT import TT
from lite import COSMOLOGY, linear_model
from scipy.stats import multivariate_normal

import mflikeplik
from mflikeplik.support.console import format_table

LCDM = {name: COSMOLOGY[name] for name in list(COSMOLOGY)[:6]}
# The centre and the step of each parameter. Curvature moves the others far from LCDM's.
MODELS = {
    "LCDM": LCDM,
    "N_eff": COSMOLOGY,
    "n_run": LCDM | {"nrun": (0.0, -0.0067)},
    "A_L": LCDM | {"Alens": (1.0, 0.18)},
    "Omega_K": LCDM
    | {"ombh2": (0.0226, 0.00015), "omch2": (0.1181, 0.0014), "theta_MC_100": (1.04116, 0.00031)}
    | {"tau": (0.049, 0.0076), "logA": (3.028, 0.016), "ns": (0.9706, 0.0044)}
    | {"omk": (-0.044, 0.01)},
}
TAU, LOW = list(LCDM).index("tau"), slice(2, 30)


def spectra(model, folder):
    """At the centre, a step up in each parameter, and a step down in tau."""
    mean = {name: value for name, (value, _) in model.items()}
    steps = [{name: value + step} for name, (value, step) in model.items()]
    steps.append({"tau": mean["tau"] - model["tau"][1]})
    # LCDM's own values are left out, so that the models share their calls.
    neutral = {"nrun": 0.0, "Alens": 1.0}.items()
    points = [{k: v for k, v in (mean | s).items() if (k, v) not in neutral} for s in [{}, *steps]]
    return np.array([camb_spectra(point, folder) for point in points])


def low_ell(x, dls, pairs):
    """ln L of Commander and LowTT, then SimAll and LowEE, at the steps x. The last is A_planck."""
    gains, logs = 1 + 0.0025 * x[:, -1], []
    for index, kind, (theirs, ours) in zip((0, 2), ("tt", "ee"), pairs, strict=True):
        ln = np.log(dls[:, index, LOW] / dls[0, index, LOW])
        curvature = (ln[1 + TAU] + ln[-1]) / 2
        change = x[:, :-1] @ ln[1:-1] + np.outer(x[:, TAU] * (x[:, TAU] - 1), curvature)
        low = np.pad(dls[0, index, LOW] * np.exp(change), ((0, 0), (2, 0)))
        logs.append(
            [
                (theirs.log_likelihood(dl, gain), ours.loglike({kind: dl}, A_planck=gain))
                for dl, gain in zip(low, gains, strict=True)
            ]
        )
    return np.transpose(logs, (0, 2, 1))


def weighted_samples(high, dls, pairs, count, lowest_tau):
    """Samples, and their weights with each choice of low-ell likelihoods."""
    columns = linear_model(high, dls[0], dls[1:-1] - dls[0], {"A_planck": 1}, {"A_planck": 0.0025})
    residual, design = columns[:, 0], columns[:, 1:]
    prior = np.zeros(design.shape[1])
    prior[[TAU, -1]] = 1  # That on tau only places the first samples.
    covariance = np.linalg.inv(design.T @ design + np.diag(prior))
    mean = covariance @ design.T @ residual
    # The first rounds move the samples to the posterior, and make them somewhat wider than it.
    for size in (1000, 1000, count):
        proposal = multivariate_normal(mean, 1.5 * covariance, seed=0)
        x = proposal.rvs(size)
        others = -(np.sum((residual - x @ design.T) ** 2, axis=1) + x[:, -1] ** 2) / 2
        (commander, low_tt), (simall, low_ee) = low_ell(x, dls, pairs)
        logs = {
            "neither": commander + simall,
            "Commander": low_tt + simall,
            "SimAll": commander + low_ee,
            "both": low_tt + low_ee,
        }
        others[x[:, TAU] < lowest_tau] = -np.inf
        logs = {name: total + others - proposal.logpdf(x) for name, total in logs.items()}
        weights = {name: np.exp(total - total.max()) for name, total in logs.items()}
        mean = np.average(x, axis=0, weights=weights["neither"])
        covariance = np.cov(x.T, aweights=weights["neither"])
    return x[:, :-1], weights


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("packages", help="a Cobaya packages path with planck_2018_lowl's data")
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--spectra", type=Path, default=Path("out/camb"), help="CAMB's results")
    args = parser.parse_args()

    high = mflikeplik.TTTEEE_lite({"dataset": "bundled"})
    official = [cls(packages_path=args.packages) for cls in (TT, EE)]
    pairs = list(zip(official, [mflikeplik.LowTT(), mflikeplik.LowEE()], strict=True))
    rows = [["model", "in place of", "largest shift in sigma", "of", "of an error, in %"]]
    rows[0].append("effective samples")
    for title, model in MODELS.items():
        dls, (tau, step) = spectra(model, args.spectra), model["tau"]
        x, weights = weighted_samples(high, dls, pairs, args.samples, (0.01 - tau) / step)
        true_mean, true_error = moments(x, weights.pop("neither"))
        for name, own in weights.items():
            mean, error = moments(x, own)
            shifts, ratios = (mean - true_mean) / true_error, 100 * (error / true_error - 1)
            worst, percent = np.abs(shifts).argmax(), ratios[np.abs(ratios).argmax()]
            rows.append([title, name, f"{shifts[worst]:+.3f}", list(model)[worst]])
            rows[-1] += [f"{percent:+.1f}", f"{own.sum() ** 2 / (own @ own):.0f}"]
    print(format_table(rows))


if __name__ == "__main__":
    main()
