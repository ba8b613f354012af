# LCDM from Planck's official Plik, Commander and SimAll, in minutes. With -r it resumes.
#   cobaya-install yaml/lcdm_pr3_surrogate.yaml --packages-path packages --skip-global
#   cobaya-run yaml/lcdm_pr3_surrogate.yaml --packages-path packages
likelihood:
  mflikeplik.TTTEEE:
    dataset: pr3
  planck_2018_lowl.TT:
  planck_2018_lowl.EE:
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/neutrinos, fragments/derived]
sampler:
  mcmc: !defaults fragments/mcmc
output: chains/lcdm_pr3_surrogate
