"""Declared models on other instruments: SPT-3G's published cosmology, and lite for five bands."""

import argparse
import logging
import sys
from pathlib import Path

import cobaya
import numpy as np
from cobaya.yaml import yaml_load_file
from scipy.optimize import least_squares

import mflikeplik
from mflikeplik.model.chi2 import _Workspace
from mflikeplik.results.chains.load import load_chain
from mflikeplik.support.resources import RUN_FILES

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.instruments import SPT_GAINS, SPT_MODEL, write_spt

PUBLISHED = {"H0": (68.8, 1.5), "sigma8": (0.789, 0.016)}  # Dutcher et al. (2021)


def spt(reference: Path, _: int) -> None:
    folder = reference / "instruments/spt3g_2018_eete"
    write_spt(folder, Path("spt3g.fits"))
    precision = np.load(folder / "official_v3.npz")["cal_inv_covariance"].tolist()
    logs = f"np.log([{', '.join(SPT_GAINS)}])"
    info = yaml_load_file(str(RUN_FILES / "lcdm.yaml"))
    info["likelihood"] = {
        "mflikeplik.MultiFrequency": {"dataset": "spt3g.fits", "model": SPT_MODEL}
    }
    info["params"]["tau"]["prior"] = {"dist": "norm", "loc": 0.0543, "scale": 0.0073}
    info["prior"] = {"gains": f"lambda {', '.join(SPT_GAINS)}: -{logs} @ {precision} @ {logs} / 2"}
    info["sampler"]["mcmc"] |= {"covmat": None, "Rminus1_stop": 0.01}
    cobaya.run(info, output="chains/spt3g", force=True)
    chain = load_chain("chains/spt3g")
    for name, (mean, error) in PUBLISHED.items():
        ours = chain.estimate(name)
        print(
            f"{name} = {ours.mean:.4g} +- {ours.error:.3g}: {(ours.mean - mean) / error:+.2f} sigma"
        )


def lite(reference: Path, steps: int) -> None:
    """The CMB is linear in six shapes. The full likelihood is sampled by differential evolution."""
    sys.path.insert(0, str(reference / "tools"))
    import mflike_oracle

    logging.disable(logging.WARNING)
    data = mflike_oracle.model("act").likelihood["like"].data
    # As in ACT's analysis, each array has its own calibrations and shift, with Gaussian priors.
    params = {
        name: {"prior": {"dist": "norm", "loc": mean, "scale": sigma}}
        for name, (mean, sigma) in {
            "cal_{band}": (1, 0.002),
            "bandint_shift_{band}": (0, 1),
        }.items()
    } | {"calE_{band}": {"prior": {"dist": "norm", "loc": 1, "scale": 0.01}}}
    model = {"extends": "mflike", "bands": {"*": {"chromatic": False}}}
    for title, changes in {
        "MFLike's priors": {},
        "with gains and shifts": {"params": params},
    }.items():
        options = {
            "dataset": str(mflike_oracle.build("act")),
            "model": model | changes,
            "data": data,
        }
        full, cmb = mflikeplik.MultiFrequency(options), mflikeplik.MultiFrequency_lite(options)
        dls = mflike_oracle.cmb()
        slopes, (mean, error) = _lite_posterior(cmb, dls)
        true_mean, true_error, noise = _full_posterior(full, dls, slopes, mean, error, steps)
        print(f"{title}: shifts in sigma {np.round((mean - true_mean) / true_error, 3)}")
        print(f"  errors over the full likelihood's {np.round(error / true_error, 3)}")
        print(f"  sampling error of a shift {noise.max():.3f}")


def _lite_posterior(like, dls):
    """An amplitude, a tilt, damping, a shift of the peaks, their smoothing, and polarization."""
    x = (np.arange(len(dls["tt"])) + 1) / 1500

    def blurred(dl):
        return np.convolve(dl, np.hanning(151) / np.hanning(151).sum(), "same") - dl

    slopes = {
        kind: np.array(
            [dl, dl * np.log(x), dl * x**2, np.gradient(dl) * x, blurred(dl), dl * kind.count("e")]
        )
        for kind, dl in dls.items()
    }
    columns = [like.model_vector({k: s[i] for k, s in slopes.items()}) for i in range(6)]
    residual = like.data.bandpowers - like.model_vector(dls)
    whitened = np.linalg.solve(np.linalg.cholesky(like.data.covariance), np.c_[*columns, residual])
    root = np.linalg.pinv(whitened[:, :-1])
    return slopes, (root @ whitened[:, -1], np.linalg.norm(root, axis=1))


