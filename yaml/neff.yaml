# lcdm.yaml with the effective number of neutrino species free. With -r it resumes.
likelihood: !defaults fragments/bundled
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/neff, fragments/derived]
sampler:
  mcmc: !defaults fragments/mcmc
output: chains/neff
