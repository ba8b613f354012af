# Early dark energy from Planck's spectra and DESI's BAO. With -r it resumes.
#   cobaya-install yaml/ede.yaml --packages-path packages --skip-global
#   cobaya-run yaml/ede.yaml --packages-path packages
likelihood:
  mflikeplik.TTTEEE_lite:
    dataset: bundled  # an approximation, which logs how good it is; publish with pr3
  mflikeplik.LowTT:
  mflikeplik.LowEE:
  bao.desi_dr2:
theory:
  mflikeplik.Surrogate:
    extra_args: {dark_energy_model: AxionEffectiveFluid, lens_potential_accuracy: 1}
params: !defaults [fragments/lcdm, fragments/ede]
sampler:
  mcmc: !defaults fragments/mcmc
output: chains/ede
