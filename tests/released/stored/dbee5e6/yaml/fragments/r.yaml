# Planck 2018's prior on the tensor-to-scalar ratio at 0.05/Mpc. CAMB sets the tensors' tilt and
# its running by inflation's consistency relations, which give the ratio at 0.002/Mpc too.
r:
  prior: {min: 0, max: 3}
  ref: {dist: norm, loc: 0.04, scale: 0.01}
  proposal: 0.03
  latex: r
r02:
  derived: "lambda r, ns:
    r * 0.04 ** (1 - ns - r / 8 * (2 - ns - r / 8) + r / 16 * (r / 8 + ns - 1) * np.log(0.04))"
  min: 0
  latex: r_{0.002}
