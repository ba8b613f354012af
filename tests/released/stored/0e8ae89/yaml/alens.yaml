# lcdm.yaml with the lensing amplitude free. Running it again resumes.
likelihood: !defaults fragments/bundled
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
    region:  # the rough posterior; a change here trains a new surrogate
      ombh2: {mean: 0.02259, sigma: 0.00017}
      omch2: {mean: 0.1181, sigma: 0.0016}
      cosmomc_theta: {mean: 0.0104114, sigma: 3.2e-6}
      tau: {mean: 0.0492, sigma: 0.0085, min: 0.01}
      As: {mean: 2.068e-9, sigma: 3.6e-11}
      ns: {mean: 0.9708, sigma: 0.0048}
      Alens: {mean: 1.18, sigma: 0.065}
params: !defaults [fragments/lcdm, fragments/alens, fragments/neutrinos, fragments/derived]
sampler:
  mcmc: !defaults [fragments/mcmc, fragments/proposal_lcdm]
output: chains/alens
resume: true
