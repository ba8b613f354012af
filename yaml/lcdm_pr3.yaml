# LCDM with no approximation: Planck's official Plik, Commander and SimAll data, and CAMB.
# It takes about a day on two cores; lcdm_pr3_surrogate.yaml takes minutes.
#   cobaya-install yaml/lcdm_pr3.yaml --packages-path packages --skip-global
#   cobaya-run yaml/lcdm_pr3.yaml --packages-path packages
likelihood:
  mflikeplik.TTTEEE:
    dataset: pr3
  planck_2018_lowl.TT:
  planck_2018_lowl.EE:
theory:
  camb:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/neutrinos, fragments/derived]
sampler:
  mcmc: !defaults [fragments/mcmc_camb, fragments/proposal_lcdm]
output: chains/lcdm_pr3
