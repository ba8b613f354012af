version: 1
code: camb 2.0.5
calls_made: 0
calls_from_the_cache: 47
calls_in_the_fit: 47
calls_while_sampling: 0
rms_error_in_chi2: 0.00499
rms_error_in_derived_parameters_in_sigma: 0.000524
tolerance: 0.2
