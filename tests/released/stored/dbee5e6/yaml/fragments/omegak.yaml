# Planck 2018's prior on spatial curvature.
omk:
  prior: {min: -0.3, max: 0.3}
  ref: {dist: norm, loc: -0.044, scale: 0.01}
  proposal: 0.005
  latex: \Omega_K
