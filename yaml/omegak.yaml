# lcdm.yaml with spatial curvature free. With -r it resumes.
likelihood: !defaults fragments/bundled
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/omegak, fragments/neutrinos, fragments/derived]
sampler:
  mcmc: !defaults [fragments/mcmc, fragments/mcmc_tails]
output: chains/omegak
