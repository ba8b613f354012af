# %% [markdown]
# # From your own maps to a posterior
#
# You have two maps of one sky, with independent noise. What do they say about the amplitude and the
# tilt of the primordial spectrum? We make two small maps, let `datagen` turn them into bandpowers
# and a covariance, and sample those.
#
# This takes a minute or two and downloads nothing. In an empty folder, with mflikeplik's
# environment active, run this file with `python`, or open it as a notebook with Jupytext.
#
# ## Two maps and a mask
#
# The sky is drawn from Planck's best fit, and seen through a beam of 30 arcmin. Each map is one
# split of the data, such as half of a mission. With real maps, skip this step.

# %%
import subprocess

import cobaya
import healpy as hp
import numpy as np
from cobaya.yaml import yaml_load_file
from getdist import plots

import mflikeplik

nside, fwhm_arcmin, noise_muk = 128, 30, 1.0  # the noise is that of one pixel of one split
rng = np.random.default_rng(1)
np.random.seed(1)  # noqa: NPY002  (healpy draws from NumPy's global generator)

dls = mflikeplik.load_dataset("bundled").reference.dls
ell = np.arange(3 * nside)
tt, ee, te = (2 * np.pi * dls[k][ell] / np.maximum(ell * (ell + 1), 1) for k in ("tt", "ee", "te"))
sky = hp.synfast([tt, ee, 0 * ee, te], nside, new=True, fwhm=np.radians(fwhm_arcmin / 60))
for name in ("half1.fits", "half2.fits"):
    split = sky + noise_muk * rng.standard_normal(sky.shape)
    hp.write_map(name, split, column_units="uK_CMB", coord="G", dtype=np.float32, overwrite=True)

latitude = hp.pix2ang(nside, np.arange(hp.nside2npix(nside)), lonlat=True)[1]
mask = np.sin(np.pi / 2 * np.clip((np.abs(latitude) - 15) / 10, 0, 1)) ** 2
hp.write_map("mask.fits", mask, coord="G", dtype=np.float32, overwrite=True)

# %% [markdown]
# ## Bandpowers and their covariance
#
# `datagen init` looks at the maps, and writes a commented `config.yaml` with bins that suit them.
# Read it: it warns of every guess that it made. It never overwrites a config, so delete the file to
# run this step again. Give `--band` once for each band that you have. `--no-pixel-window` is for
# maps from `synfast`, which have none; leave it out for real maps.

# %%
command = "datagen init --band 150 half1.fits half2.fits --mask mask.fits --no-pixel-window"
subprocess.run([*command.split(), "--fwhm", str(fwhm_arcmin)], check=True)

# %% [markdown]
# `datagen run` writes the dataset to `out/dataset`, and plots of the spectra to `out/plots`. It
# ends with a [diagnosis](../datagen.md#the-diagnosis). A chi2 there that is far from the number of
# bins usually means a wrong beam, unit or pixel window.

# %%
subprocess.run(["datagen", "run", "config.yaml", "--out", "out"], check=True)

# %% [markdown]
# ## The chain
#
# `datagen init` also wrote the run file `config_cobaya.yaml`, and `cobaya-run config_cobaya.yaml`
# would sample all of ΛCDM. Our maps hold little more than the first peak, so we fix four parameters
# at their true values. That also leaves the surrogate fewer CAMB calls to make.

# %%
info = yaml_load_file("config_cobaya.yaml")
fixed = {"ombh2": 0.022377, "omch2": 0.12010, "theta_MC_100": 1.04092, "tau": 0.0543}
for name, value in fixed.items():
    info["params"][name] = {"value": value, "drop": name == "theta_MC_100"}
del info["prior"]  # on tau and ombh2
info["theory"]["mflikeplik.Surrogate"]["tolerance"] = 1  # the rms error allowed in chi2
info["sampler"]["mcmc"] |= {"Rminus1_stop": 0.05, "learn_every": 500, "seed": 1}
_, sampler = cobaya.run(info, force=True)

# %% [markdown]
# ## The figure
#
# The dashed lines are the values that the sky was drawn from. One sky scatters about them by the
# width of the posterior.

# %%
samples = sampler.samples(skip_samples=0.3, to_getdist=True)
truth = {"logA": 3.0448, "ns": 0.9659}
for name, value in truth.items():
    print(f"{name} = {samples.mean(name):.3f} +- {samples.std(name):.3f}; the truth is {value}")

plotter = plots.get_subplot_plotter(width_inch=4.5)
plotter.triangle_plot(samples, list(truth), filled=True, markers=truth)
plotter.export("maps.png", dpi=100)

# %% [markdown]
# ![The posterior of the amplitude and the tilt, with the true values](../figures/maps.png)
#
# ## For a paper
#
# - Run `config_cobaya.yaml` as it was written, with its own `tolerance` and `Rminus1_stop`, and
#   check the chain with `mflikeplik reweight chains/config`.
# - Real maps have foregrounds. Name a [model](../declaring.md) of them in the config, and give your
#   measured [beams](../inputs.md#beams) and your [passbands](../instruments.md).
# - The covariance is computed for a fiducial model. Compute it again for your own best fit, with
#   `datagen run config.yaml --out out --fit chains/config`, and run the chain again with `-f`.
