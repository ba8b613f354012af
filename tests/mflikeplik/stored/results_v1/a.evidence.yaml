version: 1
log_z: -5.548316056122226
error: 0.014634824011654501
method: bridge sampling
log_prior_volume: 0.0
volume_error: 0.0
priors: {x: uniform from -20 to 20, y: uniform from -20 to 20}
warnings: []
against:
  chain: bb
  log_bayes_factor: -2.2838361628936283
  error: 0.014877191390501898
  external_priors_correction: 0.0
  depends_on:
    x: [uniform from -20 to 20, not sampled]
