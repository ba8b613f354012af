# lcdm.yaml with the effective number of neutrino species free. Running it again resumes.
likelihood: !defaults fragments/bundled
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
    region:  # the rough posterior; a change here trains a new surrogate
      ombh2: {mean: 0.02225, sigma: 0.00022}
      omch2: {mean: 0.1184, sigma: 0.003}
      cosmomc_theta: {mean: 0.0104112, sigma: 4.4e-6}
      tau: {mean: 0.0532, sigma: 0.0078, min: 0.01}
      As: {mean: 2.087e-9, sigma: 3.9e-11}
      ns: {mean: 0.9597, sigma: 0.0085}
      nnu: {mean: 2.92, sigma: 0.19, min: 0.5}
params: !defaults [fragments/lcdm, fragments/neff, fragments/derived]
sampler:
  mcmc: !defaults [fragments/mcmc, fragments/proposal_lcdm]
output: chains/neff
resume: true
