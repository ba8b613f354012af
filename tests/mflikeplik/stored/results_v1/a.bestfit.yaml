version: 1
params: {x: 0.9999968442823953, y: 0.9999840588175876}
minuslogpost: 7.377758908314586
chi2: {toy: 1.7342666395100049e-10}
prior_chi2: 0.0
goodness: {}
error: 0.0
total_chi2: 1.7342666395100049e-10
warnings: []
against:
  chain: bb
  delta_chi2: -1.0000006473063852
  delta_chi2_with_priors: -1.0000006473063852
  by_likelihood: {toy: -1.0000006473063852}
  error: 0.0
  extra_parameters: 1
