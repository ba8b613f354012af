# Planck 2018's prior on the effective number of neutrino species.
nnu:
  prior: {min: 0.05, max: 10}
  ref: {dist: norm, loc: 2.92, scale: 0.1}
  proposal: 0.05
  latex: N_\mathrm{eff}
mnu: 0.06
