# Planck 2018's prior on the running of the spectral index.
nrun:
  prior: {min: -1, max: 1}
  ref: {dist: norm, loc: -0.006, scale: 0.005}
  proposal: 0.001
  latex: n_\mathrm{run}
