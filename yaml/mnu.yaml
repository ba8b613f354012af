# The neutrino mass from Planck's spectra and lensing, and BAO. With -r it resumes.
#   cobaya-install yaml/mnu.yaml --packages-path packages --skip-global
#   cobaya-run yaml/mnu.yaml --packages-path packages
likelihood: !defaults [fragments/planck, fragments/bao]
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults [fragments/camb, fragments/camb_mnu]
params: !defaults [fragments/lcdm, fragments/mnu, fragments/derived]
sampler:
  mcmc: !defaults [fragments/mcmc, fragments/mcmc_tails]
output: chains/mnu
