# %% [markdown]
# # Test an extension, and write it up
#
# Lensing smooths the peaks of the CMB's spectra. Do Planck's spectra show as much smoothing as ΛCDM
# predicts? We let the lensing amplitude A_L vary, and collect what a paper would quote: a table, a
# Δchi2, a Bayes factor and a figure.
#
# This takes a few minutes and downloads nothing. In an empty folder, with mflikeplik's environment
# active, run this file with `python`, or open it as a notebook with Jupytext.
#
# ## The two models
#
# `mflikeplik init` writes the shipped run files to `yaml/`. We start from `lcdm_lite.yaml`, whose
# likelihood has the foregrounds marginalized, and loosen two settings to save time.

# %%
import subprocess
from copy import deepcopy

import cobaya
import matplotlib.pyplot as plt
from cobaya.yaml import yaml_load_file

import mflikeplik

subprocess.run(["mflikeplik", "init"], check=True)

lcdm = yaml_load_file("yaml/lcdm_lite.yaml")
lcdm["theory"]["mflikeplik.Surrogate"]["tolerance"] = 1  # the rms error allowed in chi2
lcdm["sampler"]["mcmc"] |= {"Rminus1_stop": 0.05, "learn_every": 500, "seed": 1}

# %% [markdown]
# An extension is one more entry under `params`, by the name that CAMB gives the parameter.

# %%
alens = deepcopy(lcdm) | {"output": "chains/alens"}
alens["params"]["Alens"] = {
    "prior": {"min": 0, "max": 2},
    "ref": {"dist": "norm", "loc": 1.1, "scale": 0.05},
    "proposal": 0.05,
    "latex": r"A_\mathrm{L}",
}

# %% [markdown]
# ## The chains
#
# The CAMB calls that ΛCDM needs ship with the package. For A_L the surrogate first calls CAMB some
# tens of times, and logs its error in chi2 after each round. Each log should end by saying that the
# coverage check has passed: the chain holds the whole posterior that the surrogate found.

# %%
for info in (lcdm, alens):
    cobaya.run(info, force=True)

# %% [markdown]
# ## The table
#
# `compare` prints the means and errors, and writes `plots/table.tex`. Without `--no-plots` it also
# draws a triangle plot. Planck found A_L = 1.180 ± 0.065.

# %%
command = "mflikeplik compare chains/alens chains/lcdm_lite --latex --no-plots"
subprocess.run(command.split(), check=True)

# %% [markdown]
# ## Is the extension preferred?
#
# Δchi2 between the best fits says how much better the extension fits. The Bayes factor also charges
# it for the width of its prior, so quote the prior with it: a prior twice as wide lowers ln B by
# ln 2. The commands `mflikeplik bestfit` and `mflikeplik evidence` give the same from a shell.

# %%
extended, base = (mflikeplik.open_chain(info["output"]) for info in (alens, lcdm))
delta_chi2 = extended.best_fit().total_chi2 - base.best_fit().total_chi2
log_bayes = extended.evidence().log_z - base.evidence().log_z
print(f"Delta chi2 = {delta_chi2:.1f}, ln B = {log_bayes:.1f}")

# %% [markdown]
# ## The figure
#
# `samples` is GetDist's object, so any of its plots can be made. A_L = 1 lies nearly 3σ below the
# mean: this is Planck's well-known excess of lensing.

# %%
density = extended.samples.get1DDensity("Alens")
figure, axes = plt.subplots(figsize=(5, 3.2), layout="constrained")
axes.plot(density.x, density.P)
axes.axvline(1, color="grey", linestyle="--")
axes.set(xlabel=r"$A_\mathrm{L}$", ylabel="Posterior, over its peak", ylim=(0, 1.05))
axes.set_title(rf"$\Delta\chi^2$ = {delta_chi2:.1f}, ln B = {log_bayes:.1f}")
figure.savefig("extension.png")

# %% [markdown]
# ![The posterior of the lensing amplitude, with the value 1 marked](../figures/extension.png)
#
# ## For a paper
#
# - Remove the two lines that loosen `tolerance` and `Rminus1_stop`. The CAMB calls that were made
#   here are used again.
# - Use Planck's official data: start from `yaml/lcdm_pr3_surrogate.yaml`, and
#   [install them](../datasets.md#pr3).
# - Check the surrogate against CAMB with `mflikeplik reweight chains/alens`.
# - Add `mflikeplik profile chains/alens Alens`, which does not depend on the prior, and
#   `mflikeplik robustness chains/alens`. [Analysing a chain](../analysis.md) describes both.
# - `cobaya-bib chains/alens.input.yaml` lists the papers to cite.
