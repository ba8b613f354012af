# LCDM from Planck's spectra and lensing, and BAO. With -r it resumes.
#   cobaya-install yaml/lcdm_bao.yaml --packages-path packages --skip-global
#   cobaya-run yaml/lcdm_bao.yaml --packages-path packages
likelihood: !defaults [fragments/planck, fragments/bao]
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/neutrinos, fragments/derived]
sampler:
  mcmc: !defaults fragments/mcmc
output: chains/lcdm_bao
