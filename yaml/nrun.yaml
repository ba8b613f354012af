# lcdm.yaml with the running of the spectral index free. With -r it resumes.
likelihood: !defaults fragments/bundled
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/nrun, fragments/neutrinos, fragments/derived]
sampler:
  mcmc: !defaults fragments/mcmc
output: chains/nrun
