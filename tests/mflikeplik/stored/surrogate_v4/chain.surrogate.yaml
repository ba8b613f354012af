version: 2
code: support.hard_posteriors.BumpCode 1
calls_made: 24
calls_from_the_cache: 0
calls_in_the_fit: 24
calls_while_sampling: 0
rms_error_in_chi2: 6.48e-06
rms_error_in_derived_parameters_in_sigma: 0.0
tolerance: 0.2
coverage:
  check: failed
  weight_elsewhere: 0.5
  where:
  - ns > 1.078 holds 0.7% of the posterior, and 0.0% of the chain
  - u < 0.5961 holds 50.0% of the posterior, and 0.0% of the chain
