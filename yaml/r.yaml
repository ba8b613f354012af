# The tensor-to-scalar ratio from Planck's spectra and lensing, and BAO. With -r it resumes.
#   cobaya-install yaml/r.yaml --packages-path packages --skip-global
#   cobaya-run yaml/r.yaml --packages-path packages
likelihood: !defaults [fragments/planck, fragments/bao]
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/r, fragments/neutrinos, fragments/derived]
sampler:
  mcmc: !defaults [fragments/mcmc, fragments/mcmc_tails]
output: chains/r
