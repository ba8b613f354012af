# lcdm.yaml with spatial curvature free. Running it again resumes.
likelihood: !defaults fragments/bundled
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
    region:  # the rough posterior; a change here trains a new surrogate
      ombh2: {mean: 0.0226, sigma: 0.00017}
      omch2: {mean: 0.1181, sigma: 0.0015}
      cosmomc_theta: {mean: 0.0104116, sigma: 3.3e-6}
      tau: {mean: 0.0486, sigma: 0.008, min: 0.01}
      As: {mean: 2.066e-9, sigma: 3.5e-11}
      ns: {mean: 0.9706, sigma: 0.0048}
      omk: {mean: -0.044, sigma: 0.017, min: -0.3}
params: !defaults [fragments/lcdm, fragments/omegak, fragments/neutrinos, fragments/derived]
sampler:
  mcmc: !defaults [fragments/mcmc, fragments/proposal_lcdm]
output: chains/omegak
resume: true
