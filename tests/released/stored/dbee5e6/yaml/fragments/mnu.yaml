# Planck 2018's prior on the sum of the neutrino masses, in eV.
mnu:
  prior: {min: 0, max: 5}
  ref: {dist: norm, loc: 0.05, scale: 0.01}
  proposal: 0.03
  latex: \sum m_\nu
nnu: 3.046
