# Planck's TT, TE and EE with its official low multipoles, and its lensing.
mflikeplik.TTTEEE:
  dataset: bundled  # an approximation, which logs how good it is; publish with pr3
planck_2018_lowl.TT:
planck_2018_lowl.EE:
planck_2018_lensing.native:
