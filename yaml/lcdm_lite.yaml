# lcdm.yaml with the foregrounds marginalized at start-up, which leaves A_planck as the one nuisance
# parameter. It needs no download. With -r it resumes.
likelihood:
  mflikeplik.TTTEEE_lite:
    dataset: bundled  # an approximation, which logs how good it is; publish with pr3
  mflikeplik.LowTT:
  mflikeplik.LowEE:
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/neutrinos, fragments/derived]
sampler:
  mcmc: !defaults fragments/mcmc
output: chains/lcdm_lite
