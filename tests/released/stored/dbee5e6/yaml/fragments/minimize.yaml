# The surrogate is smooth, so L-BFGS-B works. With CAMB itself, keep Cobaya's default method.
method: scipy
best_of: 2
covmat: auto  # the surrogate's
override_scipy:
  method: L-BFGS-B
  options: {eps: 1.0e-5, ftol: 1.0e-10, maxcor: 40, maxfun: 100000}
