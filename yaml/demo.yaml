# LCDM from the simulated sky of `datagen run yaml/datagen/demo.yaml --out demo`.
# The true parameters are in demo/inputs/truth.yaml. With -r it resumes.
likelihood:
  mflikeplik.TTTEEE:
    dataset: demo/dataset
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/neutrinos, fragments/derived]
prior:
  # The simulated bins start at ell = 30, too high to measure tau.
  true_tau: "lambda tau: -0.5 * ((tau - 0.0543) / 0.0076) ** 2"
sampler:
  mcmc: !defaults fragments/mcmc
output: chains/demo
