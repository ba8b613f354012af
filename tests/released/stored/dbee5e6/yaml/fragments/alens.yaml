# Planck 2018's prior on the lensing amplitude.
Alens:
  prior: {min: 0, max: 10}
  ref: {dist: norm, loc: 1.18, scale: 0.05}
  proposal: 0.05
  latex: A_\mathrm{L}
