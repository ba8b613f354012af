# DESI's priors on the equation of state of dark energy, w(a) = w + wa (1 - a).
w:
  prior: {min: -3, max: 1}
  ref: {dist: norm, loc: -0.7, scale: 0.02}
  proposal: 0.02
  latex: w_0
wa:
  prior: {min: -3, max: 2}
  ref: {dist: norm, loc: -1, scale: 0.05}
  proposal: 0.05
  latex: w_a
