# lcdm.yaml with the lensing amplitude free. With -r it resumes.
likelihood: !defaults fragments/bundled
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/alens, fragments/neutrinos, fragments/derived]
sampler:
  mcmc: !defaults fragments/mcmc
output: chains/alens
