# lcdm.yaml with CAMB itself. It takes a day or so on two cores: use MPI. With -r it resumes.
likelihood: !defaults fragments/bundled
theory:
  camb:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/neutrinos, fragments/derived]
sampler:
  mcmc: !defaults [fragments/mcmc_camb, fragments/proposal_lcdm]
output: chains/lcdm_camb
