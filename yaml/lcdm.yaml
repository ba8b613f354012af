# LCDM from Planck's TT, TE and EE, in minutes and with no download. With -r it resumes.
likelihood: !defaults fragments/bundled
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/neutrinos, fragments/derived]
sampler:
  mcmc: !defaults fragments/mcmc
output: chains/lcdm