def _full_posterior(like, dls, slopes, mean, error, steps):
    """chi2 is quadratic in the six, so they are integrated exactly at each nuisance point."""
    model, data = like._model, like.data
    entries = {n: p for n, p in like.params.items() if isinstance(p, dict) and "prior" in p}
    priors = [cobaya.tools.get_scipy_1d_pdf(entry["prior"]) for entry in entries.values()]
    low, high = np.transpose([prior.support() for prior in priors])
    centre, width = np.transpose([(prior.mean(), prior.std()) for prior in priors])
    normal, whitening = np.isinf(high), np.linalg.inv(data.cholesky)
    binned = [
        model.binned_cmb({k: s[i] for k, s in slopes.items()}, model.declared.typical)
        for i in range(6)
    ]
    # The whitened response of the six is linear in the gain of each spectrum.
    pieces = np.array([whitening[:, at] @ np.transpose(binned)[at] for at in model.slices.values()])
    products = np.einsum("sni,tnj->stij", pieces, pieces, optimize=True)
    shifted = [{k: dls[k] + (mean + error * e) @ slopes[k] for k in dls} for e in np.eye(7, 6)]
    # A workspace for each of the seven sets of spectra, so that each call is a nuisance step.
    spaces = [_Workspace() for _ in shifted]

    def chi2(index, values):
        like._chi2._threads.work = spaces[index]
        return -2 * like.loglike(shifted[index], **values)

    def conditional(x):
        values = dict(zip(entries, x.tolist(), strict=True))
        every = {**model.declared.fixed, **values}
        gains = np.array([sum(p.gain(every) for p in own) for own in model.pairs.values()])
        fisher = np.tensordot(np.outer(gains, gains), products) * np.outer(error, error)
        *moved, here = (chi2(index, values) for index in range(7))
        pull = (np.diag(fisher) - np.array(moved) + here) / 2
        covariance = np.linalg.inv(fisher)
        total = here - pull @ covariance @ pull + np.linalg.slogdet(fisher)[1]
        return (
            total + np.sum(((x - centre) / width)[normal] ** 2),
            covariance @ pull,
            np.diag(covariance),
        )

    def residual(x):
        values = dict(zip(entries, x[6:], strict=True))
        own = {k: dls[k] + (mean + error * x[:6]) @ slopes[k] for k in dls}
        return np.r_[
            whitening @ (like.model_vector(own, **values) - data.bandpowers),
            (x[6:] - centre) / width,
        ]

    start = np.r_[np.zeros(6), [model.declared.typical[name] for name in entries]]
    bounds = np.r_[np.full(6, -np.inf), low], np.r_[np.full(6, np.inf), high]
    fit = least_squares(residual, start, bounds=bounds, x_scale="jac", max_nfev=8)
    covariance, rng = np.linalg.inv(fit.jac.T @ fit.jac)[6:, 6:], np.random.default_rng(0)
    walkers = np.clip(
        rng.multivariate_normal(fit.x[6:], covariance / 9, 120), low + 1e-4, high - 1e-4
    )
    states, kept = [conditional(x) for x in walkers], []
    for step in range(steps):
        index, a, b = rng.choice(len(walkers), 3, replace=False)
        length = 1.68 / len(entries) ** 0.5 * rng.uniform(0.3, 1.2)
        trial = walkers[index] + length * (walkers[a] - walkers[b])
        if ((low < trial) & (trial < high)).all():
            new = conditional(trial)
            if new[0] - states[index][0] < 2 * rng.exponential():
                walkers[index], states[index] = trial, new
        if step > steps // 3 and step % len(walkers) == 0:
            kept.append([np.r_[state[1], state[2]] for state in states])
    means, variances = np.split(np.array(kept), 2, axis=-1)
    sigma = np.sqrt(means.var(axis=(0, 1)) + variances.mean(axis=(0, 1)))
    noise = means.mean(axis=0).std(axis=0) / len(walkers) ** 0.5 / sigma
    return mean + error * means.mean(axis=(0, 1)), error * sigma, noise


def main() -> None:
    checks = {check.__name__: check for check in (spt, lite)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("reference", type=Path, help="the reference folder")
    parser.add_argument("check", choices=checks)
    parser.add_argument("--steps", type=int, default=200_000, help="of lite's sampler")
    args = parser.parse_args()
    checks[args.check](args.reference, args.steps)


if __name__ == "__main__":
    main()
