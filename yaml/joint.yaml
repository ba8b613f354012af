# LCDM, dust and a calibration from `datagen run yaml/datagen/joint.yaml --out joint`.
# The true parameters are in joint/inputs/truth.yaml.
likelihood:
  mflikeplik.MultiFrequency:
    dataset: joint/dataset
theory:
  mflikeplik.Surrogate:
    extra_args: !defaults fragments/camb
params: !defaults [fragments/lcdm, fragments/neutrinos, fragments/derived]
prior:
  # The simulated bins start at ell = 30, too high to measure tau.
  true_tau: "lambda tau: -0.5 * ((tau - 0.0543) / 0.0076) ** 2"
sampler:
  mcmc: !defaults fragments/mcmc
output: chains/joint
