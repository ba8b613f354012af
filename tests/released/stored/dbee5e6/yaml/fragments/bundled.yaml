# Planck's TT, TE and EE with no download. All three are approximations: each logs how good it is.
mflikeplik.TTTEEE:
  dataset: bundled
mflikeplik.LowTT:
mflikeplik.LowEE:
