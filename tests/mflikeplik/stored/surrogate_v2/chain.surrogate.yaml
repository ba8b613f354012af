version: 1
code: support.toy_code.ToyCode 1.0
calls_made: 12
calls_from_the_cache: 0
calls_in_the_fit: 12
calls_while_sampling: 0
rms_error_in_chi2: 0.00836
rms_error_in_derived_parameters_in_sigma: 0.000156
tolerance: 0.2
