"""The lite likelihoods against the full ones and against Planck's, with little sampling error.

CAMB's spectra are taken as linear in the parameters, and tau has a Gaussian prior. A lite posterior
is then Gaussian. The full one has Plik's priors and limits, and is sampled by 2000 walkers.
"""

import argparse
from pathlib import Path

import numpy as np
from along_chain import KINDS, camb_spectra
from cobaya.yaml import yaml_load
from scipy.linalg import solve_triangular

import mflikeplik
from mflikeplik.planck.parameters import FIDUCIAL
from mflikeplik.support.console import format_table

# Planck's mean and error, which is also the step of the derivative.
COSMOLOGY = {
    "ombh2": (0.02236, 0.00015),
    "omch2": (0.1202, 0.0014),
    "theta_MC_100": (1.0409, 0.00031),
    "tau": (0.0544, 0.0076),
    "logA": (3.045, 0.016),
    "ns": (0.9649, 0.0044),
    "nnu": (3.046, 0.1),
}
CASES = {
    "TTTEEE": ("TTTEEE", {}),
    "TTTEEE, ACT's cut": (
        "TTTEEE",
        {"commands": ["crop TT -1 1000", "crop TE -1 600", "crop EE -1 600"]},
    ),
    **{f"TTTEEE to {lmax}": ("TTTEEE", {"lmax": lmax}) for lmax in (1200, 1500, 1800, 2000)},
    "TTTEEE from 800": ("TTTEEE", {"lmin": 800}),
    "TTTEEE, no TT 217x217": ("TTTEEE", {"commands": "no TT 217x217"}),
    "TT": ("TT", {}),
    "TT to 1000": ("TT", {"lmax": 1000}),
    "TT to 1200": ("TT", {"lmax": 1200}),
    "TT to 1500": ("TT", {"lmax": 1500}),
    "TE": ("TE", {}),
    "EE": ("EE", {}),
}


def linear_model(like, centre, slopes, nuisance, steps):
    """The whitened residual at the centre, and its change for a step in each parameter."""

    def model(dls, **changes):
        return like.model_vector(dict(zip(KINDS, dls, strict=True)), **nuisance | changes)

    base = model(centre)
    columns = [model(centre + slope) - base for slope in slopes]
    columns += [model(centre, **{n: nuisance[n] + step}) - base for n, step in steps.items()]
    columns = np.transpose([like.data.bandpowers - base, *columns])
    return solve_triangular(np.linalg.cholesky(like.data.covariance), columns, lower=True)


def lite_posterior(like, centre, slopes):
    """The means and errors of the cosmological parameters, in steps."""
    columns = linear_model(like, centre, slopes, {"A_planck": 1.0}, {"A_planck": 0.0025})
    residual, design = columns[:, 0], columns[:, 1:]
    prior = np.zeros(design.shape[1])
    prior[[list(COSMOLOGY).index("tau"), -1]] = 1
    covariance = np.linalg.inv(design.T @ design + np.diag(prior))
    return (covariance @ design.T @ residual)[:-1], np.sqrt(np.diag(covariance))[:-1]


def full_posterior(like, centre, slopes, sweeps, walkers=2000):
    params = yaml_load(type(like).get_defaults(return_yaml=True))["params"]
    priors = {n: p["prior"] for n, p in params.items() if isinstance(p, dict) and "prior" in p}
    # The model is linear but for tSZ x CIB, whose whole amplitude takes the place of xi.
    start = {n: p.get("loc", 0.0 if n == "xi_sz_cib" else FIDUCIAL[n]) for n, p in priors.items()}
    steps = {n: p.get("scale") or p["max"] / 12**0.5 for n, p in priors.items()}
    columns = linear_model(like, centre, slopes, start, steps)
    gram, names = columns.T @ columns, [*list(COSMOLOGY)[: len(slopes)], *priors]
    normal = np.array([n == "tau" or "scale" in priors.get(n, ()) for n in names])
    at, boxed = {n: i for i, n in enumerate(names)}, [n for n, p in priors.items() if "max" in p]

    def chi2(x):
        value = {n: start[n] + steps[n] * x[:, at[n]] for n in boxed}
        terms, total = np.c_[-np.ones(len(x)), x], np.sum(x[:, normal] ** 2, axis=1)
        if boxed:
            roots = value["A_sz"] * value["A_cib_217"] / (start["A_sz"] * start["A_cib_217"])
            terms[:, 1 + at["xi_sz_cib"]] *= np.sqrt(np.abs(roots))
            total += ((value["ksz_norm"] + 1.6 * value["A_sz"] - 9.5) / 3) ** 2
        for n in boxed:
            total[(value[n] < priors[n]["min"]) | (value[n] > priors[n]["max"])] = np.inf
        return total + np.sum(terms @ gram * terms, axis=1)

    rng = np.random.default_rng(0)
    covariance = np.linalg.inv(gram[1:, 1:] + np.diag([n in priors or n == "tau" for n in names]))
    x = np.zeros((walkers, len(names)))
    now, kept = chi2(x), []
    for sweep in range(sweeps):
        if sweep % 100 == 0:
            if 300 <= sweep <= sweeps // 2:
                covariance = np.cov(x.T)
            factor = np.linalg.cholesky(covariance) * 1.9 / len(names) ** 0.5
        trial = x + rng.standard_normal(x.shape) @ factor.T
        new = chi2(trial)
        taken = new - now < 2 * rng.exponential(size=walkers)
        x[taken], now[taken] = trial[taken], new[taken]
        if sweep > sweeps // 3 and sweep % 20 == 0:
            kept.append(x[:, : len(slopes)].copy())
    return np.mean(kept, axis=(0, 1)), np.std(kept, axis=(0, 1))


def row(title, ours, reference):
    shifts, ratios = (ours[0] - reference[0]) / reference[1], ours[1] / reference[1] - 1
    worst = np.abs(shifts).argmax()
    percent = 100 * ratios[np.abs(ratios).argmax()]
    return [title, f"{shifts[worst]:+.3f}", list(COSMOLOGY)[worst], f"{percent:+.1f}"]


def derivatives(folder):
    mean = {name: value for name, (value, _) in COSMOLOGY.items()}
    centre = camb_spectra(mean, folder)
    moved = [mean | {name: value + step} for name, (value, step) in COSMOLOGY.items()]
    return centre, np.array([camb_spectra(point, folder) - centre for point in moved])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("official", help="Planck's plik_lite folder")
    parser.add_argument("--dataset", default="bundled")
    parser.add_argument("--sweeps", type=int, default=3000)
    parser.add_argument("--spectra", type=Path, default=Path("out/camb"), help="CAMB's results")
    args = parser.parse_args()

    centre, slopes = derivatives(args.spectra)
    rows = [["", "largest shift in sigma", "of", "largest change of an error in %"]]
    for title, (name, cuts) in CASES.items():
        options = {"dataset": args.dataset, **cuts}
        full, lite = (getattr(mflikeplik, name + end)(options) for end in ("", "_lite"))
        for model, used in {"LCDM": slopes[:-1], "N_eff": slopes}.items():
            ours = lite_posterior(lite, centre, used)
            exact = full_posterior(full, centre, used, args.sweeps)
            rows.append(row(f"{title}, {model}, against full", ours, exact))
            if "217x217" not in title:
                official = type(lite)(options | {"dataset": args.official})
                planck = lite_posterior(official, centre, used)
                rows.append(row(f"{title}, {model}, against Planck's", ours, planck))
    print(format_table(rows))


if __name__ == "__main__":
    main()
