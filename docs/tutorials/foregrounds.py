# %% [markdown]
# # Fit your own foreground model
#
# Planck's model has no polarized point sources. Would we notice them if they were there? We declare
# such a component, put it into a mock of Planck's data, and see whether a chain recovers it.
#
# This takes about a minute and downloads nothing. In an empty folder, with mflikeplik's environment
# active, run this file with `python`, or open it as a notebook with Jupytext.
#
# ## The model
#
# A component is an amplitude, times a shape in ell, times its spectral energy distribution (SED) in
# each band. Ours has a constant C_ell, and the SED of radio galaxies. The amplitude is D_ell in μK²
# at ell = 3000 and 143 GHz. All that the file does not mention stays as in Planck's model.

# %%
import subprocess
from pathlib import Path

import cobaya
import matplotlib.pyplot as plt
from cobaya.yaml import yaml_load_file

import mflikeplik

Path("sources.yaml").write_text("""
seds:
  radio: {law: PowerLaw, nu_0: 143, beta: -2.5}
bands:  # Planck's data carry no passbands, so say where the SED is taken, in GHz
  100: {nu: 100}
  143: {nu: 143}
  217: {nu: 217}
components:
  sources_EE:
    spectra: EE
    amplitude: A_ps_EE
    sed: radio
    shape: {as: cl, ell_0: 3000, alpha: 0}
params:
  A_ps_EE: {prior: [-20, 20], ref: [0, 1], proposal: 1}
""")

# %% [markdown]
# ## A mock that has the sources
#
# A dataset's reference point is Planck's best fit. The mock has that CMB and those foregrounds, and
# sources of 4 μK². It has no noise unless you give a `seed`, and it carries its model with it.

# %%
planck = mflikeplik.load_dataset("bundled")
dls, nuisance = planck.reference.dls, {**planck.reference.nuisance, "A_ps_EE": 4.0}
mock = mflikeplik.mock_dataset(planck.with_model("sources.yaml"), dls, nuisance)

# %% [markdown]
# Before any chain, ask the EE likelihood what it costs to leave the sources out while all else is
# fixed. A chi2 of 14 means that a chain can find them at up to √14 = 3.7σ.

# %%
like = mflikeplik.EE({"dataset": mock})
ee = {name: value for name, value in nuisance.items() if name in like.params}
print(f"chi2 without the sources: {-2 * like.loglike(dls, **ee | {'A_ps_EE': 0}):.1f}")

# %% [markdown]
# ## The chain
#
# We give the mock to the shipped ΛCDM run. The new parameter and its prior reach Cobaya through the
# model, so `params` needs no change. A looser `Rminus1_stop` saves time.

# %%
subprocess.run(["mflikeplik", "init"], check=True)
info = yaml_load_file("yaml/lcdm.yaml") | {"output": "chains/sources"}
info["likelihood"]["mflikeplik.TTTEEE"] = {"dataset": mock}
info["sampler"]["mcmc"] |= {"Rminus1_stop": 0.1, "learn_every": 1000, "seed": 1}
_, sampler = cobaya.run(info, force=True)

samples = sampler.samples(skip_samples=0.3, to_getdist=True)
amplitude, error = samples.mean("A_ps_EE"), samples.std("A_ps_EE")
print(f"A_ps_EE = {amplitude:.1f} +- {error:.1f}, where the truth is 4")

# %% [markdown]
# ## The figure
#
# `components` gives each component's bandpowers. The left panel shows the sources against the
# errors of one spectrum: they are below the error of every bin, and are found only in the sum.

# %%
sources = like.components(dls, **ee)["sources_EE"]
spectrum, at = next(iter(like.data.slices.items()))
ell, to_dl = like.data.ell[at], like.data.bins[spectrum].to_dl
density = samples.get1DDensity("A_ps_EE")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
left.semilogy(ell, to_dl * like.data.errors[at], label="Error of a bin")
left.semilogy(ell, to_dl * sources[at], label="Sources")
left.set(xlabel=r"$\ell$", ylabel=r"$D_\ell$ [$\mu$K$^2$]", title=str(spectrum))
left.legend()
right.plot(density.x, density.P)
right.axvline(4, color="grey", linestyle="--")
right.set(xlabel=r"A_ps_EE [$\mu$K$^2$]", ylabel="Posterior, over its peak", ylim=(0, 1.05))
figure.savefig("foregrounds.png")

# %% [markdown]
# ![The sources in one spectrum, and the posterior of their amplitude](../figures/foregrounds.png)
#
# ## For a paper
#
# - To fit the real sky, give the likelihood `{"dataset": "pr3", "model": "sources.yaml"}`, after
#   you have [installed Planck's official data](../datasets.md#pr3).
# - Remove the line that loosens `Rminus1_stop`.
# - To sample the SED too, put a name in the place of −2.5, and give it a prior under `params`.
#   [Your own model](../declaring.md) lists every key.
