# lcdm.yaml with the running of the spectral index free. Running it again resumes.
likelihood: !defaults fragments/bundled
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
    region:  # the rough posterior; a change here trains a new surrogate
      ombh2: {mean: 0.0224, sigma: 0.00015}
      omch2: {mean: 0.1203, sigma: 0.0014}
      cosmomc_theta: {mean: 0.010409, sigma: 3.1e-6}
      tau: {mean: 0.056, sigma: 0.008, min: 0.01}
      As: {mean: 2.11e-9, sigma: 3.6e-11}
      ns: {mean: 0.9635, sigma: 0.0046}
      nrun: {mean: -0.006, sigma: 0.0067}
params: !defaults [fragments/lcdm, fragments/nrun, fragments/neutrinos, fragments/derived]
sampler:
  mcmc: !defaults [fragments/mcmc, fragments/proposal_lcdm]
output: chains/nrun
resume: true
